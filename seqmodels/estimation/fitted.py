"""A fitted model: its estimates, its file, and the problems it makes from product tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from seqmodels.errors import InputError, located
from seqmodels.estimation import decisions
from seqmodels.estimation.estimates import Estimates
from seqmodels.estimation.products import Request, open_products, read_share
from seqmodels.estimation.summary import summary
from seqmodels.estimation.table import TableSource
from seqmodels.io.files import AnyPath, check_format, read_json, write_json
from seqmodels.io.table_options import TableOptions
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.limits import Limits
from seqmodels.problem.problem import Problem
from seqmodels.problem.rules import Rule, read_rules

FORMAT = 1


class FittedModel(Estimates):
    """What `fit` returns. A product's weight is exp(constant + sum of coefficient x feature).

    coefficients: by column, in the columns' own units; a category is "column=value", and
        a slope by category "price|column=value".
    reach: for each stage, the share of customers with the patience to view it.
    standard_errors, reach_errors, continuation_errors: None where a value is fixed or at a limit.
    per_stage: how many products a page holds; the default limit of a problem.
    continuation: for cascade, the coefficients of the log-odds of going on past a product.
    held_out: scores on sessions left out of a fit, beside the MNL's.
    forced_choice: whether it was fitted with no outside option. It then has no constant.
    warnings: what to know before acting on the estimates.
    """

    def problem(
        self,
        products: TableSource,
        *,
        revenue: str | None = None,
        price: str | None = None,
        cost: str | None = None,
        id: str = "id",
        session: str | int | None = None,
        limits: Limits | Mapping[str, Any] | None = None,
        price_levels: Sequence[float] | None = None,
        keep_layout: bool = False,
        volume_bonus: float = 0.0,
        table_options: TableOptions | None = None,
        no_purchase_share: float | None = None,
        rules: Iterable[Rule | Mapping[str, Any]] | None = None,
        min_price: float | str | None = None,
        max_price: float | str | None = None,
        price_within: float | str | None = None,
    ) -> Problem:
        """The problem of laying out a table of products with the log's features, or pricing it.

        revenue: the column with what a sale earns, by default `revenue`.
        price: instead, the feature that is the price. Prices then become decisions.
        cost: a column to subtract from either. For pricing, `cost` if the table has one.
        id: the column of product ids.
        session: the search to take, if the table is a log of several.
        limits: without `per_stage`, a page holds as many products as it did in the log.
        price_levels: the prices allowed.
        keep_layout: decide prices alone, in the order shown today.
        no_purchase_share: the share of customers who buy nothing from today's layout at today's
            prices. It sets the constant, which a forced-choice fit lacks.
        rules: as for `Problem`. They may name any column of the table.
        min_price, max_price: each a number, or a column.
        price_within: how far each price may move from today's, as "10%" or 0.1.
        """
        request = Request(
            revenue=revenue,
            price=price,
            cost=cost,
            id=id,
            price_levels=price_levels,
            keep_layout=keep_layout,
            no_purchase_share=no_purchase_share,
            rules=read_rules(rules),
            min_price=min_price,
            max_price=max_price,
            price_within=read_share(price_within),
        )
        request = request.renamed(self, table_options)
        table = open_products(self, products, request, session, table_options)
        return decisions.make_problem(self, table, request, limits, volume_bonus)

    def shown_today(self, problem: Problem) -> dict[str, Any] | None:
        """Today's `stages` and `prices` in a problem made by `problem`: a baseline for `solve`.

        The order is that of the table's position column, where an empty cell is a product not
        shown. Without the column it is the order of the rows. None if a price is lacking.
        """
        require_problem(problem, "shown_today")
        return decisions.shown_today(self, problem)

    def to_dict(self) -> dict[str, Any]:
        """The model as it stands in a file."""
        return {"format": FORMAT} | self.model_dump(mode="json")

    def save(self, path: AnyPath) -> None:
        write_json(path, self.to_dict())

    def __repr__(self) -> str:
        return summary(self)

    __str__ = __repr__


def load_fit(path: AnyPath) -> FittedModel:
    """Read a model saved by `FittedModel.save` or `seqmodels fit --out`."""
    document = read_json(path)
    with located(path):
        check_format(document, FORMAT, "a fitted model")
        if "coefficients" not in document:
            raise InputError("this is not a fitted model; make one with `seqmodels fit --out`")
        return FittedModel(**{key: value for key, value in document.items() if key != "format"})

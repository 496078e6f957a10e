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

    Attributes:
        model: "mnl", "impatient", "framing" or "cascade".
        log_likelihood: of the whole log, without the penalty.
        coefficients: by column, in the columns' own units; a category is "column=value", and a
            slope by category "price|column=value".
        standard_errors: of the coefficients, by name. Any error is None where its value is fixed or
            at a limit.
        reach: for each stage, the share of customers with the patience to view it.
        reach_errors: the standard errors of `reach`.
        page_size: positions on a page; None without pages.
        per_stage: how many products a page holds; the default limit of a problem.
        continuation: for cascade, the coefficients of the log-odds of going on past a product.
        continuation_errors: their standard errors.
        held_out: scores on sessions left out of a fit, beside the MNL's.
        sessions: how many were fitted.
        purchases: how many of them have a purchase.
        rows: how many rows they have.
        warnings: what to know before acting on the estimates.
        columns: the names of the log's session, position and purchase columns.
        features: how each feature is read from a product table.
        continuation_features: the same for those that explain going on.
        missing: what was done with empty feature cells.
        penalty: the strength of the ridge penalty.
        forced_choice: whether it was fitted with no outside option. It then has no constant.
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

        Args:
            products: a DataFrame or a table file, with ids and the features of the fit.
            revenue: the column with what a sale earns, by default `revenue`.
            price: instead, the feature that is the price. Prices then become decisions.
            cost: a column to subtract from either. For pricing, `cost` if the table has one.
            id: the column of product ids.
            session: the search to take, if the table is a log of several.
            limits: without `per_stage`, a page holds as many products as it did in the log.
            price_levels: the prices allowed.
            keep_layout: decide prices alone, in the order shown today.
            volume_bonus: added to the revenue of every sale.
            table_options: how to read the file, where that is ambiguous.
            no_purchase_share: the share of customers who buy nothing from today's layout at today's
                prices. It sets the constant, which a forced-choice fit lacks.
            rules: as for `Problem`. They may name any column of the table.
            min_price: the lowest price of a product shown: a number, or a column.
            max_price: the highest, likewise.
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

        Args:
            problem: one that this model's `problem` made.
        """
        require_problem(problem, "shown_today")
        return decisions.shown_today(self, problem)

    def to_dict(self) -> dict[str, Any]:
        """The model as it stands in a file."""
        return {"format": FORMAT} | self.model_dump(mode="json")

    def save(self, path: AnyPath) -> None:
        """Write it as JSON, for `load_fit`.

        Args:
            path: the file to write.
        """
        write_json(path, self.to_dict())

    def __repr__(self) -> str:
        return summary(self)

    __str__ = __repr__


def load_fit(path: AnyPath) -> FittedModel:
    """Read a model saved by `FittedModel.save` or `seqmodels fit --out`.

    Args:
        path: its JSON file.
    """
    document = read_json(path)
    with located(path):
        check_format(document, FORMAT, "a fitted model")
        if "coefficients" not in document:
            raise InputError("this is not a fitted model; make one with `seqmodels fit --out`")
        return FittedModel(**{key: value for key, value in document.items() if key != "format"})

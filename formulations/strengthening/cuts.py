"""`cuts`: order and dominance. They remove feasible layouts, but always leave an optimal one.

That holds only under the rows of the instance: a rule added later may forbid the layout that they
leave. So they live in `model.cuts`, which is built deactivated. The solver adapter includes it
when the model is solved as built, and never otherwise.

All of them break ties in revenue the same way, by the order of the products. That is the limit of
instances whose revenues differ slightly, so one optimal layout meets them all.
"""

from collections import defaultdict
from heapq import nlargest
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from formulations.checkpoint import checkpoint
from formulations.data import Instance
from formulations.strengthening.knapsacks import inequalities


def add_cuts(model: Any, data: Instance) -> None:
    """Add the deactivated block `model.cuts`, with those of its rows that are valid here."""
    model.cuts = pyo.Block()
    model.cuts.deactivate()
    ranked = sorted(data.offers, key=lambda o: -data.offers[o].revenue)
    # A row on sales may be met by a worse layout alone, so only a swap of twins is safe under it.
    on_showings = not any(row.sales or row.place for _, _, row in data.limits.listed())
    if on_showings and all(segment.reach.is_given for segment in data.segments):
        _drop_losers(model.cuts, model.seen, data)
        if data.is_plain and len(data.segments) == 1 and data.segments[0].sequential:
            _order_by_revenue(model.cuts, model.seen, data, ranked)
    checkpoint()
    if data.is_plain:
        _order_twins(model.cuts, model.seen, data, ranked)


def _drop_losers(cuts: Any, seen: Any, data: Instance) -> None:
    """Taking away every offer that makes a loss only raises the sales of the rest.

    Not so if a row may need one of them (it pays to dilute that loss), or if a gap moves the others
    up a page.
    """
    losers = [o for o, offer in data.offers.items() if offer.revenue < 0]
    rows = inequalities(data) if losers else ()
    needed = {i for row in rows for i, a in row.coefficient.items() if min(a) < 0}
    if data.positions or any(data.offers[o].product in needed for o in losers):
        return

    @cuts.Constraint(losers, doc="seen[o,m] <= 0")
    def no_loss(_: Any, o: str) -> Any:
        return seen[o, data.stages[-1]] <= 0


def _order_twins(cuts: Any, seen: Any, data: Instance, ranked: list[str]) -> None:
    """Of two products that differ only in revenue, the dearer (i) is seen first.

    They have the same column in every row, or like rows of their own. Swapping them changes no
    probability and no row, and an earlier place sells at least as often.
    """
    alike = defaultdict(list)
    for i in ranked:
        if data.offers[i].stages == data.stages:
            alike[tuple((g.weight[i], g.reach.effect(i)) for g in data.segments)].append(i)
    column: dict[str, set[Any]] = {i: set() for same in alike.values() if same[1:] for i in same}
    for number, (_, _, row) in enumerate(data.limits.listed() if column else ()):
        terms = [
            (i, (kind, k, a))
            for kind, part in enumerate((row.show, row.sales, row.place))
            for (i, k), a in part.items()
        ]
        is_own = len({i for i, _ in terms}) == 1
        name = (row.lower, row.upper, frozenset(term for _, term in terms)) if is_own else number
        for i, term in terms:
            column.get(i, set()).add((name, term))
    twins = defaultdict(list)
    for appeal, same in alike.items():
        for i in filter(column.__contains__, same):
            twins[appeal, frozenset(column[i])].append(i)
    pairs = [(i, j, k) for same in twins.values() for i, j in pairwise(same) for k in data.stages]

    @cuts.Constraint(pairs, doc="seen[j,k] <= seen[i,k]")
    def twin_first(_: Any, i: str, j: str, k: int) -> Any:
        return seen[j, k] <= seen[i, k]


def _order_by_revenue(cuts: Any, seen: Any, data: Instance, ranked: list[str]) -> None:
    """Impatient customers see the products that are shown in falling order of revenue.

    Gao et al., "Assortment Optimization and Pricing under the Multinomial Logit Model with
    Impatient Customers", prove it with no limits, where no product is skipped, and under a limit on
    space (Lemma 5.1). That argument moves and drops products, so it serves for any caps on totals,
    and fails under a row that tells stages apart or needs a product shown.
    """
    most, last = min(len(ranked), data.room(1, data.stages[-1])), data.stages[-1]
    binding = [
        row.coefficient.values()
        for row in inequalities(data)
        if sum(nlargest(most, (max(0, *a) for a in row.coefficient.values()))) > row.cap
    ]
    if any(not 0 <= min(a) == max(a) for row in binding for a in row):
        return
    if any(offer.stages != data.stages for offer in data.offers.values()):
        return
    steps = [(i, j, k) for i, j in pairwise(ranked) for k in data.stages]
    if most == len(ranked) and not binding:

        @cuts.Constraint(steps, doc="seen[j,k] <= seen[i,k]")
        def nested(_: Any, i: str, j: str, k: int) -> Any:
            return seen[j, k] <= seen[i, k]

        return
    cuts.cells = pyo.Set(initialize=[(i, k) for i in ranked for k in data.stages[:-1]], dimen=2)
    passed = cuts.passed = pyo.Var(cuts.cells, domain=pyo.Binary)  # the order has got to i by k

    @cuts.Constraint(cuts.cells, doc="seen[i,k] <= passed[i,k]")
    def seen_if_passed(_: Any, i: str, k: int) -> Any:
        return seen[i, k] <= passed[i, k]

    @cuts.Constraint(cuts.cells, doc="seen[i,m] - seen[i,k] <= 1 - passed[i,k]")
    def later_if_not(_: Any, i: str, k: int) -> Any:
        return seen[i, last] - seen[i, k] + passed[i, k] <= 1

    @cuts.Constraint([step for step in steps if step[2] < last], doc="passed[j,k] <= passed[i,k]")
    def passed_in_order(_: Any, i: str, j: str, k: int) -> Any:
        return passed[j, k] <= passed[i, k]

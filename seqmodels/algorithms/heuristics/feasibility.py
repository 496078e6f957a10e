"""A layout that meets the rows over showings, or the reason that none does.

Placing the required products settles nearly every problem with limits alone, and mending the rows
greedily most with rules. For the rest it is an integer program with no choice model in it.
"""

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.market import Market
from seqmodels.problem.sizes import check_memory
from seqmodels.search import Search

_WIDEST_RANGE = 1e6  # of coefficients; beyond it, a solver's word that nothing is feasible is weak
_WORTH_SOLVING = range(200, 5000)  # showings
_MOST_GREEDY_STEPS = 500
_GOOD_ENOUGH = 0.2  # relative gap in the score


class Draft:
    """A layout of some products, built one showing at a time without overfilling any row."""

    def __init__(self, constraints: Constraints, products: Ints) -> None:
        self.constraints = constraints
        self.stages: list[list[int]] = [[] for _ in range(constraints.stages)]
        self.shown: set[int] = set()
        self._capacity, self._left = constraints.capacity.tolist(), constraints.total
        self._number = {}
        if constraints.side:
            self._number = {product: number for number, product in enumerate(products.tolist())}
            self._columns = 1 if constraints.is_stage_free else constraints.stages  # of a product
            number, stage = np.indices((len(products), self._columns)).reshape(2, -1)
            self._rows = constraints.inequalities(products[number], stage)
            self._slack = self._rows.limit.copy()

    def room(self, stage: int) -> int:
        return min(self._left, self._capacity[stage] - len(self.stages[stage]))

    def fits(self, product: int, stage: int) -> bool:
        if self.room(stage) <= 0 or product in self.shown:
            return False
        return all(use < 0 or use <= self._slack[row] for row, use in self._column(product, stage))

    def add(self, product: int, stage: int) -> None:
        self.stages[stage].append(product)
        self.shown.add(product)
        self._left -= 1
        for row, use in self._column(product, stage):
            self._slack[row] -= use

    def layout(self) -> Layout:
        return tuple(map(tuple, self.stages))

    def _column(self, product: int, stage: int) -> list[tuple[int, float]]:
        if not self._number:
            return []
        rows, option = self._rows, self._number[product] * self._columns + stage % self._columns
        entries = range(rows.start[option], rows.start[option + 1])
        return [(rows.row[entry], rows.coefficient[entry]) for entry in entries]


def first_layout(search: Search, score: Floats | None = None) -> Layout | None:
    """A layout that meets every row but those on sales, if one is found in time.

    If there is none, the search is told so. `score` says which products are better shown.
    """
    market = search.market.only_on_showings()
    constraints = market.constraints
    if len(constraints.required) > constraints.total:
        count, room = len(constraints.required), constraints.total
        search.prove_infeasible(f"{count} must be shown and there is room for {room}")
        return None
    # The integer program gives a far better layout, where it is quick and that matters.
    pays = (
        score is not None
        and market.size * market.stages in _WORTH_SOLVING
        and not constraints.no_holes
    )
    for attempt in (_least, _solved, _greedy) if pays else (_least, _greedy, _solved):
        if search.infeasible:
            break
        layout = attempt(market, search, score)
        if layout and not market.shape.violation(layout, market.ids) and market.allows([layout])[0]:
            return layout
    return None


def _least(market: Market, search: Search, score: Floats | None) -> Layout | None:
    """The pins, and the other required products each in the first stage that takes it."""
    constraints = market.constraints
    draft = Draft(constraints, np.array(constraints.required, np.int64))
    for product, stage in constraints.pins.items():
        draft.add(product, stage)
    for product in constraints.required:
        if product not in constraints.pins:
            open_stages = (k for k in range(constraints.stages) if draft.fits(product, k))
            if (found := next(open_stages, None)) is None:
                return None
            draft.add(product, found)
    return draft.layout()


def _greedy(market: Market, search: Search, score: Floats | None) -> Layout | None:
    """Add the showing that mends the rows most, the best scored among equals, until they hold."""
    constraints, shape = market.constraints, (market.size, market.stages)
    check_memory("the first layout", 300 * shape[0] * shape[1], "use fewer products or stages")
    product, stage = np.indices(shape).reshape(2, -1)
    rows = Inequalities.of([*constraints.side, *constraints.demands], product, stage)
    worth = np.zeros(len(stage)) if score is None else score[product] / (1 + stage)
    shown, option = np.zeros(shape, bool), rows.option
    for count in range(min(constraints.total, _MOST_GREEDY_STEPS) + 1):
        excess = rows.excess(shown.ravel().astype(float))
        if (excess <= 0).all():
            return tuple(tuple(np.flatnonzero(each).tolist()) for each in shown.T)
        change = (excess[rows.row] + rows.coefficient).clip(min=0) - excess.clip(min=0)[rows.row]
        # Breaking a row that holds counts for more, as nothing is ever taken back.
        mends = -np.bincount(option, np.where(change > 0, 4 * change, change), len(stage))
        is_open = ~shown & (shown.sum(axis=0) < constraints.capacity)
        is_open &= (shown.sum(axis=1) < constraints.max_showings)[:, None]
        mends = np.where(
            is_open.ravel() & ((stage == count) | (not constraints.no_holes)), mends, -1.0
        )
        if (
            count == constraints.total
            or mends.max() < 0
            or not (mends.max() or constraints.no_holes)
        ):
            break
        shown.flat[np.where(mends >= 0.9 * mends.max(), worth, -np.inf).argmax()] = True
    return None


def _solved(market: Market, search: Search, score: Floats | None) -> Layout | None:
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    instance, constraints, stages = Presolved.of(market), market.constraints, market.stages
    check_memory("the first layout", 2000 * instance.size * stages, "use fewer products or stages")
    product, stage = np.nonzero(instance.allowed)
    pinned = instance.pin[product] == stage
    if not len(product) or np.count_nonzero(pinned) < len(constraints.pins):
        # With nothing to show, the empty layout was the only one, and it has been tried.
        search.prove_infeasible()
        return None
    rows, option, ones = (
        instance.inequalities(product, stage),
        np.arange(len(stage)),
        np.ones(len(stage)),
    )

    def matrix(values: Floats, row: Ints, column: Ints, count: int) -> coo_array:
        return coo_array((values, (row, column)), shape=(count, len(option))).tocsr()

    by_stage, by_product = (
        matrix(ones, stage, option, stages),
        matrix(ones, product, option, instance.size),
    )
    program = [
        LinearConstraint(by_stage, ub=constraints.capacity),
        LinearConstraint(ones, ub=constraints.total),
        LinearConstraint(by_product, 1.0 * instance.required, constraints.max_showings),
    ]
    if constraints.no_holes and stages > 1:
        room = max(1, int(constraints.capacity.max()))
        program.append(LinearConstraint(by_stage[1:] - room * by_stage[:-1], ub=0))
    if len(rows.limit):
        side = matrix(rows.coefficient, rows.row, rows.option, len(rows.limit))
        program.append(LinearConstraint(side, ub=rows.limit))
    worth = 0 * ones if score is None else score[product] / (1 + stage) / (abs(score).max() or 1)
    settings = {"time_limit": min(1e6, max(0.1, search.remaining())), "mip_rel_gap": _GOOD_ENOUGH}
    found = milp(
        -worth, integrality=ones, bounds=Bounds(pinned, 1), constraints=program, options=settings
    )
    if found.x is not None:
        return instance.layout(product[(found.x > 0.5) & (stage == k)] for k in range(stages))
    sizes = np.append(np.abs(rows.coefficient), 1.0)
    if found.status == 2 and sizes.max() <= _WIDEST_RANGE * sizes.min():
        search.prove_infeasible(kind="solver")
    return None

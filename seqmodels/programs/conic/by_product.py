"""The program with rules or added constraints: from the solver's point to prices and duals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import lsqr

from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.conic import ConicOutcome
from seqmodels.programs.conic.formulation import ConvexFormulation, Named
from seqmodels.programs.conic.lagrangian import Linear, Relaxation
from seqmodels.search import Search
from seqmodels.tolerances import ROW_TOLERANCE, SOLVER_BOUND_SLACK

_MOST_ROUNDS = 30  # of tangents to the constraints that are not linear
_SOLVER_GAP = 1e-7
_NOISE = 1e-9  # a solver cannot tell a smaller probability from 0
_ADDED_TOLERANCE = 10 * ROW_TOLERANCE  # of the larger of 1 and the sides of an added constraint


class _Tangent(NamedTuple):
    """Linear rows that one constraint implies, and what ties them to its duals."""

    rows: Linear
    names: list[str]
    rate: Floats  # by row: the dual that a multiplier of 1 stands for
    start: Floats  # the solver's multipliers


def price(
    formulation: ConvexFormulation,
    search: Search,
    solve: Callable[..., ConicOutcome],
    *,
    polish: bool,
) -> None:
    """Offer prices that meet every constraint, and a bound."""
    pricer = _Pricer(formulation, search)
    program = cp.Problem(formulation.objective, formulation.constraints)
    outcome = solve(program)
    point = pricer.solvers_point() if outcome.has_point else None
    if point is not None:
        search.stats["objective"] = float(program.value)
    relaxation = pricer.relax(point, polish=polish)
    if relaxation.proves_infeasible():
        search.prove_infeasible("no prices give such sales")
        return
    if point is not None and not pricer.is_settled(relaxation):
        markups = formulation.placed.markups(_projected(point, relaxation.rows))
        if pricer.offer(markups):
            pricer.duals = _solvers_duals(pricer.named)
    # Within the tolerance of an added constraint, prices may earn a trace more than the bound.
    is_trace = search.revenue - relaxation.bound <= SOLVER_BOUND_SLACK * abs(relaxation.bound)
    search.offer_bound(max(relaxation.bound, search.revenue) if is_trace else relaxation.bound)
    # Tangents miss a constraint with variables of its own, so only the solver can say more.
    is_opaque = any(pricer.is_opaque(each.constraint) for each in pricer.named)
    if is_opaque and point is not None and not search.is_solved():
        if outcome.status != cp.OPTIMAL:
            outcome = solve(program, precise=False)
        if outcome.status == cp.OPTIMAL:
            search.offer_bound(program.value + _SOLVER_GAP * abs(program.value), "solver")
    if search.best is not None:
        if point is None:
            search.note(f"The solver failed ({outcome.status}); Newton's method gave the prices.")
        assert search.best.prices is not None
        pricer.holds_at(search.best.prices)  # leaves the answer on the program's variables
        search.duals = pricer.duals
    elif outcome.status == cp.INFEASIBLE:
        search.prove_infeasible("no prices meet the constraints", "solver")
    else:
        search.note(f"No prices were found that meet the constraints (solver: {outcome.status}).")


class _Pricer:
    def __init__(self, formulation: ConvexFormulation, search: Search) -> None:
        self.search, self.named = search, formulation.named()
        self.placed, self.program = formulation.placed, formulation.program
        self.reach = self.placed.reach[self.placed.stage]  # by product
        self.duals: dict[str, float] = {}
        nothing = Linear(csr_array((0, len(self.reach))), np.zeros(0), np.zeros(0))
        self.free = Relaxation(self.placed, nothing, np.zeros(0))

    def solvers_point(self) -> Floats | None:
        """Its purchase probabilities; those that are noise fall to what they are without rows."""
        point = self.program.purchase.value
        if point is None or not np.isfinite(point).all():
            return None
        quiet = np.clip(self.free.purchase, 1e-300, _NOISE * self.reach / 10)
        return np.where(point < _NOISE * self.reach, quiet, point)

    def relax(self, point: Floats | None, *, polish: bool) -> Relaxation:
        """Bound by tangents at the solver's point. To polish, find their best multipliers, and add
        tangents where those prices break a constraint (Kelley's cutting planes)."""
        self._set(self.free.purchase if point is None else point)
        tangents = self._tangents(self.named)
        multipliers = np.concatenate([[], *(t.start * (point is not None) for t in tangents)])
        for _ in range(_MOST_ROUNDS):
            matrices, *sides = zip(self.free.rows, *(t.rows for t in tangents), strict=True)
            rows = Linear(vstack(matrices, format="csr"), *map(np.concatenate, sides))
            multipliers = np.pad(multipliers, (0, len(rows.upper) - len(multipliers)))
            relaxation = Relaxation(self.placed, rows, multipliers)
            if not polish:
                break
            relaxation = relaxation.minimised(self.search.should_stop)
            multipliers = relaxation.multipliers
            self._set(relaxation.purchase)
            curved = [n for n in self.named if not all(a.is_affine() for a in n.constraint.args)]
            more = self._tangents([n for n in curved if not _holds(n.constraint, 1e-12)])
            if not more or self.search.should_stop() or relaxation.proves_infeasible():
                break
            tangents += more
        if polish:
            self._offer_polished(relaxation, tangents)
            if not self.is_settled(relaxation) and rows.tolerance.any():
                # The bound allows for the rules' tolerance, so the prices must use it too.
                edge = Linear(rows.matrix, rows.upper + 0.999 * rows.tolerance, 0 * rows.upper)
                best = Relaxation(self.placed, edge, multipliers).minimised(self.search.should_stop)
                self._offer_polished(best, tangents)
                tighter = Relaxation(self.placed, rows, best.multipliers)
                return min(relaxation, tighter, key=lambda each: each.bound)
        return relaxation

    def is_settled(self, relaxation: Relaxation) -> bool:
        return self.search.revenue >= relaxation.bound - self.search.gap * abs(relaxation.bound)

    def _offer_polished(self, relaxation: Relaxation, tangents: list[_Tangent]) -> None:
        if self.offer(relaxation.markups):
            self.duals = {name: 0.0 for each in self.named for name in each.names}
            rates = [pair for t in tangents for pair in zip(t.names, t.rate, strict=True)]
            for (name, rate), multiplier in zip(rates, relaxation.multipliers, strict=False):
                self.duals[name] += float(rate * multiplier)

    def is_opaque(self, constraint: Any) -> bool:
        """Whether it is a cone, or has other variables than the purchases."""
        has_others = any(v is not self.program.buys for v in constraint.variables())
        return has_others or not isinstance(constraint, Equality | Inequality)

    def _tangents(self, named: list[Named]) -> list[_Tangent]:
        """At the variables' values, for each constraint that has a slope there."""
        found, buys = [], self.program.buys
        for constraint, names, _, tolerance in named:
            if self.is_opaque(constraint):
                continue
            body, shape = constraint.expr, (buys.size, constraint.size)
            slope = _slope(body, buys, shape)
            if slope is None or not np.isfinite(value := np.ravel(body.value, "F")).all():
                continue
            size = abs(slope / self.reach).max(axis=1).toarray().ravel()
            size[size == 0] = 1.0
            matrix = csr_array(slope / self.reach / size[:, None])
            upper = (slope @ buys.value - value) / size
            slack = np.zeros(len(size)) if tolerance is None else tolerance / size
            dual = np.nan_to_num(_flat_duals(constraint)) * size
            for sign in (1, -1) if isinstance(constraint, Equality) else (1,):
                rows, rate = Linear(sign * matrix, sign * upper, slack), sign * _sign(constraint)
                found.append(_Tangent(rows, names, rate / size, np.maximum(0.0, sign * dual)))
        return found

    def _set(self, purchase: Floats) -> None:
        buys = self.program.buys.value = purchase / self.reach
        bought = np.cumsum(np.bincount(self.placed.stage, buys))
        self.program.no_purchase.value = 1 - np.append(0.0, bought)

    def holds_at(self, prices: Floats) -> bool:
        """Whether the added constraints hold at what the choice model sells for these prices."""
        market = self.search.market
        assert market.pricing is not None and market.pricing.layout is not None
        shown, sales = market.showings([market.pricing.layout]), np.zeros(market.size)
        sales[shown.product] = market.probabilities(shown, prices)
        self._set(sales[self.placed.product])
        return all(
            _holds(n.constraint, _ADDED_TOLERANCE) for n in self.named if n.tolerance is None
        )

    def offer(self, markups: Floats) -> bool:
        """Products that nobody sees get the markup that is best for a rare sale."""
        pricing = self.search.market.pricing
        assert pricing is not None and pricing.layout is not None
        prices = pricing.cost + 1 / pricing.beta
        prices[self.placed.product] = pricing.cost[self.placed.product] + markups
        is_allowed = bool(np.isfinite(prices).all()) and self.holds_at(prices)
        return is_allowed and self.search.offer(pricing.layout, prices)


def _slope(body: Any, variable: Any, shape: tuple[int, int]) -> csr_array | None:
    """A subgradient, by row and variable. None outside the domain, or where cvxpy has none."""
    try:
        slope = body.grad.get(variable, csr_array(shape))
    except NotImplementedError:
        return None
    if slope is None:
        return None
    slope = csr_array(np.reshape(slope, shape) if np.ndim(slope) < 2 else slope).T.tocsr()
    return slope if np.isfinite(slope.data).all() else None


def _holds(constraint: Any, tolerance: float) -> bool:
    sides = [side.value for side in constraint.args]
    if any(side is None for side in sides):
        return False
    size = max(1.0, min(float(np.abs(side).max()) for side in sides))
    return bool(np.max(constraint.violation()) <= tolerance * size)


def _sign(constraint: Any) -> int:
    """A dual is the gain for each unit by which the constant side rises."""
    left, *right = constraint.args
    return -1 if right and left.is_constant() and not right[0].is_constant() else 1


def _flat_duals(constraint: Any) -> Floats:
    """The solver's, one for each row; NaN for a cone, or if it gave none."""
    value = constraint.dual_value
    if value is None or isinstance(value, list) or np.size(value) != constraint.size:
        return np.full(constraint.size, np.nan)
    return np.ravel(value, "F")


def _solvers_duals(named: list[Named]) -> dict[str, float]:
    duals: dict[str, float] = {}
    for constraint, names, *_ in named:
        for name, dual in zip(names, _flat_duals(constraint).tolist(), strict=True):
            if np.isfinite(dual):
                duals[name] = duals.get(name, 0.0) + _sign(constraint) * dual
    return duals


def _projected(point: Floats, rows: Linear) -> Floats:
    """The point, with a solver's small errors in the rows taken out."""
    for _ in range(5):
        excess = rows.matrix @ point - rows.upper
        if excess.max(initial=0.0) <= 1e-14:
            break
        near, root = np.flatnonzero(excess > -_NOISE), np.sqrt(point)
        move = lsqr(rows.matrix[near] * root, excess[near], atol=1e-12, btol=1e-12)[0]
        point = np.maximum(point - root * move, point / 100)
    return point

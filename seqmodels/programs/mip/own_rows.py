"""The rows that a user wrote, held against a layout apart from any solver.

A layout settles `show`, `place` and `seen`, and the choice model then settles `purchase`. The rows
are met if the remaining variables have values that meet them, which `witness.py` looks for.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from formulations.checkpoint import checkpoint
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.programs.backends.table import conic_solver
from seqmodels.programs.mip.encoding import Decision, Placements
from seqmodels.programs.mip.formulation import Formulation
from seqmodels.programs.mip.linearise import linearised
from seqmodels.programs.mip.matrices import Columns, not_finite
from seqmodels.programs.mip.terms import Terms, active_objective, read_variable
from seqmodels.programs.mip.variants import is_built_in
from seqmodels.programs.mip.witness import Witness, WitnessSearch
from seqmodels.programs.mip.written import Box, WrittenRows
from seqmodels.search import Objective, Search
from seqmodels.tolerances import SOLVER_BOUND_SLACK, SUM_ROUNDING

_GRACE_SECONDS = 0.3  # for checking a layout that a solver hands over at the time limit


class Verdict(NamedTuple):
    """The witness, if one was found, and the constraint that is broken, if one alone is."""

    witness: Witness
    culprit: str | None = None

    @property
    def is_met(self) -> bool:
        return self.witness.point is not None

    @property
    def is_broken(self) -> bool:
        return self.witness.bound == -math.inf


class OwnRows:
    """What was added to a built-in formulation, or all of a user's own but for our choice blocks.

    The *inner* variables are those with which a formulation works out the revenue. Only a solver
    knows their values, so a row that has them is checked to a solver's accuracy.
    """

    def __init__(self, formulation: Formulation, solver: str | None = None) -> None:
        self.formulation, self._conic_solver = formulation, conic_solver(solver)
        self.placements = Placements(formulation.problem.market, formulation.data)
        self.changes = changes = formulation.changes()
        self.is_own = not is_built_in(formulation.name)
        model = formulation.model
        self.sales = {id(sales) for sales in _probabilities(model)}
        written = [*outside_segments(model)] if self.is_own else changes.constraints
        self.terms = [Terms.of_constraint(c, self.sales) for c in _watched(written)]
        self.written = len(self.terms)  # any further ones are the formulation's
        self.columns = Columns([None, *changes.bounded])
        if self.is_own:
            for variable in layout_variables(model):
                self.columns.add(variable)
        self.objective = None
        if changes.objective:
            goal = active_objective(model)
            self.objective = Objective(goal.name, 1.0 if goal.sense == pyo.maximize else -1.0)
        self._read()
        self.needs_model = self.is_own or bool(self.inner.any())
        if self.needs_model:
            theirs = set(map(id, written))
            rest = model.component_data_objects(pyo.Constraint, active=True)
            self.terms += [Terms.of_constraint(c) for c in _watched(rest) if id(c) not in theirs]
            self._read()
        self.cut_off = -math.inf  # the best revenue of a layout that only inner rows exclude
        self._verdicts: dict[Any, Verdict] = {}

    def __bool__(self) -> bool:
        return self.is_own or bool(self.changes)

    def _read(self) -> None:
        model, columns = self.formulation.model, self.columns
        is_theirs = self.is_own or self.changes.objective
        goal = Terms.of_objective(model, self.sales) if is_theirs else Terms(None)
        seeds = [columns.add(variable) for variable, _ in goal.linear]
        self.rows = rows = WrittenRows.of(self.terms, columns)
        self.costs = np.zeros(len(columns))  # of a changed objective
        if self.changes.objective:
            self.costs = columns.dense([*goal.linear, (None, math.fsum(goal.constants))])
            if not np.isfinite(self.costs).all():
                raise not_finite("the objective")
        settled = self.sales | set(map(id, layout_variables(model))) | {id(None)}
        self.settled = np.array([at in settled for at in columns])
        self.box = box_of(columns, self.sales)
        self._is_ours = rows.source >= self.written
        if self.is_own:
            seeds += rows.first[self._is_ours[rows.row]].tolist()
            self.inner = _connected(rows, ~self.settled, seeds)
        else:
            theirs = set(map(id, self.changes.variables))
            self.inner = ~self.settled & np.array([at not in theirs for at in columns])
        self._is_inner = rows.touching(self.inner) | self._is_ours

    def needs_conic_solver(self) -> bool:
        """Whether a row has a product that no linear rows can stand for."""
        return bool(self.rows.is_quadratic.any()) and not linearised(self.rows.program(self.box))[1]

    def name(self, row: int) -> str:
        return f"model.{self.terms[self.rows.source[row]].owner.name}"

    def offer(self, decision: Decision, search: Search) -> float:
        """Offer a layout if it meets the rows. Returns the most that it can be worth, which is
        minus infinity if it is known to break a limit or a row."""
        if search.market.violation(*decision) is not None:
            return -math.inf
        if self.objective is not None:
            point, most = self.verdict(decision, search.remaining()).witness
            if point is not None:
                search.offer(*decision, worth=math.fsum(self.costs * point))
            return most
        revenue = search.market.value(*decision)
        if self and revenue > search.revenue:
            verdict = self.verdict(decision, search.remaining())
            if not verdict.is_met:
                return -math.inf if verdict.is_broken else revenue
        search.offer(*decision)
        return revenue

    def verdict(self, decision: Decision, seconds: float = math.inf) -> Verdict:
        """Whether the decision meets the rows. If time runs out, it is neither met nor broken."""
        used = self.placements.used(decision)
        key = frozenset(used)
        verdict = self._verdicts.get(key) or self._judge(decision, max(seconds, _GRACE_SECONDS))
        if verdict.is_met or verdict.is_broken:
            self._verdicts[key] = verdict
        return verdict

    def _judge(self, decision: Decision, seconds: float) -> Verdict:
        x, none = np.zeros(len(self.columns)), Witness(None, -math.inf)
        x[0] = 1.0
        for part, value in self.settled_by(decision):
            if id(part) in self.columns:
                x[self.columns[id(part)]] += value
        rows, box = self.rows, self.box
        outside = self.settled & ((x < box.lower - SUM_ROUNDING) | (x > box.upper + SUM_ROUNDING))
        if outside.any():
            return Verdict(none, f"model.{self.columns.variables[outside.argmax()].name}")
        is_open = rows.touching(~self.settled)
        broken = ~is_open & ~self._is_ours & (rows.values(x) > rows.tolerance)
        if broken.any():
            return Verdict(none, self.name(int(broken.argmax())))
        box = box.fixing(self.settled, x)
        witness = self._witness(is_open, box, seconds)
        in_doubt = self.is_own and witness.bound == -math.inf
        if in_doubt and self._witness(is_open & ~self._is_inner, box, seconds).point is not None:
            self.cut_off = max(self.cut_off, self.formulation.problem.market.value(*decision))
        return Verdict(witness)

    def _witness(self, wanted: Bools, box: Box, seconds: float) -> Witness:
        rows, is_inner = self.rows.only(wanted), self._is_inner[wanted]
        is_checked, size = ~self._is_ours[wanted], np.minimum(1.0, rows.extremes()[1])
        continuous = replace(rows, coefficient=rows.coefficient * ~self.box.integer[rows.first])

        def broken(x: Floats) -> Bools:
            scale = continuous.magnitudes(np.where(self.settled, 0.0, x))
            rough = np.where(is_inner, SOLVER_BOUND_SLACK * np.maximum(scale, size), 0.0)
            return is_checked & (rows.values(x) > rows.tolerance + SUM_ROUNDING * scale + rough)

        search = WitnessSearch(rows, self.costs, broken, seconds, self._conic_solver)
        return search.within(box)

    def settled_by(self, decision: Decision) -> Iterator[tuple[Any, float]]:
        """The layout's variables and probabilities that are not 0. Repeats are to be added up."""
        market, model = self.formulation.problem.market, self.formulation.model
        data, shown = self.formulation.data, market.showings([decision.layout])
        used = self.placements.used(decision)
        for product, stage, key in zip(shown.product, shown.stage, used, strict=True):
            yield model.show[market.ids[product], int(stage) + 1], 1.0
            if key is not None:
                if not data.is_plain:
                    yield model.place[key], 1.0
                later = data.stages[key[1] - 1 :] if hasattr(model, "seen") else ()
                yield from ((model.seen[key[0], k], 1.0) for k in later)
        if not self.sales:
            return
        segments = market.segments, market.attraction(decision.prices), model.segment.values()
        for segment, attraction, block in zip(*segments, strict=True):
            sales = segment.probabilities(shown, attraction).tolist()
            for product, key, probability in zip(shown.product, used, sales, strict=True):
                yield model.purchase[market.ids[product]], segment.share * probability
                if key is not None:
                    yield block.purchase[key[0]], probability


def box_of(columns: Columns, sales: set[int]) -> Box:
    """The ranges of columns that start with the constant. `sales` are ids of probabilities."""
    ranges = [
        (0.0, 1 + SOLVER_BOUND_SLACK, False) if id(part) in sales else read_variable(part)
        for part in columns.variables[1:]
    ]
    lower, upper, whole = np.array([(1.0, 1.0, False), *ranges]).T
    return Box(lower, upper, whole > 0)


def _has_our_segments(model: Any) -> bool:
    block, purchase = model.component("segment"), model.component("purchase")
    if block is None or purchase is None or purchase.ctype is not pyo.Expression:
        return False
    return block.ctype is pyo.Block and all(hasattr(b, "purchase") for b in block.values())


def _probabilities(model: Any) -> Iterator[Any]:
    """The expressions that are known to stand for the choice model's probabilities."""
    for block in [model, *model.segment.values()] if _has_our_segments(model) else []:
        yield from block.purchase.values()


def layout_variables(model: Any) -> Iterator[Any]:
    return chain(model.show.values(), model.place.values(), getattr(model, "seen", {}).values())


def outside_segments(model: Any) -> Iterator[Any]:
    blocks = model.segment.values() if _has_our_segments(model) else ()
    ours = {id(c) for block in blocks for c in block.component_data_objects(pyo.Constraint)}
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    return (constraint for constraint in constraints if id(constraint) not in ours)


def _watched(constraints: Any) -> Iterator[Any]:
    for count, constraint in enumerate(constraints):
        if count % 4096 == 0:
            checkpoint()
        yield constraint


def _connected(rows: WrittenRows, among: Bools, seeds: list[int]) -> Bools:
    """Those of some columns that the rows link to a seed, through no other columns."""
    row, column = np.tile(rows.row, 2), np.append(rows.first, rows.second)
    links = row[among[column]] + rows.width, column[among[column]]
    size = rows.width + len(rows)
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(size, size))
    part = connected_components(graph, directed=False)[1][: rows.width]
    return among & np.isin(part, part[seeds])

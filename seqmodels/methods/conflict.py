"""A smallest set of limits and rules that cannot hold together.

Each layout met on the way breaks some members, and any conflict contains one of those. Sets that do
so for every such layout are tested by rising size, and the first with no layout is a smallest one.
If that takes long, a deletion filter (Chinneck and Dravnieks) drops every member without which the
rest still has no layout. The model, the price limits and a fixed layout are taken as given.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from seqmodels.algorithms.heuristics.feasibility import first_layout
from seqmodels.methods import auto
from seqmodels.methods.relaxations import Relaxations
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_FEW = 3
_SECONDS_FOR_A_SMALLER_ONE = 3.0
_NOT_MINIMAL = "The conflict is not known to be minimal"
_LEAST_SECONDS = 0.5  # for one test, as a shorter one would go on loading


def name_conflict(relaxations: Relaxations, others: Sequence[str] = ()) -> None:
    """Record a conflict on a search that is infeasible.

    `others` names the constraints of the search that are no rows of its market.
    """
    search = relaxations.main
    tests = _Tests(relaxations)
    conflict = tests.names
    search.conflict = list(dict.fromkeys([*conflict, *others]))
    if others and not tests.is_infeasible(conflict, relaxations.remaining() / 2):
        search.note(f"{_NOT_MINIMAL}: {', '.join(others[:5])} cannot be tested as a rule.")
        return
    # Most conflicts are small, and so are the problems that show it.
    conflict = (
        _smaller(tests, min(len(conflict), _FEW + 1), relaxations.remaining() / 3) or conflict
    )
    search.conflict = conflict = _filtered(tests, conflict)
    if _is_minimal(tests, conflict):
        smaller = _smaller(tests, len(conflict), relaxations.remaining())
        search.conflict = conflict = _filtered(tests, smaller or conflict)
    if not _is_minimal(tests, conflict):
        search.note(f"{_NOT_MINIMAL}: not every test was decided in the time given.")


class _Tests:
    """Tests sets of names for a layout, and remembers what each layout found breaks."""

    def __init__(self, relaxations: Relaxations) -> None:
        self.relaxations, self._market = relaxations, relaxations.problem.market
        self.names = list(dict.fromkeys(tally.name for tally, _ in self._market.conditions))
        self.slow = {tally.name for tally, _ in self._market.conditions if tally.needs}
        self.limits = {tally.name for tally, _ in self._market.conditions if tally.is_limit}
        self._first_proof = 2 * relaxations.main.solving_seconds()
        self.broken: list[frozenset[str]] = []
        fixed = self._market.pricing and self._market.pricing.layout
        self._remember(fixed or ((),) * self._market.stages, None)

    def has_layout(self, names: Collection[str]) -> bool:
        """Whether a layout that meets these is already known."""
        return any(broken.isdisjoint(names) for broken in self.broken)

    def is_infeasible(self, names: Collection[str], seconds: float) -> bool:
        """Whether it is proved in time that no layout meets these."""
        if self.has_layout(names) or self.relaxations.remaining() <= 0:
            return False
        left_out = set(self.names).difference(names)
        seconds = max(seconds, _LEAST_SECONDS)
        if not self.slow.isdisjoint(names):  # a proof is then about as hard as the first one was
            seconds = max(seconds, min(self._first_proof, self.relaxations.remaining() / 3))
        side = self.relaxations.solve(left_out, seconds, self._find_layout, _AnyLayout)
        if side.best is not None:
            self._remember(side.best.layout, side.best.prices)
        return side.infeasible is not None

    def _find_layout(self, problem: Problem, search: Search) -> None:
        market, names = search.market, {tally.name for tally, _ in search.market.conditions}
        if not self.has_layout(names - self.slow):
            if market.pricing is not None and market.pricing.layout is not None:
                search.prove_infeasible()  # the fixed layout was the first to be tried
            elif (layout := first_layout(search)) is not None:
                self._remember(layout, None)
        if not search.infeasible and not self.has_layout(names):
            auto.run(problem, search)

    def _remember(self, layout: Layout, prices: Floats | None) -> None:
        market = self._market
        batch, unpriced = market.batch([layout], prices), market.pricing and prices is None
        tallies = (tally for tally, _ in market.conditions)
        broken = (t.name for t in tallies if (unpriced and t.needs) or t.measure(batch)[1].any())
        self.broken.append(frozenset(broken))


class _AnyLayout(Search):
    """A search that ends at its first layout."""

    def offer(self, *decision: Any, **more: Any) -> bool:
        if kept := super().offer(*decision, **more):
            self.stop()
        return kept


def _filtered(tests: _Tests, conflict: list[str]) -> list[str]:
    """Drop members in ever smaller runs, beginning with those that make a test slow."""

    def drop(members: Collection[str], seconds: float) -> None:
        nonlocal conflict
        rest = [name for name in conflict if name not in members]
        if len(rest) < len(conflict) and tests.is_infeasible(rest, seconds):
            conflict = rest

    remaining = tests.relaxations.remaining
    drop(tests.slow, remaining() / 4)
    if not tests.slow.isdisjoint(conflict):
        drop(set(conflict) - tests.slow - tests.limits, remaining() / 4)
    run = len(conflict)
    while run > 1 and remaining() > 0:
        run = max(1, run // 4)
        order = sorted(conflict, key=lambda name: name not in tests.slow)
        for start in range(0, len(order) if remaining() > 0 else 0, run):
            drop(set(order[start : start + run]), remaining() / (2 * len(order)))
    undecided = [name for name in conflict if not tests.has_layout(set(conflict) - {name})]
    for done, name in enumerate(undecided):
        drop({name}, remaining() / (len(undecided) - done))
    return conflict


def _is_minimal(tests: _Tests, conflict: list[str]) -> bool:
    """Whether for each member some layout is known that breaks no other."""
    alone = (broken.intersection(conflict) for broken in tests.broken)
    return len({members for members in alone if len(members) == 1}) == len(conflict)


def _smaller(tests: _Tests, than: int, seconds: float) -> list[str] | None:
    """A conflict with fewer members than this, if one is found in a short time."""
    remaining = tests.relaxations.remaining
    reserve = remaining() - min(seconds, _SECONDS_FOR_A_SMALLER_ONE)

    def missed(chosen: frozenset[str]) -> list[frozenset[str]]:
        return [broken for broken in tests.broken if broken.isdisjoint(chosen)]

    def candidates(chosen: frozenset[str], more: int, barred: set[str]) -> Iterator[frozenset[str]]:
        if not missed(chosen):
            yield chosen  # a layout that is then found for it says how to go on
        choices = [broken - barred for broken in missed(chosen)] if more else []
        fewest = min(choices, key=len, default=frozenset[str]())
        for name in sorted(fewest, key=lambda name: (name not in tests.slow, name)):
            if remaining() <= reserve:
                return
            yield from candidates(chosen | {name}, more - 1, barred)
            barred = barred | {name}

    for size in range(1, than):
        for names in candidates(frozenset(), size, set()):
            if tests.is_infeasible(names, (remaining() - reserve) / 2):
                return [name for name in tests.names if name in names]
    return None

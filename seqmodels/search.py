"""The running record of one solve: the best layout, the best bound and the time left."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from seqmodels import loading, machine
from seqmodels.tolerances import OWN_BOUND_SLACK, SAME_REVENUE, SOLVER_BOUND_SLACK, UNSPENT_GAP

if TYPE_CHECKING:
    from seqmodels.problem.arrays import Floats, Layout
    from seqmodels.problem.market import Market

BoundKind: TypeAlias = Literal["certified", "algorithm", "solver", "claimed"]

# How far below a known revenue a bound may fall, relatively, and still be taken for rounding.
_ROUNDING: dict[BoundKind, float] = {
    "certified": OWN_BOUND_SLACK,
    "algorithm": OWN_BOUND_SLACK,
    "solver": SOLVER_BOUND_SLACK,
    "claimed": SOLVER_BOUND_SLACK,  # by a user's own method
}


class Incumbent(NamedTuple):
    layout: Layout
    prices: Floats | None
    revenue: float


class Bound(NamedTuple):
    value: float
    kind: BoundKind


class Objective(NamedTuple):
    """A user's own objective. `sign` times it is maximised, and stands wherever revenue does."""

    name: str
    sign: float


class Point(NamedTuple):
    """The state of a search after some seconds."""

    seconds: float
    revenue: float | None
    bound: float | None


@dataclass(eq=False)
class Handover:
    """What a method leaves for the proof that follows it, if that can carry its work on."""

    market: Market
    is_early: bool  # whether such a method should leave the rest to the proof once it has a layout
    work: Any = None

    @contextmanager
    def expected(self) -> Iterator[None]:
        """A search of this market that is begun in the enclosed step has this as its `handover`."""
        token = _HANDOVER.set(self)
        try:
            yield
        finally:
            _HANDOVER.reset(token)


_HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)


def relative_gap(revenue: float | None, bound: float | None) -> float | None:
    if revenue is None or bound is None:
        return None
    if bound <= revenue:
        return 0.0
    return (bound - revenue) / abs(bound) if bound else None


class Search:
    """Methods write here as they go, so that a stop at any moment leaves a usable result.

    Nothing is taken on trust: a layout is checked against the rules and valued by the choice
    model, and a bound that a known layout beats is dropped.
    """

    def __init__(
        self,
        market: Market,
        time_limit: float = math.inf,
        gap: float = 1e-6,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.market = market
        self.gap = gap
        self.seed = seed
        self.threshold = -math.inf  # a side problem may care only for layouts above this
        self.enough = math.inf  # and may stop at the first one above this
        handover = _HANDOVER.get()
        self.handover = handover if handover is not None and handover.market is market else None
        self.threads = threads or min(machine.cores(), 8)
        self.best: Incumbent | None = None
        self.guarantee: str | None = None  # set only once its conditions are checked
        self.ran: list[str] = []  # the methods that `auto` has started
        self.objective: Objective | None = None  # where it is not revenue
        self.fractional: dict[str, float] | None = None  # a relaxation's solution, by name
        self.duals: dict[str, float] | None = None
        self.rule_costs: dict[str, dict[str, Any]] = {}  # by name, where they were asked for
        self.conflict: list[str] | None = None
        self.notes: list[str] = []
        self.stats: dict[str, Any] = {}
        self.history: list[Point] = []
        self.lock = threading.RLock()
        self._bounds: dict[BoundKind, list[float]] = {kind: [] for kind in _ROUNDING}
        self._no_layout: BoundKind | None = None
        self._start, self._loading_before = time.monotonic(), loading.seconds()
        self._deadline = self._start + time_limit
        self._stopped = threading.Event()

    # Layouts and bounds

    def offer(
        self, layout: Layout, prices: Floats | None = None, worth: float | None = None
    ) -> bool:
        """Keep the layout if it is allowed and the best so far. Says whether it was kept.

        `worth` is its value under `objective`, if there is one.
        """
        is_known = prices is None and self.best is not None and layout == self.best.layout
        if (is_known and worth is None) or self.market.violation(layout, prices) is not None:
            return False
        revenue = self.market.value(layout, prices) if worth is None else worth
        with self.lock:
            if not math.isfinite(revenue) or revenue <= self.revenue:
                return False
            self.best = Incumbent(layout, None if prices is None else prices.copy(), revenue)
            self._drop_refuted()
            self._record()
        return True

    def offer_bound(self, value: float, kind: BoundKind = "algorithm") -> None:
        """Record that no allowed layout earns more than `value`."""
        if not math.isfinite(value):
            return
        with self.lock:
            known = self._bounds[kind]
            if value not in known[-1:]:
                known.append(float(value))
                self._drop_refuted()
                self._record()

    def withdraw_bounds(self, kind: BoundKind) -> None:
        """Forget the bounds of a source that has been caught in a wrong one."""
        with self.lock:
            self._bounds[kind].clear()
            self._record()

    def prove_optimal(self, kind: BoundKind = "algorithm") -> None:
        """Record that an exhaustive search found nothing better than the layouts it offered."""
        if self.best is None:
            self.prove_infeasible(kind=kind)
        else:
            self.offer_bound(self.best.revenue, kind)

    def cutoff(self) -> float:
        """Layouts that earn no more than this may be ignored. It never falls."""
        if self.best is not None:
            margin = max(SAME_REVENUE, self.gap - UNSPENT_GAP)  # the gap is a share of the bound
            margin /= 1 + margin * (self.revenue < 0)
            return max(self.threshold, self.revenue + margin * abs(self.revenue))
        if self.market.pricing is not None or self.objective is not None:
            return self.threshold
        # Any revenue is a mean of the products' and of 0.
        return max(self.threshold, -2 * float(abs(self.market.revenue).max()) - 1e-300)

    def conclude(self) -> None:
        """Record that no layout beats the cutoff."""
        unspent = self.best is None or self.gap - UNSPENT_GAP <= SAME_REVENUE
        if unspent and self.threshold <= self.revenue:
            self.prove_optimal()
        else:
            self.offer_bound(self.cutoff())

    def prove_infeasible(self, reason: str | None = None, kind: BoundKind = "algorithm") -> None:
        with self.lock:
            if self._no_layout != "certified":
                self._no_layout = kind
            if reason:
                self.note(f"No layout meets the rules: {reason}.")
            self._drop_refuted()

    def note(self, text: str) -> None:
        """Tell the user something about this run, in a sentence."""
        with self.lock:
            if text not in self.notes:
                self.notes.append(text)

    @property
    def revenue(self) -> float:
        """The best revenue so far; minus infinity without a layout."""
        return -math.inf if self.best is None else self.best.revenue

    def turnover(self) -> float:
        """The best layout's revenue with losses counted as gains: the scale of its rounding."""
        if (best := self.best) is None:
            return 0.0
        shown = self.market.showings([best.layout])
        margins = self.market.margins(best.prices)[shown.product]
        return float(self.market.probabilities(shown, best.prices) @ abs(margins))

    @property
    def infeasible(self) -> BoundKind | None:
        """On whose word no layout exists, or None."""
        return self._no_layout

    def bound(self, kind: BoundKind | None = None) -> Bound | None:
        """The lowest bound, of one kind if asked. Among equals the more trusted kind wins."""
        with self.lock:
            lowest = [
                Bound(max(min(values), self.revenue), its_kind)
                for its_kind, values in self._bounds.items()
                if values and kind in (None, its_kind)
            ]
        return min(lowest, key=lambda bound: bound.value, default=None)

    def point(self) -> Point:
        with self.lock:
            bound = self.bound()
            revenue = None if self.best is None else self.best.revenue
        return Point(self.solving_seconds(), revenue, None if bound is None else bound.value)

    def is_solved(self) -> bool:
        """Whether the gap asked for is reached, or no layout exists."""
        _, revenue, bound = self.point()
        if bound is not None and bound <= self.threshold:
            return True
        gap = relative_gap(revenue, bound)
        return self._no_layout is not None or (gap is not None and gap <= self.gap)

    def _drop_refuted(self) -> None:
        if self.best is None:
            return
        if self._no_layout is not None:
            self._no_layout = None
            self.note("A claim that no layout exists was dropped, because one is known.")
        for kind, values in self._bounds.items():
            floor = self.revenue - _ROUNDING[kind] * abs(self.revenue)
            if values and min(values) < floor:
                self.stats["contradicted_bound"] = min(values)
                values[:] = [value for value in values if value >= floor]
                self.note(f"A bound of kind '{kind}' fell below a known layout and was dropped.")

    def _record(self) -> None:
        point = self.point()
        if not self.history or self.history[-1][1:] != point[1:]:
            self.history.append(point)

    # Time

    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def solving_seconds(self) -> float:
        """The time elapsed, less that spent on imports and on loading cached kernels."""
        return max(0.0, self.elapsed() - (loading.seconds() - self._loading_before))

    def remaining(self) -> float:
        """Seconds left, which is infinite without a time limit."""
        is_over = self._stopped.is_set() or self.revenue > self.enough
        return 0.0 if is_over else max(0.0, self._deadline - time.monotonic())

    def should_stop(self) -> bool:
        """Whether time is up or the user has interrupted. A closed gap is `is_solved`."""
        return self.remaining() <= 0

    def stop(self) -> None:
        self._stopped.set()

    def aside(self, market: Market, seconds: float = math.inf, gap: float | None = None) -> Search:
        """A record of its own for a side problem, which stops when this search does."""
        own_gap = self.gap if gap is None else gap
        side = Search(market, min(seconds, self.remaining()), own_gap, self.seed, self.threads)
        side._stopped, side.handover = self._stopped, None
        return side

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Give the enclosed step at most this much of the time left."""
        deadline = self._deadline
        self._deadline = min(deadline, time.monotonic() + seconds)
        try:
            yield
        finally:
            self._deadline = deadline

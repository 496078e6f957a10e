"""Solving a problem again without some of its limits and rules, to explain the answer."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from seqmodels.errors import CodeError, InputError
from seqmodels.methods import auto
from seqmodels.methods.supervisor import supervise
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

Step = Callable[[Problem, Search], None]


@dataclass
class Relaxations:
    """Side problems of one solve, which share the time that it has left."""

    problem: Problem  # with every row that the search had
    main: Search
    deadline: float  # by time.monotonic
    tick: Callable[[], None]

    def remaining(self) -> float:
        if "interrupted" in self.main.stats:
            return 0.0
        return max(0.0, self.deadline - time.monotonic())

    def solve(
        self,
        without: Collection[str],
        seconds: float,
        step: Step = auto.run,
        record: type[Search] = Search,
    ) -> Search:
        """The record of a step on the problem without these, begun from the main layout."""
        problem, main, seconds = (
            self.problem.without(without),
            self.main,
            min(seconds, self.remaining()),
        )
        side = record(problem.market, seconds, main.gap, main.seed, main.threads)
        if main.best is not None:
            side.offer(main.best.layout, main.best.prices)
        try:
            if seconds > 0 and supervise(lambda: step(problem, side), side, seconds, self.tick):
                main.stats["interrupted"] = True
        except CodeError:
            raise
        except (InputError, MemoryError):  # no method takes it, so it stays undecided
            pass
        return side

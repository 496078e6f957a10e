"""A user's own function as a method. Its layouts are checked, and the rest stays its claim."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from seqmodels import loading
from seqmodels.errors import CodeError, InputError, NotCovered, failure, function_name, suggest
from seqmodels.io.code import load_reference
from seqmodels.methods import TABLE
from seqmodels.methods.row import Method
from seqmodels.problem.decisions import read_decision

if TYPE_CHECKING:
    from seqmodels.problem.arrays import Floats, Layout
    from seqmodels.problem.problem import Problem
    from seqmodels.search import Search

Algorithm = Callable[..., Any]

_KEYS = ("stages", "prices", "revenue", "bound", "status")
_STATUSES = ("optimal", "feasible", "infeasible", "unknown")


class Claim(NamedTuple):
    """One answer of a user's function."""

    layout: Layout | None
    prices: Floats | None
    revenue: float | None
    bound: float | None
    status: str | None


@dataclass(frozen=True, kw_only=True)
class OwnMethod(Method):
    function: Algorithm

    @classmethod
    def of(cls, method: str | Algorithm) -> OwnMethod:
        """From a function, or FILE.py:NAME."""
        with loading.importing():
            function = method if callable(method) else load_reference(method, "method")
        return cls(name_of(method), "", "", "", lambda problem: None, "", function=function)

    def __call__(self, problem: Problem, search: Search, *_: Any, **__: Any) -> None:
        for claim in self.claims(problem, search):
            self._record(claim, search)
            if search.should_stop() or search.is_solved():
                return

    def claims(self, problem: Problem, search: Search) -> Iterator[Claim]:
        """The function's answer or, from a generator, each as it comes."""
        settings = {"time_limit": search.remaining(), "gap": search.gap, "seed": search.seed}
        for answer in self._answers(problem, settings):
            try:
                claim = _read(answer, problem)
            except InputError as error:
                raise CodeError(f"the answer of the method {self.name}: {error}") from None
            yield claim

    def _answers(self, problem: Problem, settings: dict[str, Any]) -> Iterator[Any]:
        with self._blamed():
            wanted = inspect.signature(self.function).parameters
            answer = self.function(problem, **{k: v for k, v in settings.items() if k in wanted})
            yield from answer if inspect.isgenerator(answer) else [answer]

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except CodeError:  # the model's, or that of another method which this one called
            raise
        except Exception as error:
            from formulations.data import Unsupported

            if not isinstance(error, Unsupported):
                raise failure(f"the method {self.name}", error) from error
            raise NotCovered(
                f"the method {self.name} does not take this problem: "
                f"{str(error) or 'no reason given'}; use auto"
            ) from None

    def _record(self, claim: Claim, search: Search) -> None:
        bounds = [] if claim.bound is None else [claim.bound]
        if claim.layout is not None:
            if fault := search.market.violation(claim.layout, claim.prices):
                search.stats["not_allowed"] = fault
                search.note(f"A layout of {self.name} was left out, with its claims: {fault}.")
                return
            revenue = search.market.value(claim.layout, claim.prices)
            search.offer(claim.layout, claim.prices)
            if claim.revenue is not None and not is_close(claim.revenue, revenue):
                search.stats |= {"objective": claim.revenue, "objective_revenue": revenue}
                search.note(
                    f"{self.name} values its layout at {claim.revenue:.8g}, but that earns "
                    f"{revenue:.8g}, so its claims were left out."
                )
                return
            if claim.status == "optimal" and not bounds:
                bounds.append(revenue)
        for bound in bounds:
            search.offer_bound(bound, "claimed")
        if claim.status == "infeasible":
            search.prove_infeasible(kind="claimed")
        if search.infeasible or search.bound():
            search.note(f"Nothing has proved what {self.name} claims; check_method tests it.")


def name_of(method: str | Algorithm) -> str:
    """How results refer to it, which is never as to one of ours."""
    name = method if isinstance(method, str) else function_name(method)
    return f"own {name}" if name in ("all", *(row.name for row in TABLE)) else name


def is_close(claimed: float, revenue: float) -> bool:
    return math.isclose(claimed, revenue, rel_tol=1e-6, abs_tol=1e-9)


def _read(answer: Any, problem: Problem) -> Claim:
    if hasattr(answer, "stages"):  # a Result
        answer = {key: getattr(answer, key, None) for key in _KEYS}
    elif not isinstance(answer, Mapping):
        answer = {"stages": answer}
    for key in (key for key in answer if key not in _KEYS):
        raise InputError(f"unknown key {key!r}; {suggest(key, _KEYS)}")
    stages, prices, revenue, bound, status = map(answer.get, _KEYS)
    for key, number in (("revenue", revenue), ("bound", bound)):
        if number is not None and not (isinstance(number, Real) and float(number) > -math.inf):
            raise InputError(f"{key} is {number!r}; give a number")
    if status not in (None, *_STATUSES):
        raise InputError(f"the status is {status!r}; {suggest(status, _STATUSES)}")
    if status == ("optimal" if stages is None else "infeasible"):
        raise InputError(f"the status is {status}; give stages if and only if there is a layout")
    layout, price_list = (None, None) if stages is None else read_decision(problem, stages, prices)
    return Claim(layout, price_list, revenue, bound, status)

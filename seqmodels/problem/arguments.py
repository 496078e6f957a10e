"""The first argument of a public function: a Problem, or for some a Formulation of one."""

from typing import Any

from seqmodels.errors import InputError
from seqmodels.problem.problem import Problem


def is_formulation(value: object) -> bool:
    """Whether this is a problem with a Pyomo model or a cvxpy program, which may hold more rows."""
    has_program = hasattr(value, "model") or hasattr(value, "constraints")
    return has_program and isinstance(getattr(value, "problem", None), Problem)


def problem_of(target: Any, caller: str = "this") -> Problem:
    """A Problem itself, or that of a Formulation, for a caller that honours the added rows."""
    if isinstance(target, Problem):
        return target
    if not is_formulation(target):
        raise _wrong_kind(target, f"{caller} takes a Problem or a Formulation")
    return target.problem


def require_problem(value: object, caller: str) -> None:
    """Refuse all but a Problem, for a caller that would not see a Formulation's added rows."""
    if is_formulation(value):
        raise InputError(
            f"{caller} takes a Problem, and would ignore the rows added to a Formulation; "
            "pass formulation.problem to go without them, or use solve, bound or export"
        )
    if not isinstance(value, Problem):
        raise _wrong_kind(value, f"{caller} takes a Problem")


def _wrong_kind(value: object, expected: str) -> InputError:
    has_problem = isinstance(getattr(value, "problem", None), Problem)
    fix = "pass its `problem`" if has_problem else "Problem(...) makes one, and load reads a file"
    return InputError(f"{expected}, not this {type(value).__name__}; {fix}")

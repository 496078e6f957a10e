"""What goes to a solver and what comes back, the same for every backend."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.tolerances import RAY_MARGIN, ROW_TOLERANCE, SOLVER_FEASIBILITY, SUM_ROUNDING

Status = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]

SOLVER_SHARE = 0.9  # of the time limit, for a solver that reports only when it ends


class QuadraticTerm(NamedTuple):
    """coefficient * x[first] * x[second]."""

    first: int
    second: int
    coefficient: float


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise objective . x + offset, with row_lower <= matrix x <= row_upper and bounds on x.

    `quadratic` holds further terms of some rows, by row number. Open sides are infinite.
    """

    objective: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools | None = None
    offset: float = 0.0
    quadratic: Mapping[int, tuple[QuadraticTerm, ...]] = field(default_factory=dict)

    @property
    def is_integer(self) -> Bools:
        """For each variable, whether it must be whole."""
        return np.zeros(len(self.lower), bool) if self.integer is None else self.integer

    @property
    def kind(self) -> str:
        """The kind of problem, as the table of backends names it."""
        return "misocp" if self.quadratic else "mip" if self.is_integer.any() else "lp"

    def relaxed(self) -> "Program":
        """The same without integrality."""
        return replace(self, integer=None)

    def with_whole_bounds(self) -> "Program":
        """The same with its integers' bounds rounded inwards. GLPK takes no others."""
        lower = np.where(self.is_integer, np.ceil(self.lower - ROW_TOLERANCE) + 0.0, self.lower)
        upper = np.where(self.is_integer, np.floor(self.upper + ROW_TOLERANCE), self.upper)
        return replace(self, lower=lower, upper=upper)

    def only_rows(self, kept: Bools) -> "Program":
        """The same with some of its rows."""
        number = np.cumsum(kept) - 1
        return replace(
            self,
            matrix=self.matrix[np.flatnonzero(kept)],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            quadratic={
                int(number[row]): terms for row, terms in self.quadratic.items() if kept[row]
            },
        )

    def linear_part(self) -> "Program":
        """The same without its quadratic rows."""
        return self.only_rows(~np.isin(np.arange(len(self.row_lower)), list(self.quadratic)))

    def with_rows(self, coefficients: Floats | sparse.csr_array, upper: Floats) -> "Program":
        """The same with the further rows coefficients x <= upper."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(coefficients)], format="csr"),
            row_lower=np.append(self.row_lower, np.full(len(upper), -math.inf)),
            row_upper=np.append(self.row_upper, upper),
        )

    def violation(self, values: Floats) -> float:
        """How far these values are from meeting every row and being whole where they must."""
        rows = self.matrix @ values
        for row, terms in self.quadratic.items():
            rows[row] += sum(coefficient * values[i] * values[j] for i, j, coefficient in terms)
        excess = np.append(self.row_lower - rows, rows - self.row_upper)
        return float(excess.max(initial=self.fractionality(values)))

    def fractionality(self, values: Floats) -> float:
        whole = values[self.is_integer]
        return float(np.abs(whole - whole.round()).max(initial=0.0))

    def dual_bound(self, duals: Floats) -> float:
        """The bound that any multipliers of the linear rows give, however rough they are."""
        side = np.where(duals > 0, self.row_upper, self.row_lower)
        duals = np.where(np.isfinite(side), duals, 0.0)
        reduced = self.objective - self.matrix.T @ duals
        corner = np.where(reduced > 0, self.upper, self.lower)
        rows, columns = duals != 0, reduced != 0
        terms = np.append(duals[rows] * side[rows], reduced[columns] * corner[columns])
        return float(terms.sum() + self.offset + SUM_ROUNDING * np.abs(terms).sum())

    def proved_bound(self, outcome: "Outcome") -> float:
        """What the duals of an LP prove, or its ray: minus infinity if that checks out."""
        if outcome.duals is None:
            return math.inf
        if outcome.status != "infeasible":
            return self.dual_bound(outcome.duals)
        aimless = replace(self, objective=np.zeros(len(self.lower)), offset=0.0)
        margin = RAY_MARGIN * float(np.abs(outcome.duals).sum())
        return -math.inf if aimless.dual_bound(outcome.duals) < -margin else math.inf

    @property
    def box_bound(self) -> float:
        """The bound that the variables' ranges give by themselves."""
        return self.dual_bound(np.zeros(len(self.row_lower)))


@dataclass(frozen=True, eq=False)
class Settings:
    """How to run a solver. `tolerance` is on rows and integrality; `options` have the last word."""

    time_limit: float = math.inf
    gap: float = 0.0
    threads: int | None = None
    start: Floats | None = None
    log: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    tolerance: float = SOLVER_FEASIBILITY
    presolve: bool = True
    solver: str = ""  # its name, for an adapter that serves many


@dataclass(frozen=True)
class Monitor:
    """How a running solver is stopped, and to whom it reports if it has the feature `progress`."""

    should_stop: Callable[[], bool] = lambda: False
    on_solution: Callable[[Floats], None] = lambda _: None
    on_bound: Callable[[float], None] = lambda _: None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's claims. `optimal` means within the gap asked for, and `bound` allows for that.

    `duals` come with a linear program: objective - matrix' duals are the reduced costs, so a
    positive one prices a row's upper side. `root_bound` is the bound before any branching.
    """

    status: Status
    values: Floats | None = None
    objective: float | None = None
    bound: float = math.inf
    duals: Floats | None = None
    nodes: int | None = None
    root_bound: float | None = None
    message: str = ""


def changes_the_problem(solver: str, option: str) -> InputError:
    return InputError(
        f"solver_options: {option} makes {solver} solve another problem, or none; leave it out "
        "(the method lp solves the relaxation)"
    )

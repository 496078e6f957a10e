"""From a Pyomo model to matrices. Unlike Pyomo's own compiler, this one can be interrupted."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from formulations.checkpoint import checkpoint
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Program, QuadraticTerm
from seqmodels.programs.mip.terms import Terms, check_components, read_variable


class Columns(dict[int, int]):
    """The column of each variable, by its id, in the order met."""

    def __init__(self, first: Iterable[Any] = ()) -> None:
        self.variables: list[Any] = []
        for variable in first:
            self.add(variable)

    def add(self, variable: Any) -> int:
        column = self.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def dense(self, linear: list[tuple[Any, float]]) -> Floats:
        """A coefficient for every column, these terms' variables included."""
        where = np.array([self.add(variable) for variable, _ in linear], np.int64)
        return np.bincount(where, [c for _, c in linear], len(self.variables)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A program, with the Pyomo variable of each column and the constraint of each row."""

    program: Program
    columns: Columns
    constraints: list[Any]
    plain_rows: int  # how many come before the cuts


def compile_model(model: Any, *, cuts: bool = False, without: Iterable[Any] = ()) -> Compiled:
    """The active part of `model`. With `cuts`, the rows of its block `cuts` come last."""
    left_out = set(map(id, without))
    check_components(model)
    with PauseGC():
        columns = Columns(chain(model.show.values(), model.place.values()))
        decisions = len(columns)
        rows: list[Any] = []
        quadratic = {}
        starts, indices, data, lower, upper = [0], [], [], [], []
        active = model.component_data_objects(pyo.Constraint, active=True)
        plain = [constraint for constraint in active if id(constraint) not in left_out]
        plain_rows = 0
        for count, constraint in enumerate(chain(plain, _cuts(model) if cuts else ())):
            if count % 4096 == 0:
                checkpoint()
            terms = Terms.of_constraint(constraint)
            low, high = terms.sides()
            if low == -math.inf and high == math.inf:
                continue
            if terms.products:
                quadratic[len(rows)] = _merged(terms, columns)
            for variable, coefficient in terms.linear:
                column = columns.get(id(variable))
                indices.append(columns.add(variable) if column is None else column)
                data.append(coefficient)
            rows.append(constraint)
            plain_rows += count < len(plain)
            starts.append(len(data))
            lower.append(low)
            upper.append(high)
        goal = Terms.of_objective(model)
        objective, offset = columns.dense(goal.linear), math.fsum(goal.constants)
        bounds = np.array([read_variable(variable) for variable in columns.variables])
    matrix = sparse.csr_array((data, indices, starts), (len(rows), len(bounds)), np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    integer = (bounds[:, 2] > 0) | (np.arange(len(bounds)) < decisions)
    sides = np.array(lower, np.float64), np.array(upper, np.float64)
    least, most = np.ascontiguousarray(bounds[:, :2].T)
    program = Program(objective, matrix, *sides, least, most, integer, offset, quadratic)
    _check_numbers(program, rows)
    return Compiled(program.with_whole_bounds(), columns, rows, plain_rows)


def _merged(terms: Terms, columns: Columns) -> tuple[QuadraticTerm, ...]:
    merged: dict[tuple[int, int], float] = {}
    for x, y, coefficient in terms.products:
        first, second = sorted((columns.add(x), columns.add(y)))
        merged[first, second] = merged.get((first, second), 0.0) + coefficient
    return tuple(QuadraticTerm(*pair, coefficient) for pair, coefficient in merged.items())


def _cuts(model: Any) -> Iterator[Any]:
    block = model.component("cuts")
    if block is not None and block.ctype is pyo.Block and not block.active:
        yield from block.component_data_objects(pyo.Constraint)


def not_finite(name: str) -> InputError:
    return InputError(f"{name} has a coefficient that is not a finite number; correct it")


def _check_numbers(program: Program, rows: list[Any]) -> None:
    broken = np.isnan(program.row_lower) | np.isnan(program.row_upper)
    broken[program.matrix.tocoo().row[~np.isfinite(program.matrix.data)]] = True
    if broken.any():
        raise not_finite(f"model.{rows[broken.argmax()].name}")
    if not (np.isfinite(program.objective).all() and math.isfinite(program.offset)):
        raise not_finite("the objective")

"""From a Pyomo model to matrices, without touching the model.

Pyomo's own compiler drops fixed variables, takes no quadratic rows and cannot be interrupted.
This one reads plain sums directly and leaves every other expression to Pyomo.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.repn import generate_standard_repn
from scipy import sparse

from formulations.checkpoint import checkpoint
from seqmodels.errors import InputError
from seqmodels.programs.backends.program import Program, QuadraticTerm

Linear: TypeAlias = list[tuple[Any, float]]
Quadratic: TypeAlias = list[tuple[Any, Any, float]]

_NUMBERS: frozenset[Any] = frozenset({int, float, np.float64})
_VARIABLES = frozenset({VarData, ScalarVar})
_SUMS = frozenset({numeric_expr.LinearExpression, numeric_expr.SumExpression})
_MONOMIAL = numeric_expr.MonomialTermExpression
_NEGATION, _PRODUCT = numeric_expr.NegationExpression, numeric_expr.ProductExpression
_INEQUALITY, _EQUALITY = relational_expr.InequalityExpression, relational_expr.EqualityExpression
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression, pyo.Param),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}


@dataclass(frozen=True, eq=False)
class Compiled:
    """A program, with the Pyomo variable of each column and the constraint of each row."""

    program: Program
    variables: list[Any]
    constraints: list[Any]
    column_of: dict[int, int]  # by id of the variable
    plain_rows: int  # how many come before the cuts


def compile_model(model: Any, *, cuts: bool = False) -> Compiled:
    """The active part of `model`. With `cuts`, the rows of its block `cuts` come last."""
    check_components(model)
    with PauseGC():
        columns = _Columns(chain(model.show.values(), model.place.values()))
        decisions = len(columns.variables)
        rows: list[Any] = []
        quadratic = {}
        starts, indices, data, lower, upper = [0], [], [], [], []
        plain = list(model.component_data_objects(pyo.Constraint, active=True))
        plain_rows = 0
        for count, constraint in enumerate(chain(plain, _cuts(model) if cuts else ())):
            if count % 4096 == 0:
                checkpoint()
            linear, products, low, high = read_constraint(constraint)
            if low == -math.inf and high == math.inf:
                continue
            if products:
                quadratic[len(rows)] = _merged(products, columns)
            for variable, coefficient in linear:
                column = columns.get(id(variable))
                indices.append(columns.add(variable) if column is None else column)
                data.append(coefficient)
            rows.append(constraint)
            plain_rows += count < len(plain)
            starts.append(len(data))
            lower.append(low)
            upper.append(high)
        objective, offset = _objective(model, columns)
        bounds = np.array([read_variable(variable) for variable in columns.variables])
    matrix = sparse.csr_array((data, indices, starts), (len(rows), len(bounds)), np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    integer = (bounds[:, 2] > 0) | (np.arange(len(bounds)) < decisions)
    sides = np.array(lower, np.float64), np.array(upper, np.float64)
    low, high = np.ascontiguousarray(bounds[:, :2].T)
    program = Program(objective, matrix, *sides, low, high, integer, offset, quadratic)
    _check_numbers(program, rows)
    return Compiled(program, columns.variables, rows, columns, plain_rows)


class _Columns(dict[int, int]):
    """The column of each variable, by its id, in the order met."""

    def __init__(self, first: Iterable[Any]) -> None:
        self.variables: list[Any] = []
        for variable in first:
            self.add(variable)

    def add(self, variable: Any) -> int:
        column = self.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column


def _merged(products: Quadratic, columns: _Columns) -> tuple[QuadraticTerm, ...]:
    terms: dict[tuple[int, int], float] = {}
    for x, y, coefficient in products:
        first, second = sorted((columns.add(x), columns.add(y)))
        terms[first, second] = terms.get((first, second), 0.0) + coefficient
    return tuple(QuadraticTerm(*pair, coefficient) for pair, coefficient in terms.items())


def check_components(model: Any) -> None:
    """Refuse parts that a matrix cannot hold, which would otherwise be ignored."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        name = next(model.component_objects(kind, active=True)).name
        if kind is not pyo.BooleanVar:
            raise InputError(
                f"model.{name} is a {kind.__name__}, which is not supported; "
                "write it as constraints, by hand or with one of Pyomo's transformations"
            )


def _cuts(model: Any) -> Iterator[Any]:
    block = model.component("cuts")
    if block is not None and block.ctype is pyo.Block and not block.active:
        yield from block.component_data_objects(pyo.Constraint)


def _objective(model: Any, columns: _Columns) -> tuple[Any, float]:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives; leave it one")
    linear: Linear = []
    products: Quadratic = []
    factor = 1.0 if objectives[0].sense == pyo.maximize else -1.0
    offset = _collect(objectives[0].expr, factor, linear, products, objectives[0])
    if products:
        raise InputError("the model's objective is not linear; move its products into a constraint")
    where = np.array([columns.add(variable) for variable, _ in linear], np.int64)
    costs = np.bincount(where, [cost for _, cost in linear], len(columns.variables))
    return costs.astype(np.float64), offset


def read_constraint(constraint: Any) -> tuple[Linear, Quadratic, float, float]:
    """Its terms, in which a variable may recur, and the range of their sum."""
    linear: Linear = []
    products: Quadratic = []
    expr = constraint.expr
    kind = expr.__class__
    if kind is _INEQUALITY or kind is _EQUALITY:
        left, right = expr.args
        if left.__class__ in _NUMBERS:  # a number is best left on the other side
            side = left - _collect(right, 1.0, linear, products, constraint)
            return linear, products, side, side if kind is _EQUALITY else math.inf
        side = 0.0 - _collect(left, 1.0, linear, products, constraint)
        side -= _collect(right, -1.0, linear, products, constraint)
        return linear, products, side if kind is _EQUALITY else -math.inf, side
    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    constant = 0.0 if body is None else _collect(body, 1.0, linear, products, constraint)
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return linear, products, low - constant, high - constant


def _collect(expr: Any, factor: float, linear: Linear, products: Quadratic, owner: Any) -> float:
    """Append the terms of factor * expr, and return its constant."""
    constant = 0.0
    for term in expr.args if expr.__class__ in _SUMS else (expr,):
        kind = term.__class__
        if kind in _VARIABLES:
            linear.append((term, factor))
        elif kind is _MONOMIAL and (args := term.args)[0].__class__ in _NUMBERS:
            linear.append((args[1], factor * args[0]))
        elif kind in _NUMBERS:
            constant += factor * term
        elif kind in _SUMS:
            constant += _collect(term, factor, linear, products, owner)
        elif kind is _NEGATION:
            constant += _collect(term.args[0], -factor, linear, products, owner)
        elif kind is _PRODUCT and (args := term.args)[0].__class__ in _NUMBERS:
            constant += _collect(args[1], factor * args[0], linear, products, owner)
        elif kind is ExpressionData and term.expr is not None:
            constant += _collect(term.expr, factor, linear, products, owner)
        else:
            constant += _collect_any(term, factor, linear, products, owner)
    return constant


def _collect_any(
    expr: Any, factor: float, linear: Linear, products: Quadratic, owner: Any
) -> float:
    form = generate_standard_repn(expr, compute_values=True, quadratic=True)
    if form.nonlinear_expr is not None:
        raise InputError(f"model.{owner.name} is neither linear nor quadratic; rewrite it")
    linear += [(x, factor * c) for x, c in zip(form.linear_vars, form.linear_coefs, strict=True)]
    pairs = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
    products += [(x, y, factor * c) for (x, y), c in pairs]
    return float(factor * form.constant)


def read_variable(variable: Any) -> tuple[float, float, bool]:
    """Its range, which is a point if it is fixed, and whether it is whole."""
    low, high = variable.bounds
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"model.{variable.name} is fixed to no value; use fix(VALUE)")
        low, high = max(low, variable.value), min(high, variable.value)
    domain = variable.domain
    whole = domain is pyo.Binary or (domain is not pyo.Reals and variable.is_integer())
    if not (whole or domain is pyo.Reals or variable.is_continuous()):
        raise InputError(f"model.{variable.name} is neither continuous nor integer; make it one")
    return low, high, whole


def _check_numbers(program: Program, rows: list[Any]) -> None:
    broken = np.isnan(program.row_lower) | np.isnan(program.row_upper)
    broken[program.matrix.tocoo().row[~np.isfinite(program.matrix.data)]] = True
    if broken.any() or not np.isfinite(program.objective).all():
        name = f"model.{rows[broken.argmax()].name}" if broken.any() else "the objective"
        raise InputError(f"{name} has a coefficient that is not a finite number; correct it")

"""Reading a Pyomo model's expressions and variables, without touching the model.

Pyomo's own reader drops fixed variables, and adds up a big-M with the small numbers beside it.
This one takes plain sums term by term, and leaves every other expression to Pyomo.
"""

import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import identify_mutable_parameters, numeric_expr, relational_expr
from pyomo.repn import generate_standard_repn

from seqmodels.errors import InputError

_NUMBERS: frozenset[Any] = frozenset({int, float, np.float64})
_VARIABLES = frozenset({VarData, ScalarVar})
_SUMS = frozenset({numeric_expr.LinearExpression, numeric_expr.SumExpression})
_MONOMIAL, _NEGATION = numeric_expr.MonomialTermExpression, numeric_expr.NegationExpression
_PRODUCT, _DIVISION = numeric_expr.ProductExpression, numeric_expr.DivisionExpression
_INEQUALITY, _EQUALITY = relational_expr.InequalityExpression, relational_expr.EqualityExpression
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression, pyo.Param),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
    pyo.BooleanVar,
}


class Terms:
    """The terms of a constraint or objective, as written: a variable may recur.

    A named expression whose id is in `whole`, such as `purchase[i]`, counts as a variable.
    """

    __slots__ = ("_whole", "constants", "linear", "lower", "owner", "products", "upper")

    def __init__(self, owner: Any, whole: Container[int] = ()) -> None:
        self.owner, self._whole = owner, whole
        self.linear: list[tuple[Any, float]] = []
        self.products: list[tuple[Any, Any, float]] = []
        self.constants: list[float] = []
        self.lower, self.upper = -math.inf, math.inf  # of the sum, constants included

    @classmethod
    def of_constraint(cls, constraint: Any, whole: Container[int] = ()) -> "Terms":
        terms, expr = cls(constraint, whole), constraint.expr
        kind = expr.__class__
        if kind is _INEQUALITY or kind is _EQUALITY:
            left, right = expr.args
            if _is_constant(left):  # as Pyomo has it, which settles the sign of the dual
                terms.add(right)
                left = pyo.value(left)
                terms.lower, terms.upper = left, left if kind is _EQUALITY else math.inf
            else:
                terms.add(left)
                terms.add(right, -1.0)
                terms.lower, terms.upper = 0.0 if kind is _EQUALITY else -math.inf, 0.0
            return terms
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms.add(0.0 if body is None else body)
        terms.lower = -math.inf if low is None else low
        terms.upper = math.inf if high is None else high
        return terms

    @classmethod
    def of_objective(cls, model: Any, whole: Container[int] = ()) -> "Terms":
        """The active objective, negated if it is to be minimised."""
        terms = cls(objective := active_objective(model), whole)
        terms.add(objective.expr, 1.0 if objective.sense == pyo.maximize else -1.0)
        if terms.products:
            raise InputError(
                "the model's objective is not linear; move its products into a constraint"
            )
        return terms

    def sides(self) -> tuple[float, float]:
        """The range of the sum without its constants."""
        constant = sum(self.constants) if len(self.constants) < 3 else math.fsum(self.constants)
        if math.isinf(constant):  # as in x <= inf
            low, high = (
                side if math.isinf(side) else -constant for side in (self.lower, self.upper)
            )
            return low, high
        return self.lower - constant, self.upper - constant

    def add(self, expr: Any, factor: float = 1.0) -> None:
        """Append the terms of factor * expr."""
        linear = self.linear
        for term in expr.args if expr.__class__ in _SUMS else (expr,):
            kind = term.__class__
            if kind in _VARIABLES:
                linear.append((term, factor))
            elif kind is _MONOMIAL and (args := term.args)[0].__class__ in _NUMBERS:
                linear.append((args[1], factor * args[0]))
            elif kind in _NUMBERS:
                self.constants.append(factor * term)
            elif kind in _SUMS:
                self.add(term, factor)
            elif kind is _NEGATION:
                self.add(term.args[0], -factor)
            elif kind is _PRODUCT and (args := term.args)[0].__class__ in _NUMBERS:
                self.add(args[1], factor * args[0])
            elif kind is ExpressionData and id(term) in self._whole:
                linear.append((term, factor))
            elif kind is ExpressionData and term.expr is not None:
                self.add(term.expr, factor)
            else:
                self._add_other(term, factor)

    def _add_other(self, expr: Any, factor: float) -> None:
        kind = expr.__class__
        if _is_constant(expr):
            self.constants.append(factor * pyo.value(expr))
        elif expr.is_named_expression_type() and expr.expr is not None:
            self.add(expr.expr, factor)
        elif kind in (_PRODUCT, _MONOMIAL):
            self._add_product(expr.args[0], expr.args[1], factor)
        elif kind is _DIVISION and _is_constant(expr.args[1]) and pyo.value(expr.args[1]):
            self.add(expr.args[0], factor / pyo.value(expr.args[1]))
        else:
            form = generate_standard_repn(expr, compute_values=True, quadratic=True)
            if form.nonlinear_expr is not None:
                raise self._not_quadratic()
            linear = zip(form.linear_vars, form.linear_coefs, strict=True)
            products = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
            self.linear += [(x, factor * c) for x, c in linear]
            self.products += [(x, y, factor * c) for (x, y), c in products]
            self.constants.append(factor * form.constant)

    def _add_product(self, first: Any, second: Any, factor: float) -> None:
        for number, other in (first, second), (second, first):
            if _is_constant(number) or number.is_fixed():
                self.add(other, factor * pyo.value(number))
                return
        left, right = Terms(self.owner, self._whole), Terms(self.owner, self._whole)
        left.add(first, factor)
        right.add(second)
        if left.products or right.products:
            raise self._not_quadratic()
        self.products += [(x, y, a * b) for x, a in left.linear for y, b in right.linear]
        self.linear += [(x, a * b) for x, a in left.linear for b in right.constants]
        self.linear += [(y, a * b) for a in left.constants for y, b in right.linear]
        self.constants += [a * b for a in left.constants for b in right.constants]

    def _not_quadratic(self) -> InputError:
        return InputError(f"model.{self.owner.name} is neither linear nor quadratic; rewrite it")


def _is_constant(expr: Any) -> bool:
    return not (hasattr(expr, "is_potentially_variable") and expr.is_potentially_variable())


def active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives; leave it one "
            "(model.revenue.deactivate() makes way for your own)"
        )
    return objectives[0]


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


def check_components(model: Any) -> None:
    """Refuse parts that a matrix cannot hold, which would otherwise be ignored."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        name = next(model.component_objects(kind, active=True)).name
        raise InputError(
            f"model.{name} is a {kind.__name__}, which is not supported; "
            "write it as constraints, by hand or with one of Pyomo's transformations"
        )
    if any(map(_lacks_a_value, model.component_objects(pyo.Param))):
        for owner, expr in _expressions(model):
            for parameter in identify_mutable_parameters(expr):
                if parameter(exception=False) is None:
                    raise InputError(
                        f"model.{parameter.name}, which model.{owner.name} uses, has no value; "
                        "give it one with set_value(VALUE) or initialize="
                    )


def _lacks_a_value(parameter: Any) -> bool:
    entries = parameter.values() if parameter.is_indexed() else [parameter]
    return bool(parameter.mutable) and any(entry(exception=False) is None for entry in entries)


def _expressions(model: Any) -> Iterator[tuple[Any, Any]]:
    for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        yield part, part.expr
    for variable in model.component_data_objects(pyo.Var):
        yield from ((variable, bound) for bound in (variable.lower, variable.upper))

"""The algebra of a Pyomo model: each component's `doc`, or else its first row in short."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from formulations.data import Instance
from seqmodels.programs.algebra import Algebra, Line

_MOST_TERMS = 3  # of one variable, before they are written as a sum
_LIMITS = {
    "per_stage": "sum_i show[i,k] <= capacity[k]",
    "total": "sum_{i,k} show[i,k] <= total",
    "space": "sum_{i,k} space[i] show[i,k] <= cap",
    "group_per_stage": "sum_{i in g} show[i,k] <= cap[g]",
    "group_total": "sum_{i in g, k} show[i,k] <= cap[g]",
    "required": "sum_k show[i,k] >= 1",
    "pinned": "show[i,pin(i)] = 1",
    "no_holes": "sum_i show[i,k] <= sum_i show[i,k-1]",
}


def algebra_of(title: str, model: Any, data: Instance) -> Algebra:
    """Like components of different blocks make one family."""
    headings = ("maximise", "minimise", "variables", "expressions", "constraints", "cuts")
    sizes: dict[str, Counter[tuple[str, str | None]]] = {name: Counter() for name in headings}
    first: dict[tuple[str, str | None], Any] = {}
    kinds = (pyo.Objective, pyo.Var, pyo.Expression, pyo.Constraint)
    for part in model.component_objects(kinds):
        name = re.sub(r"\[.*?\]", "", part.name)
        doc = part.doc or (_LIMITS.get(name) if name in data.limits.rows else None)
        by_rule = name == "rules" and name in data.limits.rows
        for index, entry in () if part.is_reference() else part.items():
            if heading := _heading(part, entry, name):
                rule = index[0] if isinstance(index, tuple) else index
                family = (f"rules[{rule}]" if by_rule else name, doc)
                sizes[heading][family] += 1
                first.setdefault(family, entry)
    sections = {
        heading: [Line(size, key[0], key[1] or _example(first[key])) for key, size in found.items()]
        for heading, found in sizes.items()
    }
    return Algebra(title, sections)


def _heading(part: Any, entry: Any, name: str) -> str | None:
    if name.startswith("cuts."):
        return "cuts" if part.ctype is pyo.Constraint else None
    if part.ctype in (pyo.Var, pyo.Expression):
        return "variables" if part.ctype is pyo.Var else "expressions"
    if not (entry.active and entry.parent_block().active):
        return None
    if part.ctype is pyo.Objective:
        return "maximise" if entry.sense == pyo.maximize else "minimise"
    return "constraints"


def _example(entry: Any) -> str:
    if entry.is_variable_type():
        whole = "binary" if entry.is_binary() else "integer" if entry.is_integer() else "continuous"
        return whole
    body = entry.expr
    if body is None or not hasattr(entry, "to_bounded_expression"):
        return "" if body is None else _side(body)
    sign = " = " if entry.equality and len(body.args) == 2 else " <= "
    sides = list(map(_side, body.args))
    if len(sides) == 3:  # a range, of which an end may be absent
        ends = (entry.lb, 0, entry.ub)
        sides = [side for side, end in zip(sides, ends, strict=True) if end is not None]
    if sign == " <= " and len(sides) == 2 and entry.ub is None:
        return f"{sides[1]} >= {sides[0]}"
    return sign.join(sides)


def _side(expression: Any) -> str:
    by_name = defaultdict(list)
    for coefficient, term in _terms(expression, 1.0):
        name = term.parent_component().local_name if hasattr(term, "parent_component") else ""
        by_name[name].append((coefficient, term))
    words = []
    for name, terms in by_name.items():
        if len(terms) <= _MOST_TERMS:
            words += [_times(a, getattr(term, "local_name", term)) for a, term in terms]
        elif name:
            words.append(_sum(name, terms))
        else:
            words += [_times(*terms[0]), "+ ..."]
    return " ".join(words).removeprefix("+ ")


def _sum(name: str, terms: list[tuple[float, Any]]) -> str:
    """The indices that vary are summed over, and coefficients that vary are called c."""
    indices = [term.index() for _, term in terms]
    places = zip(*(i if isinstance(i, tuple) else (i,) for i in indices), strict=False)
    index, summed = [], []
    for letter, values in zip("ikjlpq", places, strict=False):
        index.append(letter if len(set(values)) > 1 else str(values[0]))
        summed += [letter] if len(set(values)) > 1 else []
    over, same = ",".join(summed), len({a for a, _ in terms}) == 1
    sign = f"sum_{over}" if len(over) == 1 else f"sum_{{{over}}}" if over else "sum"
    text = f"{sign} {'' if same else f'c[{over}] '}{name}[{','.join(index)}]".replace("[None]", "")
    return _times(terms[0][0] if same else 1.0, text)


def _times(coefficient: float, text: str) -> str:
    size = "" if abs(coefficient) == 1 and text else f"{abs(coefficient):.6g}"
    return " ".join(filter(None, ("-" if coefficient < 0 else "+", size, text)))


def _terms(node: Any, scale: float) -> Iterator[tuple[float, Any]]:
    """Each is a coefficient with a variable, a named expression such as purchase[A], or text."""
    if (number := _number(node)) is not None:
        yield scale * number, ""
    elif not node.is_expression_type() or node.is_named_expression_type():
        yield scale, node
    elif isinstance(node, nodes.SumExpression):
        for part in node.args:
            yield from _terms(part, scale)
    elif isinstance(node, nodes.NegationExpression):
        yield from _terms(node.args[0], -scale)
    elif isinstance(node, nodes.DivisionExpression) and (number := _number(node.args[1])):
        yield from _terms(node.args[0], scale / number)
    elif isinstance(node, nodes.ProductExpression):
        left, right = node.args if _number(node.args[1]) is None else node.args[::-1]
        if (number := _number(left)) is not None:
            yield from _terms(right, scale * number)
        else:
            yield scale, f"({_side(left)}) ({_side(right)})"
    else:
        yield scale, f"{node.getname()}({', '.join(map(_side, node.args))})"


def _number(node: Any) -> float | None:
    if node is None or (
        hasattr(node, "is_potentially_variable") and node.is_potentially_variable()
    ):
        return 0.0 if node is None else None
    return pyo.value(node, exception=False)

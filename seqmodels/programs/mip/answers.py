"""Answers on the Pyomo model: a layout or a fractional solution as values, and duals by name."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr

from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.matrices import Compiled, compile_model
from seqmodels.programs.mip.own_rows import OwnRows, layout_variables
from seqmodels.search import Search

_SPECK = 1e-9


def write_layout(own: OwnRows, search: Search) -> None:
    """Give the variables their values at the best layout. Without one, the layout's have none."""
    model, best = own.formulation.model, search.best
    _assign(layout_variables(model), None if best is None else 0.0)
    if best is None:
        return
    decision = Decision(best.layout, best.prices)
    point = own.verdict(decision).witness.point
    if point is not None:
        for j in np.flatnonzero(~own.settled):
            _assign([own.columns.variables[j]], point[j])
    _assign((part for part, _ in own.settled_by(decision) if part.ctype is pyo.Var), 1.0)
    if point is None or not (own.needs_model or _complete(own)):
        search.note("The model holds the layout, but no solver could work out its probabilities.")


def _complete(own: OwnRows) -> bool:
    """The formulation's own variables, from its own rows at the layout that the model holds."""
    model = own.formulation.model
    compiled = compile_model(model, without=own.changes.constraints)
    program, variables = compiled.program, compiled.columns.variables
    theirs = set(map(id, (*layout_variables(model), *own.changes.variables)))
    is_known = np.array([id(variable) in theirs for variable in variables])
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[is_known] = upper[is_known] = [variables[j].value or 0 for j in np.flatnonzero(is_known)]
    objective = program.objective * (not own.changes.objective)
    fixed = replace(program.linear_part(), objective=objective, lower=lower, upper=upper)
    fixed = replace(fixed, integer=program.is_integer & ~is_known)
    scaled = scaling.without_specks(scaling.scaled(fixed), _SPECK)
    scaled = replace(scaled, objective=scaled.objective / scaling.objective_unit(scaled, None))
    values = run(scaled, settings=Settings(threads=1)).values
    if values is None:
        values = run(scaled, settings=Settings(threads=1, presolve=False)).values
    if values is not None:
        values = np.clip(values * scaling.column_units(fixed), lower, upper)
        values = np.where(program.is_integer, values.round(), values)
    for j in np.flatnonzero(~is_known):
        _assign([variables[j]], None if values is None else values[j])
    return values is not None


def write_relaxation(
    model: Any, compiled: Compiled, values: Floats, duals: Floats | None, search: Search
) -> None:
    """`duals` are those of the program, which maximises. A suffix `model.dual` gets them too."""
    variables = compiled.columns.variables
    for variable, value in zip(variables, values.tolist(), strict=True):
        _assign([variable], value)
    search.fractional = dict(zip(_names(variables), (values + 0.0).tolist(), strict=True))
    if duals is None:
        return
    signed = (duals * (1.0 if search.objective is None else search.objective.sign) + 0.0).tolist()
    search.duals = dict(zip(_names(compiled.constraints), signed, strict=True))
    suffix = model.component("dual")
    if suffix is not None and suffix.ctype is pyo.Suffix and suffix.import_enabled():
        suffix.clear()
        suffix.update(zip(compiled.constraints, signed, strict=True))


def _assign(variables: Iterable[Any], value: float | None) -> None:
    for variable in variables:
        if not variable.fixed:
            variable.set_value(None if value is None else float(value), skip_validation=True)


def _names(parts: Iterable[Any]) -> list[str]:
    """Each part's `name`, which Pyomo is slow to work out one by one."""
    prefixes: dict[int, str] = {}
    names = []
    for part in parts:
        whole = part.parent_component()
        prefix = prefixes.get(id(whole)) or prefixes.setdefault(id(whole), whole.name)
        names.append(prefix if whole is part else prefix + index_repr(part.index()))
    return names

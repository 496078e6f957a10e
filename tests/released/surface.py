"""What a program can rely on, as plain data: names, signatures, flags and Pyomo components."""

import inspect
import re

import pyomo.environ as pyo
import typer.main

import seqmodels as sm
from formulations import blocks
from seqmodels.cli.app import build_app

VARIANTS = ("textbook", "strong", "misocp")
RUNS = {"time_limit": 60, "memory_limit": 2000, "workers": 1}  # of the saved comparison


def parameters(function):
    """Each parameter as [name, kind, whether it is required]."""
    if hasattr(function, "model_rebuild"):  # pydantic sets the signature on first use
        function.model_rebuild()
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    found = [p for p in found if not p.name.startswith("_")]
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [[p.name, p.kind.name, p.default is p.empty and p.kind not in variadic] for p in found]


def attributes(cls):
    """The public fields, properties and methods of a class."""
    ours = [b for b in cls.__mro__ if b.__module__.startswith(("seqmodels", "formulations"))]
    names = [name for base in ours for name in (*vars(base), *inspect.get_annotations(base))]
    return {name for name in names if not name.startswith("_")}


def public_names():
    named = {f"seqmodels.{name}": getattr(sm, name) for name in sm.__all__}
    return named | {f"formulations.blocks.{n}": getattr(blocks, n) for n in blocks.__all__}


def command_line():
    """For each command: its arguments in order, and whether each flag takes a value."""
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {
            "arguments": [p.required for p in command.params if p not in options],
            "flags": {f: not p.is_flag for p in options for f in (*p.opts, *p.secondary_opts)},
        }
    return found


def components(model):
    """Each component that holds something, as `Kind name[types of its index]`."""
    kinds = (pyo.Var, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Block, pyo.Set)
    found = set()
    for part in model.component_objects(kinds):
        name = re.sub(r"\[.*?\]", "[]", part.name)
        for key in part.keys() if part.is_indexed() else [None]:
            index = () if key is None else key if isinstance(key, tuple) else (key,)
            shape = ",".join("text" if isinstance(item, str) else "number" for item in index)
            found.add(f"{part.ctype.__name__} {name}[{shape}]")
    return sorted(found)


def add_rules(model):
    """The rules that the certificate `added-rules.json` assumes."""
    model.apart = pyo.Constraint(expr=model.show["A", 1] + model.show["F", 1] <= 1)
    model.scarce = pyo.Constraint(expr=model.purchase["A"] <= 0.15)
    model.used = pyo.Var(domain=pyo.Binary)
    model.uses = pyo.Constraint(expr=model.show["007", 1] <= model.used)
    model.either = pyo.Constraint(expr=model.used + model.show["É", 1] <= 1)

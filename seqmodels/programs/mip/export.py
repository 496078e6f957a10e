"""A formulation as an LP or MPS file with readable names."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any
from urllib.parse import quote

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from seqmodels.errors import InputError
from seqmodels.io.files import AnyPath, as_path, check_writable, replacing
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.program import Program
from seqmodels.programs.backends.writers import Names, lp_lines, mps_lines
from seqmodels.programs.mip.formulation import Formulation, build
from seqmodels.programs.mip.matrices import compile_model
from seqmodels.programs.mip.terms import active_objective
from seqmodels.programs.mip.variants import DEFAULT, Builder

_LARGEST_COEFFICIENT = 1e9  # beside probabilities, more is beyond any solver's tolerances
_SAFE_WEIGHT, _SAFE_COEFFICIENT, _SAFE_REVENUE = 2e3, 1e5, 1e-3
_LONGEST_NAME = 200  # most readers take 255 characters
_LONGEST_PORTABLE_NAME = 80  # CBC takes 100 in an LP file, and crashes past 160 in MPS
# What an LP reader would take for a number or a keyword.
_MISREAD = re.compile(
    r"[^a-z_]|inf|nan|e[\de]|(e|st|s\.t\.|subject|such|end|free|sos|semis?|bounds?|m(ax|in)(imi[sz]e|imum)?"
    r"|bin(ary|aries)?|gen(erals?)?|int(egers?)?|marker|rhs|ranges?|name|rows|columns)$",
    re.IGNORECASE,
)

_log = logging.getLogger("seqmodels")


def export(
    problem: Problem | Formulation,
    path: AnyPath,
    formulation: str | Builder | None = None,
    *,
    cuts: bool = False,
    portable: bool = False,
) -> None:
    """Write the MIP of a problem, or a Formulation as it stands, to FILE.lp or FILE.mps.

    Variables are named like `show(A,1)`, with unusual characters percent-encoded as in a URL.

    Args:
        problem: a Problem, or a Formulation with whatever was added to it.
        path: its ending chooses the format.
        formulation: for a Problem, as in `formulate`; "strong" by default.
        cuts: include the order and dominance cuts, which are valid only while no rule is added.
        portable: write what CBC and GLPK read rightly: shorter names, no constant in the objective,
            and an MPS file that minimises minus the revenue.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: the format is not known; end the name with .lp or .mps")
    check_writable(path)
    built = _formulation(problem, formulation, cuts)
    compiled = compile_model(built.model, cuts=cuts)
    program, columns = compiled.program, _labels(compiled.columns.variables)
    largest = np.abs(program.matrix.data).max(initial=0.0)
    if largest > _LARGEST_COEFFICIENT:
        raise InputError(
            f"{path}: the model has a coefficient of {largest:.1e}, on which solvers give wrong "
            "answers; narrow the weights, price_levels or big-Ms, or use solve, which guards "
            "against that"
        )
    if portable and program.quadratic:
        raise InputError(f"{path}: CBC and GLPK take no quadratic rows; leave out portable")
    if portable and program.offset:
        program, columns = _with_constant_column(program), [*columns, "constant"]
    negated = portable and suffix == ".mps"
    goal = active_objective(built.model)
    sign = "" if negated == (goal.sense == pyo.minimize) else "minus_"
    longest = _LONGEST_PORTABLE_NAME if portable else _LONGEST_NAME
    objective, *rows = _unique(_labels([goal, *compiled.constraints]), longest)
    names = Names(_unique(columns, longest), rows, sign + objective)
    lines = (
        mps_lines(program, names, minimise=negated)
        if suffix == ".mps"
        else lp_lines(program, names)
    )
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
    if not portable and (cause := _not_portable(program, names, suffix)):
        _log.warning("%s: %s; for those solvers, export with --portable.", path, cause)
    if cause := _hard_numbers(built, largest):
        _log.warning(
            "%s: %s, so a solver's default tolerances may give a wrong answer on this file. "
            "Check its layout with `evaluate`, or use `solve`, which guards against that.",
            path,
            cause,
        )


def _with_constant_column(program: Program) -> Program:
    """Readers differ on the sign of an objective's constant, so it becomes a fixed column."""
    return replace(
        program,
        objective=np.append(program.objective, program.offset),
        matrix=sparse.hstack([program.matrix, np.zeros((len(program.row_lower), 1))], "csr"),
        lower=np.append(program.lower, 1.0),
        upper=np.append(program.upper, 1.0),
        integer=np.append(program.is_integer, False),
        offset=0.0,
    )


def _not_portable(program: Program, names: Names, suffix: str) -> str | None:
    if program.quadratic:
        return None  # it is not for them in any form
    if suffix == ".mps":
        return "CBC would minimise this file, and GLPK refuses its OBJSENSE"
    if program.offset:
        return "CBC and GLPK take no constant in an LP file's objective"
    is_long = max(map(len, [*names.columns, *names.rows])) > _LONGEST_PORTABLE_NAME
    return "some names are too long for CBC, and may be for GLPK" if is_long else None


def _hard_numbers(formulation: Formulation, largest: float) -> str | None:
    data = formulation.data
    weight = max((w for segment in data.segments for w in segment.weight.values()), default=0.0)
    revenue = max((abs(offer.revenue) for offer in data.offers.values()), default=0.0)
    if weight > _SAFE_WEIGHT:
        return f"a weight is {weight:.2g} times the outside weight"
    if largest > _SAFE_COEFFICIENT:
        return f"a coefficient is {largest:.2g}"
    return f"no revenue is above {revenue:.2g}" if 0 < revenue < _SAFE_REVENUE else None


def _formulation(problem: Any, formulation: str | Builder | None, cuts: bool) -> Formulation:
    if isinstance(problem, Problem):
        problem = build(problem, DEFAULT if formulation is None else formulation)
    elif hasattr(problem, "constraints"):
        raise InputError("LP and MPS files cannot hold the cvxpy program; add price_levels")
    elif not isinstance(problem, Formulation):
        raise InputError("export takes a Problem or a Formulation; seqmodels.load reads a file")
    elif formulation is not None:
        raise InputError("a formulation is given twice; leave out the option")
    if cuts and not problem.keeps_cuts(problem.changes()):
        raise InputError("the cuts may remove the optimum of a model with added rules; omit them")
    return problem


def _labels(parts: Iterable[Any]) -> list[str]:
    """Names like `segment(1).view(2).times(A)`."""
    escaped = cache(lambda text: quote(text, safe="@#$", errors="replace").replace("-", "%2D"))
    blocks: dict[int, str] = {}

    def label(part: Any) -> str:
        block, index = part.parent_block(), part.index()
        if block is None:
            return ""
        if id(block) not in blocks:
            blocks[id(block)] = label(block) and f"{label(block)}."
        name = blocks[id(block)] + escaped(part.parent_component().getname().strip("'"))
        if index is None:
            return name
        keys = index if isinstance(index, tuple) else (index,)
        return f"{name}({','.join(escaped(str(key)) for key in keys)})"

    return [f"_{name}" if _MISREAD.match(name) else name for name in map(label, parts)]


def _unique(names: Iterable[str], longest: int) -> list[str]:
    """Overlong names lose their middle, and repeats gain a number."""
    found: dict[str, None] = {}
    head = longest * 3 // 5
    for number, full in enumerate(names):
        name = full if len(full) <= longest else f"{full[:head]}~{full[-head // 2 :]}"
        while name in found:
            name += f"~{number}"
        found[name] = None
    return list(found)

"""A formulation as an LP or MPS file with readable names."""

import logging
import re
from collections.abc import Iterable
from functools import cache
from typing import Any
from urllib.parse import quote

import numpy as np

from seqmodels.errors import InputError
from seqmodels.io.files import AnyPath, as_path, check_writable, replacing
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.writers import Names, lp_lines, mps_lines
from seqmodels.programs.mip.formulation import Formulation, build
from seqmodels.programs.mip.matrices import compile_model
from seqmodels.programs.mip.variants import DEFAULT, Builder

_WRITERS = {".lp": lp_lines, ".mps": mps_lines}
_LARGEST_COEFFICIENT = 1e9  # beside probabilities, more is beyond any solver's tolerances
_SAFE_WEIGHT, _SAFE_REVENUE = 2e3, 1e-3
_LONGEST_NAME = 200  # readers take 255 characters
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
) -> None:
    """Write the MIP of a problem, or a Formulation as it stands, to FILE.lp or FILE.mps.

    Variables are named like `show(A,1)`, with unusual characters percent-encoded as in a URL.
    cuts: include the order and dominance cuts, which are valid only while no rule is added.
    """
    writer = _WRITERS.get(as_path(path).suffix.lower())
    if writer is None:
        raise InputError(f"{path}: the format is not known; end the name with .lp or .mps")
    check_writable(path)
    built = _formulation(problem, formulation, cuts)
    compiled = compile_model(built.model, cuts=cuts)
    program = compiled.program
    largest = np.abs(program.matrix.data).max(initial=0.0)
    if largest > _LARGEST_COEFFICIENT:
        raise InputError(
            f"{path}: the model has a coefficient of {largest:.1e}, on which solvers give wrong "
            "answers; narrow the weights or price_levels, or use solve, which guards against that"
        )
    objective, *rows = _unique(["revenue", *_labels(compiled.constraints)])
    names = Names(_unique(_labels(compiled.variables)), rows, objective)
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in writer(program, names))
    if cause := _hard_numbers(built):
        _log.warning(
            "%s: %s, so a solver's default tolerances may give a wrong answer on this file. "
            "Check its layout with `evaluate`, or use `solve`, which guards against that.",
            path,
            cause,
        )


def _hard_numbers(formulation: Formulation) -> str | None:
    data = formulation.data
    weight = max((w for segment in data.segments for w in segment.weight.values()), default=0.0)
    revenue = max((abs(offer.revenue) for offer in data.offers.values()), default=0.0)
    if weight > _SAFE_WEIGHT:
        return f"a weight is {weight:.2g} times the outside weight"
    return f"no revenue is above {revenue:.2g}" if 0 < revenue < _SAFE_REVENUE else None


def _formulation(problem: Any, formulation: str | Builder | None, cuts: bool) -> Formulation:
    if isinstance(problem, Problem):
        return build(problem, DEFAULT if formulation is None else formulation)
    if not isinstance(problem, Formulation):
        raise InputError("export takes a Problem or a Formulation; seqmodels.load reads a file")
    if formulation is not None:
        raise InputError("a formulation is given twice; leave out the option")
    if cuts and problem.is_restricted():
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


def _unique(names: Iterable[str]) -> list[str]:
    """Overlong names lose their middle, and repeats gain a number."""
    found: dict[str, None] = {}
    for number, full in enumerate(names):
        name = full if len(full) <= _LONGEST_NAME else f"{full[:120]}~{full[-60:]}"
        while name in found:
            name += f"~{number}"
        found[name] = None
    return list(found)

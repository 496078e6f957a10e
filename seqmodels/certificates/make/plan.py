"""The makers of proofs, the order of their turns, and the checking of what they return."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from seqmodels.certificates.check.format import Ceiling, Document
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.verdict import proved_bounds
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof
from seqmodels.errors import InputError, suggest

# A claim stands this far above what was proved, for a machine that adds in another order.
_MARGIN = 1e-12
# Without a time limit, a turn that must leave time for later ones takes its share of this.
_OPEN_ENDED_SECONDS = 600.0


@dataclass(frozen=True)
class Turn:
    kind: str
    make: str  # module:function, within this package
    applies: Callable[[Goal], bool]
    share: float = 1.0  # of the time left
    in_auto: Callable[[Goal], bool] = lambda _: True


def _fixed(goal: Goal) -> bool:
    return not goal.limits.instance.free_prices


def _sequential(instance: Instance) -> list[bool]:
    return [segment.sequential for segment in instance.segments]


def _pages(goal: Goal) -> bool:
    instance = goal.limits.instance
    browses = not any(_sequential(instance)) and not instance.is_cascade
    return _fixed(goal) and browses and goal.search.best is not None


def _stages(goal: Goal) -> bool:
    problem = goal.limits.instance.problem
    one_kind = problem.model.name in ("impatient", "exposure")
    return one_kind and problem.pricing is None and goal.search.best is not None


def _list(goal: Goal) -> bool:
    return _fixed(goal) and goal.limits.instance.is_cascade and goal.search.best is not None


def _no_layout(goal: Goal) -> bool:
    return goal.search.best is None


def _side_rules(goal: Goal) -> bool:
    """Whether there are rules that the frontier sees only in part."""
    return bool(goal.limits.added.rows or goal.limits.groups) or _no_layout(goal)


def _priced(sequential: bool) -> Callable[[Goal], bool]:
    return lambda goal: not _fixed(goal) and _sequential(goal.limits.instance) == [sequential]


TURNS = (
    Turn("contradiction", "linear:contradiction", _no_layout, 0.3),
    Turn("frontier", "slopes:at_root", _fixed, 0.3),
    Turn("frontier", "slopes:trial_tree", _fixed, 0.4),
    Turn("planes", "planes:at_root", _pages, 0.8),
    Turn("arcs", "arcs:at_root", _stages, 0.8),
    Turn("lists", "lists:tree", _list, 0.9),
    Turn("lp", "linear:tree", _fixed, 0.5, in_auto=_side_rules),
    Turn("lp", "linear:pure_tree", _fixed, in_auto=lambda _: False),
    Turn("frontier", "slopes:tree", _fixed),
    Turn("tangent", "pricing:tangent_tree", _priced(sequential=True)),
    Turn("boxes", "pricing:boxes_tree", _priced(sequential=False)),
)
KINDS = ("auto", *dict.fromkeys(turn.kind for turn in TURNS))


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind of certificate {kind!r}; {suggest(kind, KINDS)}")


def improving_proofs(goal: Goal, kind: str = "auto") -> Iterator[Document]:
    """Checked proofs, each better than the last. The first comes however short the time is."""
    turns = _turns(goal, kind)
    with np.errstate(all="ignore"):
        first = Proof.at_root(Ceiling()) if _fixed(goal) else _maker("pricing:at_once")(goal)
        best = _proved(goal, first)
    if best < math.inf:
        yield _document(first, best)
    for turn in turns:
        seconds = goal.remaining()
        if not seconds or best == -math.inf or best <= goal.target:
            return
        if turn is not turns[-1]:
            seconds = turn.share * (_OPEN_ENDED_SECONDS if math.isinf(seconds) else seconds)
        try:
            with np.errstate(all="ignore"):
                proof = _maker(turn.make)(replace(goal, to_beat=best).within(seconds))
                bound = _proved(goal, proof)
        except (OutOfTime, Refusal):
            continue
        if bound < best:
            best = bound
            yield _document(proof, best)


def _turns(goal: Goal, kind: str) -> list[Turn]:
    fitting = [turn for turn in TURNS if turn.applies(goal)]
    if kind == "auto":
        return [turn for turn in fitting if turn.in_auto(goal)]
    chosen = [turn for turn in fitting if turn.kind == kind]
    if not chosen:
        others = ", ".join(dict.fromkeys(turn.kind for turn in fitting))
        raise InputError(f"the kind {kind!r} is not for this problem; use auto, {others}")
    return chosen[-1:] if kind == "lp" else chosen


def _maker(name: str) -> Callable[[Goal], Proof]:
    module, function = name.split(":")
    return getattr(import_module(f"seqmodels.certificates.make.{module}"), function)


def _proved(goal: Goal, proof: Proof) -> float:
    """The highest bound that the checker finds at a leaf; infinite if time runs out first."""
    highest, leaves = -math.inf, 0
    for steps, bounds in proved_bounds(goal.limits, _document(proof, 0.0)):
        highest, leaves = max(highest, float(bounds.max())), leaves + len(steps)
        if not goal.remaining() and 2 * leaves < len(proof.tree):
            return math.inf
    return highest


def _document(proof: Proof, proved: float) -> Document:
    claim = None if proved == -math.inf else proved + _MARGIN * abs(proved)
    return Document(bound=claim, arguments=proof.arguments, tree=proof.tree)

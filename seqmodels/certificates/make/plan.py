"""The makers of proofs, and the order of their turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from seqmodels.certificates.check.format import Ceiling
from seqmodels.certificates.make import linear, pricing, slopes
from seqmodels.certificates.make.proof import Goal, Proof
from seqmodels.errors import InputError, suggest

# A wide gap is quick to certify, and then stands if a narrower one turns out too much to check.
# Each has the most leaves of branch and price, for rules on sales.
_STEPPING_STONES = ((8e-4, 16), (8e-5, 48), (0.0, 150))
_FIRST_SHARE = 0.15  # of the time, for the root of branch and price alone
_FEW_OFFERS, _FEW_IN_A_LIST = 40, 10  # up to so many, a plain tree is often the quickest


@dataclass(frozen=True)
class Turn:
    kind: str
    make: Callable[[Goal], Proof]
    applies: Callable[[Goal], bool]
    share: float = 1.0  # of the time left
    in_auto: Callable[[Goal], bool] = lambda _: True
    least_gap: float = 0.0


def _fixed(goal: Goal) -> bool:
    return not goal.limits.instance.free_prices


def _no_layout(goal: Goal) -> bool:
    return goal.search.best is None


def _side_rules(goal: Goal) -> bool:
    """Whether there are rules that the frontier sees only in part."""
    return bool(goal.limits.rules or goal.limits.groups) or _no_layout(goal)


def _free(goal: Goal) -> bool:
    return not _fixed(goal)


def _concave(goal: Goal) -> bool:
    instance = goal.limits.instance
    return _free(goal) and instance.one_sensitivity is not None and instance.segments[0].sequential


def _varied(goal: Goal) -> bool:
    """Whether free prices have more to them than one sensitivity."""
    pricing = goal.search.market.pricing
    if _fixed(goal) or pricing is None:
        return False
    return _on_sales(goal) or not pricing.uniform or goal.limits.instance.one_sensitivity is None


def _traces(
    kind: str, when: Callable[[Goal], bool] = lambda _: True, first_stone: int = 0
) -> Iterator[Turn]:
    def applies(goal: Goal, gap: float) -> bool:
        from seqmodels.certificates.make.traces import suits  # Numba loads within the limit

        is_needed = not 0 < gap < 2 * goal.search.gap or _on_sales(goal)
        return suits(goal, kind) and when(goal) and is_needed

    def make(goal: Goal, leaves: int) -> Proof:
        from seqmodels.certificates.make import sales, traces

        return sales.prove(goal, kind, leaves) if _on_sales(goal) else traces.prove(goal, kind)

    yield Turn(
        kind, partial(make, leaves=1), lambda g: _on_sales(g) and applies(g, 0), _FIRST_SHARE
    )
    for gap, leaves in _STEPPING_STONES[first_stone:]:
        yield Turn(
            kind, partial(make, leaves=leaves), partial(applies, gap=gap), 0.8, least_gap=gap
        )


def _on_sales(goal: Goal) -> bool:
    return bool((goal.limits.variables.product >= 0).any())


def _one_segment(goal: Goal) -> bool:
    return len(goal.limits.instance.segments) == 1


def _small(goal: Goal) -> bool:
    instance = goal.limits.instance
    return _fixed(goal) and instance.offers <= (
        _FEW_IN_A_LIST if instance.is_cascade else _FEW_OFFERS
    )


TURNS = (
    Turn("contradiction", linear.contradiction, _no_layout, 0.3),
    Turn("frontier", slopes.at_root, _fixed, 0.3),
    Turn("frontier", slopes.trial_tree, _small, 0.4),
    *_traces("ordered", lambda goal: not _on_sales(goal), 1),  # a wide gap costs it nearly as much
    *_traces("pages"),
    *_traces("arcs"),
    *_traces("lists"),
    *_traces("planes", _one_segment),
    *_traces("segments"),
    *_traces("planes", lambda goal: not _one_segment(goal)),
    Turn("lp", linear.tree, _fixed, 0.5, in_auto=_side_rules),
    Turn("lp", linear.pure_tree, _fixed, in_auto=lambda _: False),
    Turn("frontier", slopes.tree, _fixed),
    Turn("frontier", slopes.at_root, _varied, 0.3),
    Turn("tangent", pricing.tangent_tree, _concave, 0.1),
    Turn("boxes", pricing.boxes_tree, _free, in_auto=lambda g: _varied(g) or not _concave(g)),
)
KINDS = ("auto", *dict.fromkeys(turn.kind for turn in TURNS))


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind of certificate {kind!r}; {suggest(kind, KINDS)}")


def first_proof(goal: Goal) -> Proof:
    return Proof.at_root(Ceiling()) if _fixed(goal) else pricing.at_once(goal)


def turns(goal: Goal, kind: str) -> list[Turn]:
    fitting = [turn for turn in TURNS if turn.applies(goal)]
    if kind == "auto":
        return [turn for turn in fitting if turn.in_auto(goal)]
    chosen = [turn for turn in fitting if turn.kind == kind]
    if not chosen:
        others = ", ".join(dict.fromkeys(turn.kind for turn in fitting))
        raise InputError(f"the kind {kind!r} is not for this problem; use auto, {others}")
    return chosen[-1:] if kind == "lp" else chosen

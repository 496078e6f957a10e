"""Walking a trace: a tree, written depth first, whose nodes pass on what they have learnt."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from seqmodels.certificates.check.format import MAX_DEPTH, End, Split, Trace
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.revenue import enclose_revenue
from seqmodels.certificates.check.trace import arcs, lists, mccormick, ordered, segments
from seqmodels.certificates.check.trace.domain import Domain

_STEPS: dict[str, Callable[[Domain, Any], None]] = {
    "caps": mccormick.first_caps,
    "cap": mccormick.lower_cap,
    "planes": mccormick.bound,
    "segments": segments.bound,
    "arcs": arcs.bound,
    "ordered": ordered.bound,
    "lists": lists.bound,
}


def trace_bound(limits: Limits, argument: Trace, nodes: Nodes) -> Floats:
    return np.array([_replay(limits, argument, nodes[at : at + 1]) for at in range(len(nodes))])


def _replay(limits: Limits, trace: Trace, node: Nodes) -> float:
    waiting, highest = [Domain(limits, node, trace.level)], trace.level
    for number, step in enumerate(trace.steps):
        limits.poll()
        try:
            if not 0 < len(waiting) <= MAX_DEPTH:
                raise Refusal(f"the trace is complete before it, or deeper than {MAX_DEPTH}")
            if isinstance(step, Split):
                waiting += waiting.pop().split(step.offer, step.cut)[::-1]
                limits.instance.check_memory(len(waiting) * waiting[-1].matrix.nbytes)
            elif isinstance(step, End):
                highest = max(highest, _final_bound(waiting.pop()))
            elif waiting[-1].is_open:
                _STEPS[step.step](waiting[-1], step)
        except Refusal as refusal:
            raise Refusal(f"steps[{number}]: {refusal}") from None
    if waiting:
        raise Refusal("steps: a branch is missing")
    return highest


def _final_bound(domain: Domain) -> float:
    instance = domain.limits.instance
    if domain.is_open and len(domain.offer) == instance.offers:  # one layout
        return float(np.fmin(domain.bound, enclose_revenue(instance, domain.slot[None]).hi[0]))
    return domain.bound

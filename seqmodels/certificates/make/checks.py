"""What the checker makes of a proof. A trace that is kept while its tree grows is checked once."""

from __future__ import annotations

from collections.abc import Iterable

from seqmodels.certificates.check.format import Argument, Document
from seqmodels.certificates.check.interval import Ints
from seqmodels.certificates.check.leaf import leaf_bounds
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.tree import leaves
from seqmodels.certificates.check.verdict import proved_bounds


class Checks:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        # By argument and ranges of slots. Holding the argument keeps its id from being used again.
        self._known: dict[tuple[int, bytes, bytes], tuple[Argument, float]] = {}

    def proved(self, document: Document) -> float:
        limits, arguments = self._limits, document.arguments
        if not self._known or any(argument.kind != "trace" for argument in arguments):
            return max(float(bounds.max()) for _, bounds in proved_bounds(limits, document))
        walk = leaves(document.tree, limits.first, limits.last, gap=1, arguments=len(arguments))
        return max(self._within(arguments[at], first, last) for _, at, first, last in walk)

    def at_leaf(self, argument: Argument, cuts: Iterable[tuple[int, int, bool]]) -> float:
        """The bound where each of these offers is in a slot below its cut, or is not."""
        first, last = self._limits.first.copy(), self._limits.last.copy()
        for offer, cut, is_below in cuts:
            if is_below:
                last[offer] = min(last[offer], cut - 1)
            else:
                first[offer] = max(first[offer], cut)
        return self._within(argument, first, last)

    def _within(self, argument: Argument, first: Ints, last: Ints) -> float:
        key = id(argument), first.tobytes(), last.tobytes()
        if key not in self._known:
            bounds = leaf_bounds(self._limits, argument, Nodes(first[None], last[None]))
            self._known[key] = argument, float(bounds[0])
        return self._known[key][1]

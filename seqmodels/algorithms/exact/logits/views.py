"""Customers who look and then choose, as a mixture of logits.

A view is a segment together with a number of pages viewed: one logit, with a probability. It earns
R = W / D, where W sums revenue times weight and D sums weight, the outside option's included.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.network import HIDDEN, MOST_ENTRIES, Network
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.sizes import check_size


class Views(NamedTuple):
    revenue: Floats  # by product
    weight: Floats  # by view and product
    share: Floats  # by view
    outside: Floats
    seen: Floats  # by view and bin: the factor on a weight there, 0 if it is not seen
    room: Ints  # by view: the most products that it can see

    @classmethod
    def of(cls, network: Network) -> "Views":
        instance, segments, stage = (
            network.instance,
            network.instance.market.segments,
            network.stage,
        )
        stops = np.array([-s.share * np.diff(s.given_reach, append=0.0) for s in segments])
        segment, last = np.nonzero(stops > 0)
        entries = len(last) * max(instance.size, len(stage))
        check_size("pages x segments x products", entries, MOST_ENTRIES, "use local-search")
        factor = np.ones(len(stage))
        if (given := segments[0].position_factors) is not None:
            factor = np.where(network.position >= 0, given[stage, network.position], 0.0)
        return cls(
            revenue=instance.revenue.copy(),
            weight=instance.weight[segment, :, 0],
            share=stops[segment, last],
            outside=np.array([s.outside for s in segments])[segment, last],
            seen=np.where((stage != HIDDEN) & (stage <= last[:, None]), factor, 0.0),
            room=np.minimum(np.cumsum(instance.constraints.capacity)[last], instance.most_showings),
        )

    def weights(self, network: Network, options: Ints) -> Floats:
        """By view and option: what it adds to D."""
        return self.weight[:, network.product[options]] * self.seen[:, network.arcs.bin[options]]

    def settled(self, domain: Domain) -> tuple[Floats, Floats]:
        """By view, the W and D of the settled products."""
        weights = self.weights(domain.network, domain.shown)
        earned = weights @ self.revenue[domain.network.product[domain.shown]]
        return earned, self.outside + weights.sum(axis=1)

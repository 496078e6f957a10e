"""One kind of customer. Every choice model is one of these, and a mixture is several.

With V_k the weight shown in stages 1..k and L_k the reach of stage k, a showing of weight v in
stage k sells with probability

    L_k v / ((1 + V_{k-1}) (1 + V_k))                   if she buys the first good thing,
    sum over j >= k of (L_j - L_{j+1}) v / (o_j + V_j)  if she looks, then chooses,

where o_j is the outside weight of a customer who views j stages.
"""

from dataclasses import dataclass

import numpy as np

from seqmodels.problem.arrays import Floats, Showings
from seqmodels.problem.reach import Reach


@dataclass(frozen=True, eq=False)
class MarketSegment:
    share: float
    sequential: bool  # buys the first good thing; otherwise looks, then chooses
    weight: Floats  # by product and showing, divided by the first outside weight
    outside: Floats  # by stages viewed, divided likewise: all ones unless it depends on the type
    reach: Reach
    position_factors: Floats | None = None  # by stage and position, padded with zeros

    @property
    def has_types(self) -> bool:
        """Whether the outside weight depends on the number of stages viewed."""
        return bool((self.outside != 1).any())

    @property
    def given_reach(self) -> Floats:
        """The reach of each stage, before the layout has any effect on it."""
        return self.reach.by_stage(len(self.outside))

    def log_weights(self, shown: Showings, attraction: Floats | None) -> Floats:
        """The mean utility of each showing. `attraction` adds to it, by product."""
        weights = self.weight[shown.product, shown.repeat]
        if self.position_factors is not None:
            weights = weights * self.position_factors[shown.stage, shown.position]
        with np.errstate(divide="ignore"):
            logs = np.log(weights)
        return logs if attraction is None else logs + attraction[shown.product]

    def probabilities(self, shown: Showings, attraction: Floats | None = None) -> Floats:
        """The probability that each showing sells. Sums run in logarithms and cannot overflow."""
        logs = self.log_weights(shown, attraction)
        reach = self.reach.of(shown)
        with np.errstate(divide="ignore", over="ignore"):
            seen = np.logaddexp.accumulate(shown.stage_log_sums(logs), axis=1)
            total = np.logaddexp(np.log(self.outside), seen)
            if self.sequential:
                rate = np.log(reach) - total
                rate[:, 1:] -= total[:, :-1]
            else:
                stops = np.maximum(0.0, -np.diff(reach, axis=1, append=0.0))
                rate = np.logaddexp.accumulate((np.log(stops) - total)[:, ::-1], axis=1)[:, ::-1]
        return np.exp(logs + rate.ravel()[shown.cell])

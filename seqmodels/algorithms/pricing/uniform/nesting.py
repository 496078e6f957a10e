"""E[U(X)] with prices alone clairvoyant: the pages must be one layout for every customer.

U is concave in the attraction seen, so each tangent of E[U(X)] bounds every layout. Its linear
part is greatest with the best products in the positions of highest slope times factor. The
Frank-Wolfe iteration moves the point of tangency, and its vertices are good layouts.
"""

import numpy as np

from seqmodels.algorithms.pricing.uniform.placement import Usage, candidates, pinned_layout
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, by_quality, logit_value, stops
from seqmodels.problem.arrays import Floats, Ints, Layout

_ITERATIONS = 200


def nested_bound(scaled: Scaled) -> tuple[float, Layout]:
    """The bound, and the best layout met on the way, which may break pins, groups or space."""
    constraints, products = scaled.constraints, candidates(scaled)
    pinned = np.array(list(constraints.pins), np.int64)
    rest = Usage(constraints, pinned_layout(constraints)).best_addition(scaled.quality, products)
    quality = -np.sort(-np.append(rest, scaled.quality[pinned]))
    page, factor = scaled.positions()
    with np.errstate(divide="ignore"):
        shares = stops(scaled.given_reach)
        log_shares = np.log(shares)

    def vertex(slope: Floats) -> tuple[Ints, Floats]:
        chosen = np.argsort(-(slope[page] + factor), kind="stable")[: len(quality)]
        own = np.full(constraints.stages, -np.inf)
        np.logaddexp.at(own, page[chosen], quality + factor[chosen])
        return chosen, np.logaddexp.accumulate(own)

    best, seen = vertex(np.logaddexp.accumulate(log_shares[::-1])[::-1])
    bound, highest = np.inf, shares @ logit_value(seen - scaled.log_outside)
    for step in range(_ITERATIONS):
        worth = logit_value(seen - scaled.log_outside)
        # The slope of U in the attraction is exp(-1 - U) / (outside weight * (1 + U)).
        slope = log_shares - 1 - worth - np.log1p(worth) - scaled.log_outside
        chosen, ahead = vertex(np.logaddexp.accumulate(slope[::-1])[::-1])
        with np.errstate(over="ignore"):
            rise = np.exp(slope + ahead).sum() - shares @ (worth / (1 + worth))
        bound = min(bound, float(shares @ worth + max(rise, 0.0)))
        if (value := shares @ logit_value(ahead - scaled.log_outside)) > highest:
            best, highest = chosen, value
        if bound <= highest * (1 + scaled.tolerance) or scaled.search.should_stop():
            break
        length = 2 / (step + 3)
        seen = np.logaddexp(seen + np.log1p(-length), ahead + np.log(length))
    ranked = by_quality(scaled.quality, np.append(products, pinned))[: len(best)]
    stages = (ranked[page[best] == k] for k in range(constraints.stages))
    return float(bound), scaled.arranged(tuple(tuple(stage.tolist()) for stage in stages))

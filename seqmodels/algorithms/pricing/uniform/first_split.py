"""A near-optimal answer for impatient customers without limits, before any kernel is compiled.

Divisible products are best shared in proportion to the stages' purchase probabilities, which
leaves a smooth problem in m variables. Its solution is rounded, and gives a tangent bound.
"""

import numpy as np
from scipy.optimize import minimize

from seqmodels.algorithms.pricing.uniform.bisection import best_odds
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, log_sum, logit_value
from seqmodels.algorithms.pricing.uniform.tangent import Stages, joint_bound, log_sales
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_STEP = 1e-30


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    reach, total = scaled.given_reach, log_sum(scaled.quality)
    reach = reach[reach > 0][: len(scaled.quality)]  # the most attractive stages come first
    odds = _relaxed_odds(total, reach)
    scaled.offer_bound(joint_bound(total, reach, odds))
    sales = log_sales(reach, odds)
    lack = np.exp(sales - log_sum(sales))
    members: list[list[int]] = [[] for _ in range(scaled.constraints.stages)]
    for product in np.argsort(-scaled.quality, kind="stable").tolist():
        members[lack.argmax()].append(product)
        lack[lack.argmax()] -= np.exp(scaled.quality[product] - total)
    stages = Stages(scaled, tuple(map(tuple, members)))
    odds = best_odds(stages.attraction, stages.reach)
    scaled.offer(stages.layout, stages.all_margins(odds))


def _relaxed_odds(total: float, reach: Floats) -> Floats:
    one_stage = max(float(logit_value(total)), 1e-100)

    def loss(shares: Floats) -> tuple[float, Floats]:
        """Minus the value and, by a complex step in each variable, its gradient."""
        excess = (shares + 1j * _STEP * np.eye(len(shares))) * one_stage
        after = np.cumprod(1 / (1 + excess), axis=1)
        sales = reach * after * excess
        margin = total + np.log(reach * after**2 * (1 + excess) / sales.sum(axis=1)[:, None])
        value = (sales * margin).sum(axis=1) / one_stage
        return -value[0].real, -value.imag / _STEP

    limits = [(1e-12, None)] * len(reach)
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 40}
    with np.errstate(all="ignore"):  # any point that comes back gives a valid bound
        found = minimize(loss, reach / reach.sum(), jac=True, bounds=limits, options=options)
    return np.asarray(np.log(found.x * one_stage))

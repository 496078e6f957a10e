"""The one-stage policy of Gao et al. for impatient customers, and their neighbourhood search."""

import numpy as np

from seqmodels.algorithms.pricing.uniform.grids import interval_bound
from seqmodels.algorithms.pricing.uniform.impatient import new_state, optimise
from seqmodels.algorithms.pricing.uniform.pages import offer_best_margins
from seqmodels.algorithms.pricing.uniform.placement import with_product
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, log_sum, logit_value
from seqmodels.algorithms.pricing.uniform.start import patient_bound
from seqmodels.problem.arrays import Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def _offer_one_stage(scaled: Scaled) -> Layout:
    stages = scaled.constraints.stages
    layout = (tuple(range(len(scaled.quality))), *[()] * (stages - 1))
    scaled.offer(layout, np.full(stages, 1 + logit_value(log_sum(scaled.quality))))
    scaled.search.guarantee = "at least 87.8% of the optimum"
    return layout


def run_one_stage(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    _offer_one_stage(scaled)
    scaled.offer_bound(patient_bound(log_sum(scaled.quality)))


def run(problem: Problem, search: Search, grid_step: float = 0.001) -> None:
    scaled = Scaled(search)
    layout, total = _offer_one_stage(scaled), log_sum(scaled.quality)
    search.stats["start_revenue"], search.stats["moves"] = search.revenue, 0
    search.stats["closed_form_bound"] = patient_bound(total) / scaled.beta
    scaled.offer_bound(interval_bound(total, scaled.given_reach, grid_step, search.should_stop))
    while (moved := _best_move(scaled, layout)) is not None:
        layout = moved
        offer_best_margins(scaled, layout)
        search.stats["moves"] += 1


def _best_move(scaled: Scaled, layout: Layout) -> Layout | None:
    """The best layout with one product in another stage, if it is better than this one."""
    reach, state, attraction = scaled.given_reach, new_state(len(layout)), scaled.attraction(layout)
    best, choice = optimise(attraction, reach, state) * (1 + 1e-11), None
    for home, stage in enumerate(layout):
        for product in stage:
            if scaled.search.should_stop():
                return None
            others = tuple(each for each in stage if each != product)
            left = log_sum(scaled.quality[list(others)])
            for away in (k for k in range(len(layout)) if k != home):
                trial = attraction.copy()
                trial[home], trial[away] = left, np.logaddexp(trial[away], scaled.quality[product])
                if (value := optimise(trial, reach, state)) > best:
                    rest = (*layout[:home], others, *layout[home + 1 :])
                    best, choice = value, with_product(rest, product, away)
    return choice

"""ACME (Tang, "Assortment Optimization with Repeated Exposures and Product-dependent Patience
Cost"): the better of the best single stage and the best layout that keeps a share rho browsing.
"""

import math

import numpy as np

from seqmodels.algorithms.published.acme_program import PatientProblem
from seqmodels.algorithms.published.guarantees import attempt, promise
from seqmodels.algorithms.published.impatient import offer_one_stage
from seqmodels.errors import InputError
from seqmodels.problem.market import Market
from seqmodels.problem.patience import Survival
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

RHOS = (0.5, 0.75, 0.25, 0.1)
_MOST_LAYOUTS = 1e10
_MOST_SCHEDULES = 5_000


def run(problem: Problem, search: Search, epsilon: float = 0.1, rho: float | None = None) -> None:
    first, *others = RHOS if rho is None else (rho,)
    program = PatientProblem.at(problem.market, first)
    if excess := _too_large(program):
        raise InputError(
            f"the method 'acme' is exponential in the stages, and would search {excess}; "
            "use auto or local-search, or give a larger rho"
        )
    with attempt(search):
        offer_one_stage(search)
        search.offer(program.solve(epsilon, search.should_stop))
        promise(search, (1 - epsilon) * first * (1 - first) / 2, _unmet_condition(problem.market))
        for other in others:
            program = PatientProblem.at(problem.market, other)
            if not _too_large(program):
                search.offer(program.solve(epsilon, search.should_stop))


def _too_large(program: PatientProblem) -> str | None:
    from scipy.special import comb

    capacity, total = program.constraints.capacity, program.total
    sizes = range(min(program.constraints.max_showings, total) + 1)
    if sum(math.comb(len(capacity), size) for size in sizes) > _MOST_SCHEDULES:
        return f"more than {_MOST_SCHEDULES:,} schedules for each product"
    ways = np.ones(1)  # to fill the stages so far, by the number of showings
    with np.errstate(over="ignore", invalid="ignore"):
        for room in np.minimum(capacity, total):
            ways = np.convolve(ways, comb(program.size, np.arange(room + 1)))[: total + 1]
    layouts = np.nan_to_num(ways.sum(), nan=math.inf)
    return f"up to {layouts:.0e} layouts" if layouts > _MOST_LAYOUTS else None


def _unmet_condition(market: Market) -> str | None:
    """The proof moves the best layout's late stages to the front, to fit and earn no less there."""
    (segment,) = market.segments
    if (np.diff(segment.weight[market.revenue > 0], axis=1) > 0).any():
        return "a product's weight rises with a further showing"
    if (np.diff(market.constraints.capacity) > 0).any():
        return "a stage has more room than the one before it"
    if not is_new_better_than_used(segment.reach.survival()):
        return "patience breaks F(a + b) <= F(a) F(b)"
    return None


def is_new_better_than_used(survival: Survival) -> bool:
    """Whether F(a + b) <= F(a) F(b) for all a and b, as for exponential and uniform patience.

    Only steps can break it, and most easily where a and b have each just passed one.
    """
    past = np.nextafter(survival.steps * (1 + BOUND_ROUNDING), np.inf)
    left = survival.at(past)
    return all(
        (survival.at(effort + past) <= share * left + BOUND_ROUNDING).all()
        for effort, share in zip(past, left, strict=True)
    )

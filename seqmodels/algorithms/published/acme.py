"""ACME (Tang, "Assortment Optimization with Repeated Exposures and Product-dependent Patience
Cost"): the better of the best single stage and the best layout that keeps a share rho browsing.
"""

from __future__ import annotations

import math

import numpy as np

from seqmodels.algorithms.published import record
from seqmodels.algorithms.published.exposure_program import PatientProblem
from seqmodels.algorithms.published.fronts import most_that_fit
from seqmodels.algorithms.published.impatient import offer_one_stage
from seqmodels.algorithms.published.sizes import exposure_layouts
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Ints
from seqmodels.problem.market import Market
from seqmodels.problem.patience import DiscretePatience, Patience
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import EffortReach
from seqmodels.search import Search

RHOS = (0.5, 0.75, 0.25, 0.1)
_MOST_LAYOUTS = 1e10
_MOST_SCHEDULES = 5_000


def run(problem: Problem, search: Search, epsilon: float = 0.1, rho: float | None = None) -> None:
    market = problem.market
    useful = np.flatnonzero((market.revenue > 0) & market.segments[0].weight.any(axis=1))
    index = useful[np.argsort(-market.revenue[useful], kind="stable")]
    first, *others = RHOS if rho is None else (rho,)
    program = patient_problem(market, index, first)
    if excess := _too_large(program):
        raise InputError(
            f"the method 'acme' is exponential in the stages, and would search {excess}; "
            "use auto or local-search, or give a larger rho"
        )
    with record.attempt(search):
        offer_one_stage(search)
        record.offer(search, program.solve(epsilon, search.should_stop), index)
        if fault := _unmet_condition(market):
            record.withhold(search, fault)
        else:
            record.promise(search, (1 - epsilon) * first * (1 - first) / 2)
        for other in others:
            program = patient_problem(market, index, other)
            if not _too_large(program):
                record.offer(search, program.solve(epsilon, search.should_stop), index)


def patient_problem(market: Market, index: Ints, rho: float) -> PatientProblem:
    """Problem P.1 on the products of `index`, which must be in falling order of revenue."""
    (segment,), rules = market.segments, market.constraints
    assert isinstance(segment.reach, EffortReach)
    effort = segment.reach.effort[index]
    showings = np.repeat(effort, rules.max_showings)
    budget = _budget(segment.reach.patience, rho, 2 * float(showings.sum()))
    budget *= 1 + 5e-13  # so that efforts which sum to it exactly fit, however the sum is rounded
    total = min(rules.total, most_that_fit(showings, budget))
    weight = segment.weight[index, : rules.max_showings]
    return PatientProblem(market.revenue[index], weight, effort, rules.capacity, total, budget)


def _budget(patience: Patience, rho: float, ample: float) -> float:
    """The most effort, up to `ample`, that a share rho will spend. Survival may have steps."""
    low, high = 0.0, ample
    while low < (middle := (low + high) / 2) < high:
        enough = patience.survival(np.array([middle]))[0] >= rho
        low, high = (middle, high) if enough else (low, middle)
    return low


def _too_large(program: PatientProblem) -> str | None:
    stages, most = len(program.capacity), min(program.weight.shape[1], program.total)
    if sum(math.comb(stages, size) for size in range(most + 1)) > _MOST_SCHEDULES:
        return f"more than {_MOST_SCHEDULES:,} schedules for each product"
    layouts = exposure_layouts(len(program.revenue), program.capacity, program.total)
    return f"up to {layouts:.0e} layouts" if layouts > _MOST_LAYOUTS else None


def _unmet_condition(market: Market) -> str | None:
    """The proof moves the late stages of the best layout to the front, where they must fit
    and earn no less.
    """
    (segment,) = market.segments
    assert isinstance(segment.reach, EffortReach)
    if (np.diff(segment.weight[market.revenue > 0], axis=1) > 0).any():
        return "a product's weight rises with a further showing"
    if (np.diff(market.constraints.capacity) > 0).any():
        return "a stage has more room than the one before it"
    if not wears_out(segment.reach.patience):
        return "patience breaks F(a + b) <= F(a) F(b)"
    return None


def wears_out(patience: Patience) -> bool:
    """Whether F(a + b) <= F(a) F(b) for all a and b, as for exponential and uniform patience.

    For steps it is hardest to meet where a and b have each just passed one.
    """
    if not isinstance(patience, DiscretePatience):
        return patience.distribution in ("exponential", "uniform")
    past = np.nextafter(patience.steps()[0] * (1 + 1e-12), np.inf)
    left = patience.survival(past)
    return all(
        (patience.survival(effort + past) <= share * left + 1e-12).all()
        for effort, share in zip(past, left, strict=True)
    )

"""Choosing the page size and scoring a model on sessions that it was not fitted to.

The procedure is from Section 6.1 of Gao, Ma, Chen, Gallego, Li, Rusmevichientong and Topaloglu,
"Multinomial Logit Model with Impatient Customers".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqmodels.estimation.blocks import Block
from seqmodels.estimation.estimates import HeldOut, Score
from seqmodels.estimation.families import MNL, Family
from seqmodels.estimation.maximum import Objective
from seqmodels.estimation.sample import Estimate, Sample

_HITS = (1, 2, 3)
_LEAST_PENALTY = 0.01


@dataclass(frozen=True)
class Validation:
    """The page size chosen, its fit to the training sessions, and that fit's scores."""

    page_size: int | None
    estimate: Estimate
    held_out: HeldOut


def validate(
    sample: Sample, family: Family, page_sizes: Sequence[int], penalty: float, start: Estimate
) -> Validation:
    """Fit each page size, keep the best on the validation part, and score it on the test part."""
    # A part of the log may lack what the whole has: a purchase on the last page, or of a rare
    # category. The prior and the penalty keep such a purchase from scoring minus infinity.
    objective = Objective(max(penalty, _LEAST_PENALTY), prior=1, tolerance=1e-3)
    choosing = len(page_sizes) > 1
    training = sample.training if choosing else sample.training + sample.validation
    estimate = mnl = sample.estimate(MNL, None, training, objective, start)
    fits: dict[int | None, Estimate] = {}
    coarsest_first: list[int | None] = [*sorted(page_sizes, reverse=True)]
    for size in coarsest_first or [None]:
        estimate = fits[size] = sample.estimate(family, size, training, objective, estimate)
    by_size = {
        size: fits[size].likelihood.on(sample.validation).value(fits[size].maximum.parameters)
        for size in (page_sizes if choosing else ())
    }
    best = max(by_size, key=by_size.__getitem__) if choosing else next(iter(fits))
    held_out = HeldOut(
        sessions=sum(block.sessions for block in sample.test),
        purchases=sum(len(block.buyers) for block in sample.test),
        model=_score(fits[best], sample.test),
        mnl=_score(mnl, sample.test),
        page_sizes=by_size,
    )
    return Validation(best, fits[best], held_out)


def _score(estimate: Estimate, blocks: Sequence[Block]) -> Score:
    likelihood, parameters = estimate.likelihood.on(blocks), estimate.maximum.parameters
    hits = []
    for block, chance in zip(blocks, likelihood.probabilities(parameters), strict=True):
        purchased = np.zeros(block.sessions)
        purchased[block.buyers] = chance[block.bought]
        level = np.isclose(chance, purchased[block.session], rtol=1e-12, atol=0)
        ahead = ~level & (chance > purchased[block.session])
        above, tied = (np.bincount(block.session, flag)[block.buyers] for flag in (ahead, level))
        # A tie counts as it would on average if it were broken at random.
        hits.append(((np.array(_HITS)[:, None] - above) / tied).clip(0, 1))
    rates = np.hstack(hits).mean(axis=1)
    return Score(likelihood.value(parameters), dict(zip(_HITS, rates.tolist(), strict=True)))

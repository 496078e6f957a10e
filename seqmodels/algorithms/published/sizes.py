"""How much work a scheme would be, estimated before any is done. Nothing heavy is imported."""

import math
from fractions import Fraction

import numpy as np

from seqmodels.problem.arrays import Floats
from seqmodels.tolerances import LAST_DIGITS

MOST_UNITS = 10**9


def common_unit(weights: Floats) -> float | None:
    """A number of which every weight is a whole multiple, at most a billion times, or None."""
    heaviest, units = float(weights.max(initial=0)), 1
    for share in np.unique(weights[weights > 0] / heaviest).tolist():
        fraction = Fraction(share).limit_denominator(10**7)
        units = math.lcm(units, fraction.denominator)
        if units > MOST_UNITS or not math.isclose(fraction, share, rel_tol=LAST_DIGITS / 2):
            return None
    return heaviest / units


def count_candidates(products: int, most: int) -> float:
    """About how many candidates Lemma N.1 gives: pairs that cross, times runs through each."""
    most = min(most, products)
    return products**2 * most * (1 + most * (1 - most / (1.2 * max(products, 1)))) / 20

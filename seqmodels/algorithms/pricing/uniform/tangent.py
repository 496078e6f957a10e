"""What any prices for impatient customers prove, whichever solver found them.

Prices are given as odds: log(t_k - 1), where stage k divides the no-purchase probability by t_k.
Any odds are exactly optimal for some attractions. The best value is concave in the attractions,
so its tangent plane there bounds the value of all others.
"""

import numpy as np

from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.problem.arrays import Floats, Ints, Layout


def log_sales(reach: Floats, odds: Floats) -> Floats:
    """The logarithm of each stage's purchase probability."""
    return np.asarray(np.log(reach) + odds - np.cumsum(np.logaddexp(0, odds)))


def log_weights(odds: Floats) -> Floats:
    growth = np.logaddexp(0, odds)
    return np.asarray(odds + np.cumsum(growth) - growth)


def stationary_margins(reach: Floats, odds: Floats) -> Floats:
    """The margins that the first-order conditions ask for at these odds."""
    excess = np.exp(odds)
    terms = reach * (excess + excess / (1 + excess))
    later = np.append(np.cumsum(terms[::-1])[::-1][1:], 0.0)
    return np.asarray(1 + excess + later / reach)


def _tangent(reach: Floats, odds: Floats) -> tuple[float, Floats]:
    """The plane's height at no attraction, and the logarithm of its slope in each stage's."""
    margin, sales = stationary_margins(reach, odds), log_sales(reach, odds)
    return float(np.exp(sales) @ (margin - 1)), sales - log_weights(odds) - margin


def joint_bound(log_total: float, reach: Floats, odds: Floats) -> float:
    """A bound for every way to share this total attraction among the stages."""
    with np.errstate(over="ignore", invalid="ignore"):
        height, slope = _tangent(reach, odds)
        return height + float(np.exp(slope.max() + log_total))


class Stages:
    """The stages of a fixed layout that are reached and not empty: all that a solver sees."""

    def __init__(self, scaled: Scaled, layout: Layout) -> None:
        self.scaled, self.layout = scaled, layout
        attraction, reach = scaled.attraction(layout), scaled.given_reach
        self.kept: Ints = np.flatnonzero((attraction > -np.inf) & (reach > 0))
        self.attraction, self.reach = attraction[self.kept], reach[self.kept]

    def margins(self, odds: Floats) -> Floats:
        return self.attraction - log_weights(odds)

    def all_margins(self, odds: Floats) -> Floats:
        """One for each stage of the layout; 1 where it makes no difference."""
        margin = np.ones(len(self.layout))
        margin[self.kept] = self.margins(odds)
        return margin

    def bound(self, odds: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            height, slope = _tangent(self.reach, odds)
            return height + float(np.exp(slope + self.attraction).sum())

    def offer(self, odds: Floats) -> None:
        self.scaled.offer(self.layout, self.all_margins(odds))
        self.scaled.offer_bound(self.bound(odds) if len(odds) else 0.0)

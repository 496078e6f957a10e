"""NEST and TRUNC for a choice model that the user supplies."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol, cast

import numpy as np

from seqmodels.algorithms.published import guarantees
from seqmodels.errors import InputError, suggest
from seqmodels.problem.arrays import Floats
from seqmodels.problem.models import Framing
from seqmodels.tolerances import OWN_BOUND_SLACK, SHARE_TOLERANCE

Assortment = tuple[Any, ...]

_METHODS = ("nest", "trunc")
_MOST_SUBSETS = 200_000
_MOST_REMOVALS = 60


class Choice(Protocol):
    """How a customer who has viewed some pages chooses among the products on them.

    It may also have `best_assortment(most, pages)`, which returns the ids of at most `most`
    products that earn most from that customer. Without it, every subset is tried.
    """

    def probabilities(self, offered: Assortment, pages: int) -> Sequence[float]:
        """The chance that she buys each offered product, in the order given.

        Args:
            offered: the ids of the products on the pages that she viewed.
            pages: how many she viewed.
        """


@dataclass(frozen=True)
class Framed:
    """Pages of ids, their expected revenue, the bound E[U(X)] and any guarantee that holds."""

    stages: list[list[Any]]
    revenue: float
    bound: float
    guarantee: str | None

    @property
    def gap(self) -> float:
        return (self.bound - self.revenue) / self.bound if self.bound else 0.0


def frame(
    choice: Choice,
    revenue: Mapping[Any, float],
    reach: Sequence[float],
    per_stage: int,
    method: str = "nest",
    accuracy: float = 1.0,
) -> Framed:
    """Lay out pages by NEST or TRUNC for customers who choose by your own model.

    Args:
        choice: your model, which follows the protocol `Choice`.
        revenue: what a sale earns, by product id; a pandas Series will do.
        reach: for each page k, the probability of viewing at least k pages.
        per_stage: how many products a page holds.
        method: "nest" or "trunc".
        accuracy: the share of the optimum that `choice.best_assortment` is sure to reach.
    """
    _check_settings(choice, per_stage, method, accuracy)
    viewed = np.array(Framing(reach=cast(Any, reach)).reach, dtype=np.float64)
    customers = _Customers(choice, _checked_revenue(revenue), int(per_stage))
    depths = range(1, len(viewed) + 1)
    # The deepest goes first: it is the one that may be too large to enumerate.
    best = [customers.best_assortment(pages) for pages in reversed(depths)][::-1]
    optima = np.array([customers.value(*pair) for pair in zip(best, depths, strict=True)])
    optima /= accuracy
    if method == "nest":
        best = [customers.nested(*pair) for pair in zip(best, depths, strict=True)]
    shares = -np.diff(viewed, append=0.0)
    earned = [float(shares @ customers.by_depth(order, optima)) for order in best]
    order, value = best[int(np.argmax(earned))], max(earned)
    bound = max(float(shares @ optima), value)
    return Framed(
        stages=[list(order[(page - 1) * per_stage : page * per_stage]) for page in depths],
        revenue=value,
        bound=bound,
        guarantee=_guarantee(method, viewed, accuracy, value, bound),
    )


def _guarantee(
    method: str, reach: Floats, accuracy: float, revenue: float, bound: float
) -> str | None:
    """A1, B1 and B2 speak of every assortment and cannot be checked, but what they imply can."""
    for applies, ratio in (
        (method == "nest" and guarantees.is_nbue(reach), guarantees.NEST_RATIO),
        (guarantees.has_rising_failure_rate(reach), guarantees.TRUNC_RATIO),
    ):
        if applies and revenue >= accuracy * ratio * bound:
            return guarantees.guarantee_text(accuracy * ratio)
    return None


@dataclass(frozen=True)
class _Customers:
    """The user's model, with every answer checked."""

    choice: Choice
    revenue: dict[Any, float]
    per_stage: int

    def contributions(self, offered: Assortment, pages: int) -> Floats:
        if not offered:
            return np.zeros(0)
        answer = self.choice.probabilities(offered, pages)
        try:
            chance = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            chance = np.full(len(offered), np.nan)
        is_listed = chance.shape == (len(offered),)
        if not (is_listed and chance.min() >= 0 and chance.sum() <= 1 + SHARE_TOLERANCE):
            raise InputError(
                f"probabilities({offered!r}, {pages}) gave {answer!r}; return a list with one "
                "number for each product offered, none negative, that sum to at most 1"
            )
        return chance * np.array([self.revenue[product] for product in offered])

    def value(self, offered: Assortment, pages: int) -> float:
        return float(self.contributions(offered, pages).sum())

    def best_assortment(self, pages: int) -> Assortment:
        most = min(pages * self.per_stage, len(self.revenue))
        if not hasattr(self.choice, "best_assortment"):
            return self._best_subset(most, pages)
        chosen = tuple(self.choice.best_assortment(most, pages))
        if not len(chosen) == len(self.revenue.keys() & chosen) <= most:
            raise InputError(
                f"best_assortment({most}, {pages}) gave {chosen!r}; "
                f"return at most {most} different ids, all of them in `revenue`"
            )
        return chosen

    def _best_subset(self, most: int, pages: int) -> Assortment:
        counts = itertools.accumulate(math.comb(len(self.revenue), k) for k in range(most + 1))
        if any(count > _MOST_SUBSETS for count in counts):
            raise InputError(
                f"there are more than {_MOST_SUBSETS:,} assortments to try; "
                "give the choice model a method best_assortment(most, pages)"
            )
        subsets = (itertools.combinations(self.revenue, size) for size in range(most + 1))
        return max(itertools.chain(*subsets), key=lambda subset: self.value(subset, pages))

    def nested(self, offered: Assortment, pages: int) -> Assortment:
        """Send back the product whose loss is felt least, until one page is left.

        From a long list the least contribution goes, which Lemma 1 allows and one call finds.
        """
        front, back = list(offered), []
        while len(front) > self.per_stage:
            if len(front) > _MOST_REMOVALS:
                left = (-self.contributions(tuple(front), pages)).tolist()
            else:
                left = [self.value((*front[:k], *front[k + 1 :]), pages) for k in range(len(front))]
            back.append(front.pop(int(np.argmax(left))))
        return (*front, *reversed(back))

    def by_depth(self, order: Assortment, optima: Floats) -> list[float]:
        """What the products, filling pages in this order, earn at each number of pages viewed."""
        values = []
        for pages, optimum in enumerate(optima, start=1):
            seen = order[: pages * self.per_stage]
            values.append(self.value(seen, pages))
            if max(values[-1], 0) > optimum + OWN_BOUND_SLACK * abs(optimum):
                raise InputError(
                    f"best_assortment for {pages} pages is beaten by {seen!r} or by showing "
                    "nothing; correct it, or give a lower accuracy"
                )
        return values


def _check_settings(choice: object, per_stage: object, method: str, accuracy: object) -> None:
    if not callable(getattr(choice, "probabilities", None)):
        raise InputError("the choice model has no method probabilities(offered, pages); add one")
    if not isinstance(per_stage, Integral) or int(per_stage) < 1:
        raise InputError(f"per_stage is {per_stage!r}; give a whole number of at least 1")
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r}; {suggest(method, _METHODS)}")
    if not isinstance(accuracy, Real) or not 0 < float(accuracy) <= 1:
        raise InputError(f"accuracy is {accuracy!r}; give a number above 0 and at most 1")


def _checked_revenue(revenue: Mapping[Any, float]) -> dict[Any, float]:
    if not hasattr(revenue, "items"):
        raise InputError("revenue: give a dict or Series from product id to revenue")
    checked: dict[Any, float] = {}
    for product, value in revenue.items():
        if product in checked or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"revenue of {product!r}: give one finite number for each id")
        checked[product] = float(value)
    return checked

"""The options of the families: each means the same wherever it appears."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from seqmodels.errors import InputError
from seqmodels.experiments.families.browsing import PATIENCE_DISTRIBUTIONS, SEGMENT_MODELS
from seqmodels.experiments.families.logs import LOG_MODELS
from seqmodels.experiments.families.reach import PAGE_DISTRIBUTIONS

_ACCEPTED_TYPES: dict[type, type] = {int: Integral, float: Real, bool: bool, str: str}


@dataclass(frozen=True)
class Setting:
    """An option: a Python keyword, and a flag with dashes for underscores."""

    kind: type
    help: str
    expected: str
    accepts: Callable[[Any], bool]

    def checked(self, name: str, value: object) -> Any:
        """The value as a plain Python one, or an InputError."""
        right_type = isinstance(value, _ACCEPTED_TYPES[self.kind]) and (
            isinstance(value, bool) == (self.kind is bool)
        )
        if not right_type or not self.accepts(value):
            raise InputError(f"{name}: {value!r} is not allowed; give {self.expected}")
        return self.kind(value)


def _count(help: str, most: int, least: int = 1) -> Setting:
    expected = f"a whole number from {least} to {most:,}"
    return Setting(int, help, expected, lambda value: least <= value <= most)


def _at_least(help: str, least: float) -> Setting:
    expected = f"a finite number of at least {least:g}"
    return Setting(float, help, expected, lambda value: least <= value < math.inf)


def _fraction(help: str) -> Setting:
    return Setting(float, help, "a number above 0 and at most 1", lambda value: 0 < value <= 1)


def _choice(help: str, *choices: str) -> Setting:
    listed = ", ".join(choices)
    return Setting(str, f"{help}: {listed}.", f"one of {listed}", lambda value: value in choices)


SEED = _count("Seed of the random numbers.", 2**63 - 1, least=0)

SETTINGS = {
    "products": _count("Number of products.", 2_000_000),
    "stages": _count("Number of stages: pages, slots or rounds.", 1_000),
    "per_stage": _count("Most products in a stage.", 10_000),
    "total": _count("Most products shown in all.", 2_000_000),
    "space": _at_least("The space limit; by default a quarter of the number of products.", 0),
    "skew": Setting(
        float,
        "P(patience = k) is proportional to exp(skew k); inf for full patience.",
        "a number from -100 to 100, or inf",
        lambda value: abs(value) <= 100 or math.isinf(value),
    ),
    "no_purchase": Setting(
        float,
        "Share who buy nothing when shown every product at once.",
        "a number from 1e-9 to below 1",
        lambda value: 1e-9 <= value < 1,
    ),
    "ordered": Setting(
        bool, "Give dearer products smaller weights.", "True or False", lambda _: True
    ),
    "clusters": _count("Number of clusters of utilities.", 100),
    "spread": _at_least("Standard deviation of utilities within a cluster.", 0),
    "mean_pages": _at_least("Mean number of pages viewed, before the cut at the last.", 1),
    "pages": _choice("Distribution of the pages viewed", *PAGE_DISTRIBUTIONS),
    "position_decay": _fraction("Weight factor of each position relative to the one before."),
    "growth": _choice("How the outside weight grows with pages viewed", "linear", "exponential"),
    "pickiness": _at_least("Rate at which the outside weight grows.", 0),
    "max_exposures": _count("Most showings of one product.", 100),
    "decay": _fraction("Weight of a showing relative to the one before."),
    "patience": _choice("Distribution of the patience budget", *PATIENCE_DISTRIBUTIONS),
    "mean_patience": _at_least("Mean patience budget; a showing costs 1 on average.", 0.01),
    "segments": _count("Number of customer segments.", 10_000),
    "considered": _count("Products that each segment gives weight to.", 2_000_000),
    "outside_weight": _at_least("Weight of buying nothing.", 1e-9),
    "browsing": _choice("The segments' model", *SEGMENT_MODELS),
    "model": _choice("The model behind a log", *LOG_MODELS),
    "sessions": _count("Number of searches in a log.", 100_000_000),
    "page_size": _count("Products on a page of a log.", 10_000),
    "features": _count("Numeric columns of a log.", 1_000, least=0),
    "brands": _count("Values of a log's text column; 0 for no such column.", 1_000, least=0),
}

"""The numbers that a fit finds, as they are saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd
from pydantic import Field, model_validator

from seqmodels.estimation.families import find_family
from seqmodels.estimation.features import CONSTANT, Feature, Missing
from seqmodels.estimation.rows import Columns
from seqmodels.problem.models.base import ReachList
from seqmodels.problem.spec import Count, NonNegative, Number, Spec

# Under this count or this share of sessions with one outcome, a few errors decide the constant.
_HANDFUL, _SLIVER = 10, 0.02


@dataclass(frozen=True)
class Score:
    """How well a model predicts sessions that it was not fitted to."""

    log_likelihood: float
    k_hit: dict[int, float]  # the share of purchases that were among the k likeliest products


@dataclass(frozen=True)
class HeldOut:
    """The test sessions, and the scores of the model and of the MNL on them."""

    sessions: int
    purchases: int
    model: Score
    mnl: Score
    page_sizes: dict[int, float]  # the validation log-likelihood of each size, if one was chosen


class Estimates(Spec):
    """The fields of a `FittedModel`, checked against each other."""

    model: str
    log_likelihood: float
    coefficients: dict[str, Number]
    standard_errors: dict[str, NonNegative | None]
    reach: ReachList
    reach_errors: tuple[NonNegative | None, ...]
    page_size: int | None = Field(ge=1)
    per_stage: Count | None
    continuation: dict[str, Number]
    continuation_errors: dict[str, NonNegative | None]
    held_out: HeldOut | None
    sessions: Count
    purchases: Count
    rows: Count
    warnings: tuple[str, ...]
    columns: Columns
    features: tuple[Feature, ...]
    continuation_features: tuple[Feature, ...]
    missing: Missing
    penalty: NonNegative
    forced_choice: bool = False

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        family = find_family(self.model)
        utility = _terms(self.features) - ({CONSTANT} if self.forced_choice else set())
        continuation = _terms(self.continuation_features) if family.continues else set()
        for key, wanted in {
            "coefficients": utility,
            "standard_errors": utility,
            "continuation": continuation,
            "continuation_errors": continuation,
        }.items():
            for term in sorted(wanted ^ set(getattr(self, key)))[:1]:
                raise ValueError(f"{key} and the features disagree about {term!r}; fit again")
        if len(self.reach_errors) != len(self.reach):
            raise ValueError("reach and reach_errors differ in length; give one for each stage")
        if family.paged != (self.page_size is not None):
            raise ValueError(f"page_size does not suit the {self.model} model; fit again")
        if family.paged != bool(self.per_stage):
            raise ValueError(f"per_stage does not suit the {self.model} model; fit again")
        if family.sequential and self.forced_choice:
            raise ValueError(f"the {self.model} model has no forced choice; fit again")
        return self

    def to_frame(self) -> pd.DataFrame:
        """One row for each parameter, with its `estimate` and `standard_error`."""
        rows = [(n, v, self.standard_errors[n]) for n, v in self.coefficients.items()]
        for name, value in self.continuation.items():
            rows.append((f"continuation: {name}", value, self.continuation_errors[name]))
        if self.page_size:
            for stage, pair in enumerate(zip(self.reach, self.reach_errors, strict=True), start=1):
                rows.append((f"reach of page {stage}", *pair))
        frame = pd.DataFrame(rows, columns=["parameter", "estimate", "standard_error"])
        return frame.set_index("parameter").astype(float)


def constant_notes(sessions: int, purchases: int) -> list[str]:
    """A warning if the constant rests on few sessions of one outcome."""
    without, stake = sessions - purchases, "The constant, and so every revenue and price, rests on"
    if purchases < min(without, _HANDFUL):
        return [f"{stake} the {purchases:,} of {sessions:,} sessions with a purchase."]
    if without < max(_HANDFUL, _SLIVER * sessions):
        return [
            f"{stake} the {without:,} of {sessions:,} sessions with no purchase. If everyone had "
            "to choose, fit with --forced-choice; if some rows stand for buying nothing, fit with "
            "--none-rows."
        ]
    return []


def _terms(features: Sequence[Feature]) -> set[str]:
    return {CONSTANT, *(term for feature in features for term in feature.terms)}

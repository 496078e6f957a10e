"""The choice models. A new one is a file here and an entry in `MODELS`."""

from seqmodels.problem.models.base import ChoiceModel
from seqmodels.problem.models.cascade import Cascade
from seqmodels.problem.models.custom import CustomModel
from seqmodels.problem.models.exposure import Exposure
from seqmodels.problem.models.framing import Framing
from seqmodels.problem.models.impatient import Impatient
from seqmodels.problem.models.mixture import Mixture, Segment

MODELS: dict[str, type[ChoiceModel]] = {
    model.name: model for model in (Impatient, Framing, Cascade, Exposure, Mixture)
}


def is_told_by_keys(model: ChoiceModel) -> bool:
    """Whether a file with the model's name and keys would be read as the same model."""
    kind, parts = MODELS.get(model.name), ("shape", "audiences", "black_box", "tastes")
    return kind is not None and all(getattr(type(model), p) is getattr(kind, p) for p in parts)


__all__ = [
    "MODELS",
    "Cascade",
    "ChoiceModel",
    "CustomModel",
    "Exposure",
    "Framing",
    "Impatient",
    "Mixture",
    "Segment",
]

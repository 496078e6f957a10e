"""The base of every declared value, so that Python calls and files pass the same checks."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from seqmodels.errors import InputError, suggest
from seqmodels.problem.sizes import MAX_MAGNITUDE

# What to give instead, by pydantic's type of error.
_WANTED = {
    "tuple_type": "a list",
    "model_type": "an object with keys and values",
    "dict_type": "an object with keys and values",
    "too_short": "at least one entry",
    "too_long": "at most {max_length:,} entries",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "a number of at least {ge:g}",
    "less_than_equal": "a number of at most {le:g}",
    "float_parsing": "a number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text",
    "string_too_short": "some text",
}


class _PlacedError(InputError):
    """An error that still knows its path of keys, so that an enclosing value can extend it."""

    def __init__(self, cause: str, path: tuple[str | int, ...] = ()) -> None:
        self.cause, self.path = cause, path
        steps = [f" entry {step + 1}" if isinstance(step, int) else f".{step}" for step in path]
        place = "".join(steps).lstrip(". ")
        super().__init__(f"{place}: {cause}" if place else cause)


class Spec(BaseModel):
    """A frozen value whose fields may be given by name or in order."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    keyword_only: ClassVar[tuple[str, ...]] = ()

    def __init__(self, /, *values: Any, **fields: Any) -> None:
        known = sorted(type(self).model_fields, key=lambda name: name in self.keyword_only)
        if len(values) > len(known) or any(name in fields for name in known[: len(values)]):
            raise TypeError(f"{type(self).__name__} takes {', '.join(known)}, each once")
        fields = dict(zip(known, values, strict=False)) | fields
        for name in fields:
            if name not in known:
                raise _PlacedError(f"unknown key {name!r}; {suggest(name, known)}")
        try:
            super().__init__(**{name: _plain(value) for name, value in fields.items()})
        except ValidationError as error:
            raise _explain(error) from None

    def to_dict(self) -> dict[str, Any]:
        """The fields as they stand in a file."""
        return self.model_dump(mode="json", exclude_defaults=True, serialize_as_any=True)


def _plain(value: Any) -> Any:
    """Arrays, series and NumPy scalars as the lists and numbers they hold."""
    return value.tolist() if hasattr(value, "tolist") else value


def _explain(error: ValidationError) -> _PlacedError:
    # A field that takes one number or a list fails once for each form. The deepest failure is
    # the one about the form that was meant.
    first = error.errors()[0]["loc"][:1]
    rivals = [e for e in error.errors() if e["loc"][:1] == first and e["type"] != "too_short"]
    detail = max(rivals or error.errors(), key=lambda e: len(e["loc"]))
    path = tuple(step for step in detail["loc"] if not _is_form_label(step))
    inner = detail.get("ctx", {}).get("error")
    if isinstance(inner, _PlacedError):
        return _PlacedError(inner.cause, path + inner.path)
    if inner is not None:
        return _PlacedError(str(inner), path)
    if detail["type"] == "missing":
        return _PlacedError(f"the key {path[-1]!r} is missing; add it", path[:-1])
    given = detail["input"]
    found = "a list" if isinstance(given, list) and given else repr(str(given)[:60])
    return _PlacedError(f"{_wanted(detail)}, not {found}", path)


def _is_form_label(step: str | int) -> bool:
    return isinstance(step, str) and step.startswith(("function-", "tuple[", "constrained-"))


def _wanted(detail: Mapping[str, Any]) -> str:
    if detail["type"] in _WANTED:
        return "give " + _WANTED[detail["type"]].format(**detail.get("ctx", {}))
    return detail["msg"].replace("Input should be", "give").replace("a valid ", "a ")


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"give a number, not {value}")
    if isinstance(value, int | float) and np.inf > abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"give a number below {MAX_MAGNITUDE:g} in size")
    return value


def as_id(value: Any) -> Any:
    """Ids are text; a whole number stands for its digits."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    numeric = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return str(value) if numeric else value


def _stages(given: Any) -> Any:
    if isinstance(given, str | Mapping) or (
        isinstance(given, list | tuple) and any(isinstance(stage, str | int) for stage in given)
    ):
        raise ValueError('give a list of ids for each stage, as [["A", "C"], ["D"]]')
    return given


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Probability = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Id = Annotated[str, BeforeValidator(as_id)]
Stages = Annotated[tuple[tuple[Id, ...], ...], BeforeValidator(_stages)]

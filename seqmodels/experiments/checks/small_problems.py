"""Synthetic instances small enough to enumerate, and ways to make one smaller still."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from seqmodels.errors import InputError, suggest
from seqmodels.io.instances import parse_instance
from seqmodels.problem.problem import Problem
from seqmodels.problem.spec import Spec

Document: TypeAlias = dict[str, Any]  # an instance as it stands in a file

_SIZES = ((1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (2, 3), (4, 2), (3, 3), (4, 3))
_BY_STAGE = ("reach", "position_factors", "outside_weight", "per_stage")
_OPTIONAL = ("outside_weight", "position_factors")


def small_instances(models: Any, count: int, seed: int) -> Iterator[Document]:
    """`count` instances for each name of a model or problem, from the smallest up."""
    sources, rng = _sources(models), np.random.default_rng(seed)
    for number in range(count):
        products, stages = _SIZES[-1 - (count - 1 - number) * len(_SIZES) // count]
        for source in sources:
            if isinstance(source, str):
                yield _drawn(source, rng, products, stages)
            else:
                yield _part_of(source, rng, products + (products > 3), stages)


def _sources(models: Any) -> list[str | Document]:
    is_list = isinstance(models, Iterable) and not isinstance(models, str | Spec)
    sources: list[str | Document] = []
    for model in (list(models) if is_list else [models] if models else []) or MODEL_KEYS:
        if isinstance(model, Problem):
            sources.append(model.to_dict() | {"model": model.model})
        elif not isinstance(model, str):
            kind = type(model).__name__
            raise InputError(f"models: give names or a Problem with products, not this {kind}")
        elif model in MODEL_KEYS:
            sources.append(model)
        else:
            raise InputError(f"unknown model {model!r}; {suggest(model, MODEL_KEYS)}")
    return sources


def _drawn(model: str, rng: np.random.Generator, products: int, stages: int) -> Document:
    size = min(products, 3) if model == "exposure" else products
    instance: Document = {"model": model, "products": _products(rng, size)}
    instance |= MODEL_KEYS[model](rng, stages) | {"limits": _limits(rng, size, stages)}
    if model in ("impatient", "framing", "cascade") and size < 4 and rng.random() < 0.15:
        instance |= {"price_sensitivity": 0.5, "price_levels": [2.0, 5.0]}
    return instance


def _part_of(whole: Document, rng: np.random.Generator, size: int, stages: int) -> Document:
    """A few products and the first stages. Limits are drawn anew, so that they still bind."""
    shape, rows = whole["model"].shape(), whole["products"]
    if shape.max_showings > 1 or "price_sensitivity" in whole:
        size = min(size, 3)
    rows = [rows[row] for row in sorted(rng.permutation(len(rows))[:size])]
    part: Document = _without(whole, "layout") | {"products": rows, "limits": {}, "rules": []}
    for _ in range(shape.stages - stages):
        part = _shorter(part)
    if len(part.get("price_levels", ())) > 3:
        part["price_levels"] = sorted(rng.choice(part["price_levels"], 3, replace=False).tolist())
    stages, limits = min(stages, shape.stages), whole.get("limits", {})
    first, second = (rows[row]["id"] for row in rng.integers(len(rows), size=2))
    drawn = {
        "per_stage": int(rng.integers(1, 3)),
        "total": int(rng.integers(1, len(rows) + 1)),
        "groups": [
            group | dict.fromkeys(group.keys() - {"by"}, 1) for group in limits.get("groups", ())
        ],
        "require": [first],
        "pin": {second: int(rng.integers(stages)) + 1},
    }
    if "space" in limits:
        drawn["space"] = rng.uniform(0.3, 1) * sum(row["space"] for row in rows)
    part["limits"] = {kind: drawn[kind] for kind in limits}
    for rule in whole.get("rules", ()):
        with suppress(InputError):  # it names a product or a stage that is left out
            parse_instance(longer := part | {"rules": [*part["rules"], rule]})
            part = longer
    return part


def _products(rng: np.random.Generator, size: int) -> list[Document]:
    def draw(low: float, high: float, *oddities: float) -> float:
        odd = oddities and rng.random() < 0.12
        return float(rng.choice(oddities) if odd else round(rng.uniform(low, high), 1))

    return [
        {
            "id": chr(ord("A") + number),
            "revenue": draw(1, 10, 0, -2, 5),
            "weight": draw(0.1, 3, 0, 0.01, 1, 50),
            "weight_b": draw(0.1, 3, 0, 50),
            "utility": draw(0, 3),
            "continuation": draw(0.1, 0.9, 0, 1),
            "effort": draw(0.2, 1.5, 0),
            "space": draw(0.2, 1.5, 0),
            "brand": "xy"[rng.integers(2)],
        }
        for number in range(size)
    ]


def _reach(rng: np.random.Generator, stages: int) -> list[float]:
    return [1.0, *sorted(rng.random(stages - 1).round(1).tolist(), reverse=True)]


def _framing(rng: np.random.Generator, stages: int) -> Document:
    keys: Document = {"reach": _reach(rng, stages)}
    if rng.random() < 0.25:
        keys["outside_weight"] = rng.uniform(0.5, 3, stages).round(1).tolist()
    if rng.random() < 0.2:
        keys["position_factors"] = rng.uniform(0.2, 1.2, (stages, 2)).round(1).tolist()
    return keys


def _exposure(rng: np.random.Generator, stages: int) -> Document:
    patience = (
        {"distribution": "exponential", "mean": 2},
        {"distribution": "uniform", "max": 2},
        {"distribution": "discrete", "values": [0.7, 2], "probabilities": [0.4, 0.6]},
    )[rng.integers(3)]
    return {"stages": stages, "max_exposures": 2, "decay": 0.6, "patience": patience}


def _mixture(rng: np.random.Generator, stages: int) -> Document:
    kinds = rng.choice(["impatient", "framing"], 2).tolist()
    segments = [
        {"share": share, "model": kind, "reach": _reach(rng, stages), "weight_column": column}
        for share, kind, column in zip((0.4, 0.6), kinds, ("weight", "weight_b"), strict=True)
    ]
    return {"segments": segments}


MODEL_KEYS: dict[str, Callable[[np.random.Generator, int], Document]] = {
    "impatient": lambda rng, stages: {"reach": _reach(rng, stages)},
    "framing": _framing,
    "cascade": lambda _, stages: {"slots": stages},
    "exposure": _exposure,
    "mixture": _mixture,
}


def _limits(rng: np.random.Generator, size: int, stages: int) -> Document:
    first, second = (chr(ord("A") + int(number)) for number in rng.integers(size, size=2))
    limits = {
        "per_stage": rng.integers(1, 3, stages).tolist(),
        "total": int(rng.integers(1, size + 1)),
        "space": round(rng.uniform(1, 3), 1),
        "groups": [{"by": "brand", ("per_stage", "total")[rng.integers(2)]: 1}],
        "require": [first],
        "pin": {second: int(rng.integers(stages)) + 1},
    }
    return {kind: limit for kind, limit in limits.items() if rng.random() < 0.2}


def simplifications(instance: Document) -> Iterator[Document]:
    """The instance less one product, stage, segment, limit, rule, option or column."""
    products, limits = instance["products"], instance["limits"]
    for product in products:
        yield instance | {"products": [row for row in products if row is not product]}
    if (shorter := _shorter(instance)) != instance:
        yield shorter
    for segment in instance["segments"] if len(instance.get("segments", ())) > 1 else ():
        yield instance | {"segments": [segment | {"share": 1.0}]}
    for kind in limits:
        yield instance | {"limits": _without(limits, kind)}
    for rule in instance.get("rules", ()):
        yield instance | {"rules": [other for other in instance["rules"] if other is not rule]}
    for key in _OPTIONAL:
        if key in instance:
            yield _without(instance, key)
    if "price_levels" in instance:
        yield _without(instance, "price_levels", "price_sensitivity")
    for column in products[0]:
        yield instance | {"products": [_without(row, column) for row in products]}


def _shorter(part: Document) -> Document:
    """The same without its last stage."""
    changed: Document = {k: part[k][:-1] for k in _BY_STAGE if isinstance(part.get(k), list)}
    changed |= {key: part[key] - 1 for key in ("slots", "stages") if key in part}
    if "limits" in part:
        changed["limits"] = _shorter(part["limits"])
    if "segments" in part:
        longest = max(len(segment["reach"]) for segment in part["segments"])
        changed["segments"] = [
            _shorter(each) if len(each["reach"]) == longest else each for each in part["segments"]
        ]
    return part | changed


def _without(part: Document, *keys: str) -> Document:
    return {key: value for key, value in part.items() if key not in keys}

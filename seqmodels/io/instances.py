"""Instance files: JSON, JSON Lines, or a bare product table with the model given beside it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqmodels.errors import InputError, located, suggest
from seqmodels.io.code import is_reference, load_reference
from seqmodels.io.files import (
    STANDARD_INPUT,
    AlreadyRead,
    AnyPath,
    as_path,
    check_format,
    marked_encoding,
    name_of,
    parse_json,
    read_bytes,
    read_json,
    read_text,
    write_json,
)
from seqmodels.io.json_faults import is_document
from seqmodels.io.packing import TABLE_SUFFIXES
from seqmodels.io.table_options import TableOptions
from seqmodels.io.tables import read_products
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.limits import Limits
from seqmodels.problem.models import MODELS, ChoiceModel, CustomModel, is_told_by_keys
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.rules import Rule, read_rules
from seqmodels.problem.sizes import MAX_FILE_BYTES
from seqmodels.problem.spec import Spec

_COMMON_KEYS = ("format", "model", "products", "table", "limits", "rules", "volume_bonus")
_KINDS = MODELS | {CustomModel.name: CustomModel}
_DOCUMENT_SUFFIXES = (".json", ".jsonl", ".yaml", ".yml")


class _Sections(Spec):
    limits: Limits | None = None
    table: TableOptions | None = None


def load(source: AnyPath | Mapping[str, Any], **changes: Any) -> Problem:
    """The problem in an instance file, or in a dict of the same form.

    A bare table loads as `load("products.csv", model="impatient", reach=[1, 0.8])`.

    Args:
        source: the path of an instance file or a table, "-" for standard input, or a dict.
        **changes: keys of the instance; `limits`, `rules` and `table` join those in the file.
            `model` may also be a model, or the function of a `CustomModel`, or either as
            "FILE.py:NAME".
    """
    changes = _with_code(changes)
    if isinstance(source, Mapping):
        return parse_instance(_changed(dict(source), changes))
    place, suffix = name_of(source), as_path(source).suffix.lower()
    is_table = suffix in TABLE_SUFFIXES
    if not is_table and suffix not in _DOCUMENT_SUFFIXES:  # a pipe, say: the content decides
        source = AlreadyRead(source, read_bytes(source, MAX_FILE_BYTES))
        start = source.content[:10_000]
        text = start.decode(marked_encoding(start) or "utf-8", errors="replace")
        is_table = bool(text.strip()) and not is_document(text)
    if is_table:
        if "model" not in changes:
            raise InputError(
                f"{place}: an instance is plain JSON, and a table needs a model beside it, "
                "as --model impatient --reach 1,0.8"
            )
        with located(place):
            return parse_instance({"products": source, **changes})
    document = parse_json(read_text(source), place)
    with located(_with_changes(place, changes)):
        return parse_instance(_changed(_unwrapped(document), changes), Path(source).parent)


def load_many(path: AnyPath, **changes: Any) -> dict[str, Problem]:
    """The problems in a JSON Lines file, by name. A line is an instance, or has an `instance`.

    Args:
        path: the file.
        **changes: keys to set in every instance, as for `load`.
    """
    problems: dict[str, Problem] = {}
    changes = _with_code(changes)
    if "rules" in changes:  # which may be an iterator
        changes["rules"] = read_rules(changes["rules"])
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.strip():
            continue
        place = f"{path}, line {number}"
        document = parse_json(line, place)
        with located(place):
            instance = _changed(_unwrapped(document), changes)
            name = str(document.get("name", f"{Path(path).stem}-{number}"))
            if name in problems:
                raise InputError(f"the name {name!r} is repeated; give each line its own")
            problems[name] = parse_instance(instance, Path(path).parent)
    if not problems:
        raise InputError(f"{path}: the file is empty; put one instance on each line")
    return problems


def load_rules(path: AnyPath) -> tuple[Rule, ...]:
    """The rules in a file that holds a JSON list of them."""
    listed = read_json(path)
    return read_rules("null" if listed is None else listed, name_of(path))


def save(problem: Problem, path: AnyPath) -> None:
    """Write a problem as an instance file, its products included.

    Args:
        problem: any but one with a `CustomModel`, whose function a file cannot hold.
        path: the JSON file to write.
    """
    require_problem(problem, "save")
    if not is_told_by_keys(problem.model):
        raise InputError(
            f"an instance file cannot hold the code of this {type(problem.model).__name__}; "
            "write problem.to_dict() as JSON, and load it with model=... or --model FILE.py:NAME"
        )
    write_json(path, problem.to_dict())


def parse_instance(instance: Mapping[str, Any], folder: Path = Path()) -> Problem:
    """A problem from the keys of an instance. A table's path is relative to `folder`."""
    check_format(dict(instance), FORMAT, "an instance")
    kind, given = _model_class(instance)
    known = [*_COMMON_KEYS, *kind.model_fields, *Pricing.model_fields]
    for key in instance:
        if key not in known:
            owners = [name for name, other in _KINDS.items() if key in other.model_fields]
            if owners:
                raise InputError(f"the key {key!r} is for {' or '.join(owners)}; remove it")
            if key in Limits.model_fields:
                raise InputError(f"the key {key!r} is a limit; move it into 'limits'")
            raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
    model = kind(**given | _keys_of(kind, instance))
    priced = {k: v for k, v in _keys_of(Pricing, instance).items() if v is not None}
    own = [segment.price_sensitivity for segment in getattr(model, "segments", ())]
    if own and None not in own:
        priced.setdefault("price_sensitivity", own[0])
    pricing = Pricing(**priced) if priced else None
    sections = _Sections(**_keys_of(_Sections, instance))
    if "products" not in instance:
        raise InputError("the key 'products' is missing; give a list of rows or a table's path")
    products, rules = instance["products"], read_rules(instance.get("rules"))
    if isinstance(products, str | os.PathLike):
        limits = sections.limits or Limits()
        numbers = pricing.columns(model.tastes()) if pricing else ["revenue"]
        numbers += [name for name in model.columns() if not (pricing and name == "weight")]
        numbers += [] if limits.space is None else ["space"]
        # One of these that holds words is left for its rule to refuse, by name.
        factors = [name for rule in rules for name in rule.columns()[1] if name != "id"]
        text = ["id", *(group.by for group in limits.groups)]
        text += [name for rule in rules for name in rule.columns()[0]]
        text = [name for name in dict.fromkeys(text) if name not in (*numbers, *factors)]
        if sections.table is not None:
            sections.table.check_columns([*text, *numbers, *factors])
        in_folder = not isinstance(products, AlreadyRead) and products != STANDARD_INPUT
        path = folder / products if in_folder else products
        products = read_products(path, text, numbers, sections.table, factors)
    elif sections.table is not None and sections.table.to_dict():
        raise InputError("table: these options are for a table file; remove them")
    bonus = instance.get("volume_bonus", 0.0)
    return Problem(
        products, model, sections.limits, pricing=pricing, volume_bonus=bonus, rules=rules
    )


def _with_code(changes: dict[str, Any]) -> dict[str, Any]:
    if is_reference(changes.get("model")):
        return changes | {"model": load_reference(changes["model"], "model", (ChoiceModel,))}
    return changes


def _model_class(instance: Mapping[str, Any]) -> tuple[type[ChoiceModel], dict[str, Any]]:
    """The class, and those of its fields that come with a model or a function."""
    if isinstance(model := instance.get("model"), ChoiceModel):
        return type(model), dict(model)
    if isinstance(model, type) and issubclass(model, ChoiceModel):
        return model, {}
    if callable(model):
        return CustomModel, {"probabilities": model}
    if model == CustomModel.name or is_reference(model):
        raise InputError(
            "model: an instance file never runs code; if you trust it, name it yourself, as "
            "--model FILE.py:NAME or load(..., model=...)"
        )
    if "coefficients" in instance:
        raise InputError("this is a fitted model; give it to `seqmodels recommend` or load_fit")
    if instance.get("model") == "mnl":
        raise InputError("model: for the plain MNL, use the model impatient with a reach of [1]")
    if "model" not in instance:
        for key in instance:
            if suggest(key, ["model"]).startswith("did"):
                raise InputError(f"unknown key {key!r}; did you mean 'model'?")
        raise InputError(f"the key 'model' is missing; choose from {', '.join(MODELS)}")
    name = str(instance["model"])
    if name not in MODELS:
        raise InputError(f"model: unknown model {name!r}; {suggest(name, MODELS)}")
    return MODELS[name], {}


def _keys_of(kind: type[Spec], instance: Mapping[str, Any]) -> dict[str, Any]:
    return {key: instance[key] for key in kind.model_fields if key in instance}


def _unwrapped(document: Any) -> dict[str, Any]:
    if isinstance(document, dict) and "model" not in document:
        document = document.get("instance", document)
    check_format(document, FORMAT, "an instance")
    return document


def _changed(instance: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = instance | dict(changes)
    for key in ("limits", "table"):
        if key in changes and isinstance(instance.get(key), dict):
            new = changes[key]
            changed[key] = _merged(instance[key], new.to_dict() if isinstance(new, Spec) else new)
    if "rules" in changes:
        changed["rules"] = [*read_rules(instance.get("rules")), *read_rules(changes["rules"])]
    return changed


def _merged(old: dict[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """New values replace old ones, but pins, required ids and column names add up."""
    merged = old | dict(new)
    for key in old.keys() & new.keys():
        if isinstance(old[key], dict) and isinstance(new[key], Mapping):
            merged[key] = old[key] | dict(new[key])
        elif key == "require" and all(
            isinstance(ids, list | tuple) for ids in (old[key], new[key])
        ):
            merged[key] = [*old[key], *(name for name in new[key] if name not in old[key])]
    return merged


def _with_changes(source: str, changes: Mapping[str, Any]) -> str:
    """A place for messages, which may be about a change and not about the file."""
    return f"{source} (with changes to {', '.join(changes)})" if changes else source

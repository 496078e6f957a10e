"""Arguments and flags that several commands share.

A command that wants a whole family of flags names a `dict` parameter and is decorated with
`@with_flags(that_name=FAMILY)`. The dict then holds the flags that the user gave:

    @with_flags(changes=INSTANCE_FLAGS, options=method_flags())
    def command(instance: Instance, changes: dict[str, Any], options: dict[str, Any]) -> None:
        solve(load_problem(instance, changes), **options)
"""

from __future__ import annotations

import csv
import functools
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqmodels.cli import outputs
from seqmodels.errors import InputError
from seqmodels.methods import all_options
from seqmodels.methods.row import Option

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

Instance = Annotated[
    Path, typer.Argument(metavar="INSTANCE", help="An instance file, or a product table.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
MethodName = Annotated[
    str, typer.Option("--method", help="See `seqmodels methods`; or FILE.py:NAME.")
]
TimeLimit = Annotated[float, typer.Option("--time-limit", help="Seconds, model building included.")]
Gap = Annotated[float, typer.Option("--gap", help="The relative gap that counts as optimal.")]
Seed = Annotated[int, typer.Option("--seed", help="Seeds everything random.")]
Threads = Annotated[int | None, typer.Option("--threads", help="The most threads to use.")]
RuleCosts = Annotated[
    bool, typer.Option("--rule-costs", help="Spend half the time on what each rule costs.")
]
Out = Annotated[
    Path | None, typer.Option("--out", help="Also write it as JSON, or as a .csv or .xlsx table.")
]

TABLE_FLAGS = (
    Option("column", dict, "Read the table's column VALUE as KEY, as revenue=Margin. Repeatable."),
    Option("encoding", str, "The table's encoding, such as cp1252."),
    Option("separator", str, "The character between the table's cells, or 'tab'."),
    Option("decimal", str, "The table's decimal mark: . or ,"),
    Option("header_row", int, "The line of the table that holds the column names."),
    Option("sheet", str, "The sheet of a workbook."),
)
LIMIT_FLAGS = (
    Option("per_stage", str, "Most products in a stage: 3, or one for each stage as 3,2,2."),
    Option("total", int, "Most showings in all."),
    Option("space", float, "Cap on the sum of the column `space`."),
    Option("require", list, 'Ids that must be shown, as A,B or A,"Tent, large". Repeatable.'),
    Option("pin", dict, "Show the id KEY in stage VALUE, as A=2. Repeatable."),
)
RULES_FLAG = Option("rules", list, "A file with a JSON list of rules to add. Repeatable.")
MODEL_FLAGS = (
    Option("model", str, "impatient, framing, cascade, exposure, or your own: FILE.py:NAME."),
    Option("reach", str, "The share of customers willing to view each stage, as 1,0.8,0.5."),
    Option("slots", int, "Cascade or your own: the length of the list."),
    Option("stages", int, "Exposure or your own: the number of stages."),
    Option("order_matters", bool, "Your own: whether the order within a stage may matter."),
    Option("max_exposures", int, "Exposure: the most showings of one product."),
    Option("decay", float, "Exposure: what each repeat multiplies the weight by."),
    Option("patience", str, "Exposure: exponential:MEAN, uniform:MAX, or JSON."),
    Option("outside_weight", str, "The weight of buying nothing."),
    Option("volume_bonus", float, "Added to the revenue of every sale."),
    Option("price_sensitivity", str, "Makes prices decisions: a number, or a column."),
    Option("min_price", str, "The lowest price of a product shown: a number, or a column."),
    Option("max_price", str, "The highest price of a product shown: a number, or a column."),
    Option("price_levels", list, "The prices allowed, as 9.99,14.99."),
)
INSTANCE_FLAGS = (*MODEL_FLAGS, *LIMIT_FLAGS, RULES_FLAG, *TABLE_FLAGS)


def method_flags() -> tuple[Option, ...]:
    return tuple(all_options().values())


Command = Callable[..., None]


def with_flags(**families: tuple[Option, ...]) -> Callable[[Command], Command]:
    """Replace each named `dict` parameter of a command by a family of optional flags."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name not in families]
        parameters += [_parameter(flag) for family in families.values() for flag in family]

        @functools.wraps(command)
        def gathered(**values: Any) -> None:
            for name, family in families.items():
                given = [(flag, values.pop(flag.name)) for flag in family]
                values[name] = {
                    flag.name: _pairs(flag, value) if flag.kind is dict else value
                    for flag, value in given
                    if value is not None
                }
            command(**values)

        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {p.name: p.annotation for p in parameters}
        return gathered

    return decorate


def _parameter(flag: Option) -> inspect.Parameter:
    kind: Any = list[str] if flag.kind in (dict, list) else flag.kind
    metavar = "KEY=VALUE" if flag.kind is dict else "FILE" if flag is RULES_FLAG else None
    annotation = Annotated[kind | None, typer.Option(help=flag.help, metavar=metavar)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(flag.name, keyword, default=None, annotation=annotation)


def _pairs(flag: Option, entries: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in entries:
        place = f"--{flag.name.replace('_', '-')} {entry}"
        key, equals, value = entry.rpartition("=") if flag.name == "pin" else entry.partition("=")
        if not equals:
            raise InputError(f"{place}: give KEY=VALUE")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{place}: {key!r} is already given as {pairs[key]}; keep one")
    return pairs


def table_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The table flags given, as fields of TableOptions."""
    given = {flag.name: flags[flag.name] for flag in TABLE_FLAGS if flag.name in flags}
    return {"columns" if name == "column" else name: value for name, value in given.items()}


def limit_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The limit flags given, as fields of Limits."""
    return {flag.name: _read(flag.name, flags) for flag in LIMIT_FLAGS if flag.name in flags}


def instance_changes(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The instance flags given, as keywords of `load`."""
    changes = {flag.name: _read(flag.name, flags) for flag in MODEL_FLAGS if flag.name in flags}
    if "rules" in flags:
        from seqmodels.io.instances import load_rules

        changes["rules"] = [rule for path in flags["rules"] for rule in load_rules(path)]
    sections = {"limits": limit_settings(flags), "table": table_settings(flags)}
    return changes | {name: section for name, section in sections.items() if section}


def load_problem(path: Path, flags: Mapping[str, Any], **written: Path | None) -> Problem:
    """The problem, once the files to be written, by kind, are known to spare what it came from."""
    from seqmodels.io.instances import load

    problem = load(path, **instance_changes(flags))
    outputs.check({"instance": path, "product table": problem.table_path}, **written)
    return problem


def names(given: Sequence[str] | None) -> list[str]:
    """The entries of a flag that takes A,B and may be repeated. Quotes protect a comma: "A, b"."""
    lines = (line for text in given or () for line in text.splitlines())
    rows = (next(csv.reader([line], skipinitialspace=True)) for line in lines)
    return [name.strip() for row in rows for name in row if name.strip()]


def _read(name: str, flags: Mapping[str, Any]) -> Any:
    value = flags[name]
    if name == "patience":
        return _patience(value)
    if name in ("price_levels", "require"):
        return names(value)
    if name == "reach":
        return [entry.strip() for entry in value.split(",")]
    if name in ("per_stage", "outside_weight") and "," in value:
        return value.split(",")
    return value


def _patience(text: str) -> Any:
    distribution, _, parameter = text.partition(":")
    if key := {"exponential": "mean", "uniform": "max"}.get(distribution):
        return {"distribution": distribution, key: parameter}
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"--patience {text}: give exponential:MEAN, uniform:MAX or JSON") from None


def show(answer: Any, as_json: bool) -> None:
    """Print an answer that has `to_dict`, for people or for programs."""
    if as_json:
        print_json(answer.to_dict())
    else:
        print(answer)


def print_json(value: Any) -> None:
    from seqmodels.io.files import to_json

    print(to_json(value))

"""`seqmodels methods`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.errors import InputError
from seqmodels.methods import TABLE, listing
from seqmodels.methods.row import PRICE_WORDS, ROLES, Needs
from seqmodels.report.listings import Listing, paragraph

_ANY, _OWN = "any built-in", "your own"


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    changes: dict[str, Any],
    instance: Annotated[
        Path | None, typer.Argument(metavar="[INSTANCE]", help="List only what applies to it.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="With the source, guarantee and options of each.")
    ] = False,
    as_json: flags.AsJson = False,
) -> None:
    """List the methods by problem, or those that apply to an instance."""
    if instance is None and changes:
        raise InputError("model and limit flags describe an instance; name its file too")
    rows = listing(None if instance is None else flags.load_problem(instance, changes))
    if as_json:
        flags.print_json({"format": 1, "methods": rows})
    elif full:
        print("\n".join(map(_in_full, rows)))
    elif instance is None:
        print(_by_problem())
    else:
        rows.sort(key=lambda row: ROLES.index(row["role"]))
        cells = [[row["name"], row["role"], row["summary"]] for row in rows]
        print(Listing(["method", "role", "what it does"], cells, [0, 1, 2]).fitted())


def _in_full(row: dict[str, Any]) -> str:
    options = " ".join(f"--{name.replace('_', '-')}" for name in row["options"])
    facts = {"source": row["source"], "guarantee": row["guarantee"], "options": options}
    lines = [row["summary"], *(f"{key}: {text}" for key, text in facts.items() if text)]
    return "\n".join([row["name"], *(paragraph(line, "  ") for line in lines)])


def _by_problem() -> str:
    tables = []
    for prices, title in PRICE_WORDS.items():
        names: dict[str, dict[str, list[str]]] = {_ANY: defaultdict(list)}
        for row in TABLE:
            if isinstance(needs := row.refusal, Needs) and prices in needs.prices:
                for model in [*(needs.models or [_ANY]), *[_OWN] * needs.black_box]:
                    names.setdefault(model, defaultdict(list))[row.role].append(row.name)
        cells = []
        for model in sorted(names, key=lambda model: (model != _ANY, model == _OWN, model)):
            common = set[str]() if model in (_ANY, _OWN) else set().union(*names[_ANY].values())
            own = [[n for n in dict.fromkeys(names[model][r]) if n not in common] for r in ROLES]
            cells += [[model, *map(", ".join, own)]] if any(own) else []
        headings = [title.upper().replace("_", " "), "exact", "relaxations", "heuristics"]
        tables.append(Listing(headings, cells, [0, 1, 2, 3]).fitted())
    advice = (
        "The default, auto, runs the best that apply. Some take only certain limits: name an "
        "instance to see what applies to it, and add --full for sources and guarantees."
    )
    return "\n\n".join([*tables, paragraph(advice)])

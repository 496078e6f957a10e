"""`seqmodels generate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import outputs
from seqmodels.cli.options import Seed, with_flags
from seqmodels.errors import InputError
from seqmodels.experiments.families import FAMILIES, find_family, instance
from seqmodels.experiments.families.settings import SETTINGS as FAMILY_SETTINGS
from seqmodels.methods.row import Option

_FLAGS = tuple(Option(name, each.kind, each.help) for name, each in FAMILY_SETTINGS.items())


def _described(name: str) -> str:
    family = FAMILIES[name]
    flags = [f"{key}={value}".replace("_", "-") for key, value in family.defaults.items()]
    return f"{name}: {family.summary} Options: {', '.join(flags).replace('=None', '')}."


SETTINGS = {"epilog": "\n\n".join(map(_described, FAMILIES))}


@with_flags(options=_FLAGS)
def command(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help=", ".join(FAMILIES))],
    options: dict[str, Any],
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Write to this file instead.")] = None,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    """Print a synthetic instance as JSON, or a synthetic log as CSV."""
    from seqmodels.io.files import to_json, write_atomic
    from seqmodels.report.safe import write_table

    chosen = find_family(family)
    outputs.check({}, **{"table" if chosen.is_table else "document": out})
    if not chosen.is_table:
        text = to_json(instance(family, seed, **options)) + "\n"
        if out is None:
            sys.stdout.write(text)
        else:
            write_atomic(out, text)
    elif as_json:
        raise InputError(f"the family {family!r} gives a table, not JSON; leave out --json")
    elif out is None:
        chosen.sample(seed, options).to_csv(sys.stdout, index=False)
    else:
        write_table(chosen.sample(seed, options), out)

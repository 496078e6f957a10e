"""The `seqmodels` program: finds the commands, and turns bad input into one message."""

import logging
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from seqmodels import __version__
from seqmodels.cli import commands
from seqmodels.errors import InputError
from seqmodels.methods.supervisor import has_late_worker
from seqmodels.report.safe import printable

_FIRST = ("solve", "evaluate", "bound", "verify", "methods", "fit", "recommend", "generate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"seqmodels {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Decide which products to show, where and at what price, with a bound on what is possible.

    Exit status: 0 done; 1 infeasible, no layout, or a failed check; 2 bad input.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    )
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [*(n for n in _FIRST if n in found), *(n for n in found if n not in _FIRST)]:
        module = import_module(f"{commands.__name__}.{name}")
        summary = str(module.command.__doc__).split("\n")[0]
        app.command(name, short_help=summary, **getattr(module, "SETTINGS", {}))(module.command)
    return app


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        build_app()(args=arguments, prog_name="seqmodels")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:  # before a command had started
        return 130
    return 0


def main() -> None:
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = run()
    if has_late_worker():  # the answer is out: do not wait for a step that cannot be interrupted
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)

"""The `seqmodels` program: finds the commands, and turns each way to fail into one message."""

import logging
import os
import pkgutil
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from seqmodels.cli import commands, signals, streams
from seqmodels.errors import InputError, shortage
from seqmodels.io.guard import protecting_inputs
from seqmodels.methods.supervisor import has_late_worker
from seqmodels.report.safe import printable
from seqmodels.scratch import remove_scratch_folders
from seqmodels.version import __version__

_REFUSED = 2
_INTERNAL_ERROR = 70  # EX_SOFTWARE; Python's own status for a traceback is that of "infeasible"
_SIGNALLED = 128  # plus the signal's number, as a shell reports it
_BROKEN_PIPE = _SIGNALLED + 13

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

    Exit status: 0 done; 1 infeasible, no layout, or a failed check; 2 bad input, or too little
    disk space or memory; 128 + N stopped by signal N.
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
    with streams.guarded():
        try:
            with signals.raising_keyboard_interrupt(), protecting_inputs():
                status, message = _invoke(arguments), ""
        except (KeyboardInterrupt, signals.Interrupted) as stop:
            status, message = _SIGNALLED + signal.SIGINT, str(stop)
        except Exception as error:
            status, message = _explain(error)
        stopped_by = signals.received()
        if status == _SIGNALLED + signal.SIGINT:
            stopped_by = stopped_by or signal.SIGINT
        # Ctrl-C is also the way to accept the best answer so far, and that is a success.
        if stopped_by and (status or stopped_by != signal.SIGINT):
            status, message = (
                _SIGNALLED + stopped_by,
                f"Interrupted by {stopped_by.name}. {message}",
            )
        if message:
            print(printable(message.strip()), file=sys.stderr)
    return status


def _invoke(arguments: Sequence[str] | None) -> int:
    status = 0
    try:
        build_app()(args=arguments, prog_name="seqmodels")
    except SystemExit as stop:
        status = int(stop.code or 0)
    sys.stdout.flush()
    return status


def _explain(error: Exception) -> tuple[int, str]:
    """The exit status and the message for an error. One that is our own fault is raised again."""
    if isinstance(error, streams.OutputLost) and error.reader_left:  # as in `... | head`
        return _BROKEN_PIPE, ""
    if isinstance(error, InputError):
        return _REFUSED, f"error: {error}"
    if (lacking := shortage(error)) == "memory":
        return _REFUSED, "error: out of memory; give a smaller input, or allow more memory"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        fix = "make room, or set TMPDIR to another disk" if lacking else "put that right"
        return _REFUSED, f"error: {place}{error.strerror or error}; {fix}"
    if signals.received():  # some libraries turn a KeyboardInterrupt into an error of their own
        return _REFUSED, ""
    raise error


def _report_unraisable(report: Any) -> None:
    """After a shortage, which has its message, a library's finalisers may meet it again."""
    if not shortage(report.exc_value):
        sys.__unraisablehook__(report)


def main() -> None:
    sys.unraisablehook = _report_unraisable
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    if sys.stdout is not None:
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = run()
    except Exception:
        traceback.print_exc()
        status = _INTERNAL_ERROR
    # Python's own exit would wait for a step that cannot be interrupted, or retry a failed write.
    if not streams.flush() or has_late_worker():
        remove_scratch_folders()
        os._exit(status)
    sys.exit(status)

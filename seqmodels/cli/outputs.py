"""What a command writes: checked before the work, and delivered so that none of it is lost."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from seqmodels.cli import signals
from seqmodels.errors import InputError
from seqmodels.io.files import check_json_path, check_writable, write_atomic, writing_to
from seqmodels.io.guard import claim_output, has_content, note_input
from seqmodels.report.safe import check_answer_path, check_table_path

if TYPE_CHECKING:
    from seqmodels.result import Result

# A path, which is None if the file was not asked for, and the function that writes to it.
Output: TypeAlias = tuple[Path | None, Callable[[Path], object]]


def check(
    inputs: Mapping[str, Path | None],
    *,
    answer: Path | None = None,
    document: Path | None = None,
    table: Path | None = None,
    page: Path | None = None,
    other: Path | None = None,
) -> None:
    """Refuse a file that cannot be written, is named as another kind, or is already in use.

    A `document` is JSON, and an `answer` JSON or a table. Every file that the command reads, before
    or after this, is protected; `inputs` says what some of them are, for the message.
    """
    for role, path in inputs.items():
        note_input(path, role)
    for path, check_name in (
        (answer, check_answer_path),
        (document, check_json_path),
        (table, check_table_path),
        (page, _check_page_path),
        (other, None),
    ):
        if path is not None:
            check_writable(path)
            claim_output(path)
            if check_name:
                check_name(path)


def deliver(show: Callable[[], object], *files: Output) -> None:
    """Print an answer and write its files, as a command's last step.

    Each is tried whatever becomes of the others. The answer of an interrupted command replaces no
    earlier file: it goes beside it, as NAME.interrupted.json.
    """
    was_interrupted = signals.received() is not None
    steps: list[Callable[[], object]] = [show, sys.stdout.flush]
    kept_apart = []
    for path, write in files:
        if path is not None:
            if was_interrupted and has_content(path):
                earlier, path = path, path.with_stem(f"{path.stem}.interrupted")
                kept_apart.append(f"{earlier} is left as it was, and this answer is in {path}.")
            steps.append(partial(_save, path, write))
    failures: list[Exception] = []
    with signals.deferred():
        for step in steps:
            try:
                step()
            except Exception as failure:
                failures.append(failure)
    if len(failures) > 1 and all(isinstance(failure, InputError) for failure in failures):
        raise InputError(". ".join(dict.fromkeys(map(str, failures))))
    if failures:
        raise failures[0]
    if kept_apart:
        raise signals.Interrupted(" ".join(kept_apart))


def result_files(
    result: Result, out: Path | None, report: Path | None, source: Path
) -> list[Output]:
    """The files of `--out` and `--report`, for `deliver`."""

    def write_report(path: Path) -> None:
        from seqmodels.report.html import result_page

        write_atomic(path, result_page(result, source.name))

    return [(out, result.save), (report, write_report)]


def _save(path: Path, write: Callable[[Path], object]) -> None:
    with writing_to(path):
        write(path)


def _check_page_path(path: Path) -> None:
    if path.suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"{path}: the report is a web page; end the name in .html")

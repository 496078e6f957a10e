"""The files of a comparison.

runs.jsonl is the journal, and keeps the runs of earlier commands too. runs.csv and report.html show
the runs of one command, and those of an earlier one stay until the present one has all its runs.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from seqmodels.errors import InputError
from seqmodels.experiments.comparison.table import frame_of, judged
from seqmodels.experiments.journal import Journal, Record
from seqmodels.io.files import check_writable, write_atomic, writing_to
from seqmodels.io.guard import claim_output, has_content
from seqmodels.report.safe import csv_lines, write_table

_NEEDED = ("instance", "method", "formulation", "solver", "status")


class Folder:
    """Holds the folder against other comparisons until it is closed."""

    def __init__(self, path: Path) -> None:
        self._table, self._report = path / "runs.csv", path / "report.html"
        self._is_current = False  # whether the table is that of the present command
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give a folder to write in") from None
        for file in (self._table, self._report, path / "runs.jsonl"):
            check_writable(file)
            claim_output(file)
        self.journal = Journal(path / "runs.jsonl", "comparison", _NEEDED)

    def start(self, records: Sequence[Record], replaceable: Collection[str]) -> None:
        """Begin the table anew with these runs, if all its rows have a `replaceable` key."""
        if has_content(self._table):
            with self._table.open(errors="replace") as table:
                keys = (line.strip().rpartition(",")[2] for line in table)
                if not all(key == "key" or key in replaceable for key in keys):
                    return
        write_table(frame_of(records), self._table)
        self._is_current = True

    def add(self, record: Record) -> None:
        """Save one run. Its row is judged against the others when the table is next written."""
        self.journal.add(record)
        if self._is_current:
            with writing_to(self._table), self._table.open("ab") as table:
                self._report.unlink(missing_ok=True)
                table.write(csv_lines([judged(record, None).values()]).encode())

    def finish(self, records: Sequence[Record], planned: int) -> None:
        """Write the table and the report of the runs that are in."""
        if not records or not (self._is_current or len(records) == planned):
            return
        from seqmodels.experiments.comparison.report import comparison_page

        runs = frame_of(records)
        write_table(runs, self._table)
        self._report.unlink(missing_ok=True)
        histories = {record["key"]: record.get("history") or [] for record in records}
        write_atomic(self._report, comparison_page(runs, histories, planned))

    def close(self) -> None:
        self.journal.close()

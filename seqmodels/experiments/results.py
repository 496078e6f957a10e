"""The results of many instances, and the file that they are saved in."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from seqmodels.experiments.journal import Journal, Record
from seqmodels.io.files import check_writable, to_json, write_atomic, writing_to
from seqmodels.io.guard import claim_output, has_content, is_stream
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.report.listings import results_text
from seqmodels.report.rules import conflict_text
from seqmodels.report.safe import check_answer_path, csv_text, is_table_path, write_table
from seqmodels.result import Result
from seqmodels.search import Search

_SUMMARY = ("status", "revenue", "bound", "gap", "bound_kind", "method", "seconds")


class Results(Mapping[str, Result]):
    """A result for each instance, by name and in the order given.

    A solve that was refused, crashed or was killed has the status `unknown`, says why in its
    notes, and is listed in `failures`.
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> dict[str, str]:
        """What went wrong, by name."""
        return {name: r.notes[0] for name, r in self.items() if "failure" in r.stats}

    def summary(self) -> pd.DataFrame:
        """One row for each instance."""
        rows = [
            [name, *(getattr(result, key) for key in _SUMMARY), _message(result)]
            for name, result in self.items()
        ]
        frame = pd.DataFrame(rows, columns=["instance", *_SUMMARY, "message"])
        return frame.astype(dict.fromkeys(("revenue", "bound", "gap"), float))

    def to_frame(self) -> pd.DataFrame:
        """One row for each showing of each instance."""
        frames = {name: result.to_frame() for name, result in self.items()}
        shown = {name: frame for name, frame in frames.items() if len(frame)}
        if not frames:
            return pd.DataFrame(columns=["instance"])
        table = pd.concat(shown or frames, names=["instance", None])
        return table.reset_index("instance").reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        """The results as they stand in a JSON file."""
        return {"format": FORMAT, "results": [named(*pair) for pair in self.items()]}

    def __repr__(self) -> str:
        return results_text(self.summary())

    def _repr_html_(self) -> str:
        from seqmodels.report.html import results_html

        return results_html(self.summary())


def _message(result: Result) -> str:
    conflict = [f"{conflict_text(result.conflict)}."] if result.conflict else []
    return " ".join([*conflict, *result.notes])


def named(name: str, result: Result) -> Record:
    """One of many results as it stands in a file."""
    return {"format": FORMAT, "name": name, **result.to_dict()}


def failed(problem: Problem, method: str, status: str, message: str) -> Result:
    """What stands for a solve that gave no result."""
    search = Search(problem.market)
    search.note(f"{status}: {message}")
    search.stats["failure"] = status
    return Result.of(problem, search, method)


def restored(problem: Problem, record: Record) -> Result:
    """A result from its record, which holds no history and no certificate."""
    blank = Result.of(problem, Search(problem.market), record["method"])
    fields = {field.name for field in dataclasses.fields(Result)}
    saved = {name: value for name, value in record.items() if name in fields}
    saved.update(notes=tuple(record["notes"]), history=())
    return dataclasses.replace(blank, **saved)


class ResultFile:
    """The file of a batch, and beside it FILE.journal, from which the batch resumes.

    An unfinished batch is written to the file only if that loses none of the lines in it. A file
    from other instances or settings thus stays until the batch that replaces it is complete.
    """

    def __init__(self, path: Path) -> None:
        check_writable(path)
        claim_output(path)
        check_answer_path(path)
        self._path, self._suffix = path, path.suffix.lower()
        self._journal = None
        self._is_replaceable = self._is_growing = False
        if not is_stream(path):
            journal = path.with_name(f"{path.name}.journal")
            claim_output(journal)
            self._journal = Journal(journal, "solve", ("name", "status", "method"))

    def saved(self) -> dict[str, Record]:
        """The results of earlier commands, by key."""
        return {} if self._journal is None else self._journal.read()

    def start(self, resumed: Results) -> None:
        """Find out whether the file holds anything but results that this batch has too."""
        if not has_content(self._path):
            self._is_replaceable = self._journal is not None
        elif resumed and self._suffix != ".xlsx":
            known = set(self._text(resumed).encode().split(b"\n"))
            with self._path.open("rb") as file:
                self._is_replaceable = all(line.rstrip(b"\n") in known for line in file)

    def add(self, key: str, name: str, finished: Mapping[str, Result]) -> None:
        """Save the result of that name. JSON Lines, unlike the other forms, show it at once."""
        record = named(name, finished[name])
        if self._journal is not None:
            self._journal.add({"key": key, **record})
        if self._is_growing:
            with writing_to(self._path), self._path.open("ab") as file:
                file.write(to_json(record).encode() + b"\n")
        elif self._is_replaceable and self._suffix != ".json" and not is_table_path(self._path):
            self._write(Results(finished))
            self._is_growing = True

    def finish(self, finished: Results, *, complete: bool) -> None:
        if finished and (complete or self._is_replaceable or self._journal is None):
            self._write(finished)

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()

    def _write(self, results: Results) -> None:
        if is_table_path(self._path):
            write_table(results.to_frame(), self._path)
        else:
            write_atomic(self._path, self._text(results))

    def _text(self, results: Results) -> str:
        if is_table_path(self._path):
            return "".join(csv_text(results.to_frame(), self._suffix))
        if self._suffix == ".json":
            return to_json(results.to_dict(), indent=1) + "\n"
        return "".join(to_json(named(*pair)) + "\n" for pair in results.items())

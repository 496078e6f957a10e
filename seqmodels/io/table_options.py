"""What a user may say about a table file, where the file itself is ambiguous."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Literal

from pydantic import Field

from seqmodels.errors import InputError
from seqmodels.problem.spec import Count, Spec


class TableOptions(Spec):
    """How to read a table. Everything left out is detected.

    Args:
        encoding: such as "cp1252".
        separator: the character between cells, "tab" or "space".
        decimal: "." or ","; the other one then separates thousands.
        header_row: the line that holds the column names, from 1.
        sheet: the name of a sheet in a workbook.
        columns: the name wanted to the name in the file, as {"revenue": "Unit margin"}.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[Count, Field(ge=1)] | None = None
    sheet: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)

    def check_columns(self, wanted: Collection[str]) -> None:
        """Refuse a renaming that would do nothing, being misspelt or the wrong way round."""
        for name, source in self.columns.items():
            if name in wanted:
                continue
            place = f"--column {name}={source}"
            if source in wanted and source not in self.columns:
                raise InputError(f"{place}: the name wanted comes first; give {source}={name}")
            for near in get_close_matches(name.lower(), wanted, n=1, cutoff=0.8):
                raise InputError(f"{place}: nothing reads {name!r}; did you mean {near!r}?")

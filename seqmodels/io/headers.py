"""Finding the row of column names, and matching its names to the ones wanted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from seqmodels.errors import InputError, suggest
from seqmodels.io.numerals import CURRENCY

SEARCHED_ROWS = 200

_CURRENCY_SUFFIX = re.compile(rf"\s*[(\[]{CURRENCY}[)\]]$")


def name_key(name: Any) -> str:
    """A name without its case, spacing and currency: ' Unit Cost ($)' is 'unit_cost'."""
    text = unicodedata.normalize("NFKC", str(name)).strip("\ufeff\u200b#\t\r\n ")
    return re.sub(r"[\s_-]+", "_", _CURRENCY_SUFFIX.sub("", text)).casefold()


class HeaderGuess(NamedTuple):
    """A row that may be the header. Of two guesses, the greater is the more convincing."""

    matches: int
    agreeing_rows: int
    width: int
    row: int


@dataclass(frozen=True)
class Wanted:
    """The columns that a caller asks for."""

    names: Collection[str]
    renamed: Mapping[str, str]  # the name wanted to the name in the file
    only: bool  # whether the other columns are dropped

    def keeps(self, name: str) -> bool:
        return name in self.names or (bool(name) and not self.only)

    def find_header(self, rows: Sequence[Sequence[Any]]) -> HeaderGuess:
        """The first row with the most wanted names; without any, the first of the usual width."""
        keys = {name_key(name) for name in (*self.names, *self.renamed.values())}
        filled = [[cell for cell in row if cell is not None and str(cell).strip()] for row in rows]
        matches = [len(keys.intersection(map(name_key, cells))) for cells in filled]
        widths = Counter(len(cells) for cells in filled if len(cells) > 1)
        usual, agreeing = widths.most_common(1)[0] if widths else (1, 0)
        if any(matches):
            row = matches.index(max(matches))
        else:
            row = next((number for number, cells in enumerate(filled) if len(cells) >= usual), 0)
        return HeaderGuess(max(matches, default=0), agreeing, usual, row)

    def column_names(self, header: Sequence[Any]) -> list[str]:
        """The file's names, with the wanted ones spelled as wanted. A nameless column gets ''."""
        given = ["" if cell is None else str(cell).strip() for cell in header]
        names, taken = list(given), set()
        for name in dict.fromkeys([*self.renamed, *self.names]):
            source = self.renamed.get(name, name)
            free = [n for n in range(len(given)) if name in self.renamed or n not in taken]
            found = [n for n in free if name_key(given[n]) == name_key(source)]
            if len(found) > 1 and (name in self.renamed or given[found[0]] in self.names):
                found = [n for n in found if given[n] == source] or found
            if len(found) > 1:
                raise InputError(
                    f"columns {found[0] + 1} and {found[1] + 1} are both named {source!r}; "
                    "rename or remove one"
                )
            if not found and name in self.renamed:
                hint = suggest(source, filter(None, given))
                raise InputError(f"--column {name}={source}: no column is named {source!r}; {hint}")
            if found and found[0] in taken:
                raise InputError(f"--column: {source!r} is given two names; copy the column")
            for number in found:
                names = [f"{old} (unused)" if old == name else old for old in names]
                names[number] = name
                taken.add(number)
        return [
            f"{name} ({number + 1})" if name and name in names[:number] else name
            for number, name in enumerate(names)
        ]

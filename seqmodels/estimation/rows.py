"""Which rows of a table are products that a customer could choose."""

import re
from dataclasses import dataclass

import numpy as np

from seqmodels.errors import InputError, suggest
from seqmodels.estimation.table import Table, spell
from seqmodels.problem.arrays import Bools, Ints

_CONDITION = re.compile(r"(.*?)(?:(!?=)(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Columns:
    """The names of a log's own columns. The last two are conditions on rows, as text."""

    session: str
    position: str
    purchase: str
    available: str | None = None
    none_rows: str | None = None

    @property
    def conditions(self) -> dict[str, "Condition"]:
        """Those that are given, by their flag."""
        given = {"--available": self.available, "--none-rows": self.none_rows}
        return {flag: Condition.of(flag, text) for flag, text in given.items() if text is not None}


@dataclass(frozen=True)
class Condition:
    """A test of a row: COLUMN, which holds yes or no, or COLUMN=VALUE, or COLUMN!=VALUE."""

    flag: str
    column: str
    value: str | None
    negated: bool

    @staticmethod
    def of(flag: str, text: str) -> "Condition":
        parts = _CONDITION.fullmatch(text) if isinstance(text, str) else None
        if parts is None or not parts[1].strip():
            raise InputError(f"{flag}: got {text!r}; give COLUMN, COLUMN=VALUE or COLUMN!=VALUE")
        value = None if parts[3] is None else spell(parts[3])
        return Condition(flag, parts[1].strip(), value, parts[2] == "!=")

    def holds(self, table: Table, may_be_empty: Bools | bool) -> Bools:
        """By row. In a column of yes and no, an empty cell that is allowed says no."""
        table.column(self.column, flag=self.flag)
        if self.value is None:
            fix = f"give 1 or 0, or name the value meant, as in {self.flag} {self.column}=VALUE"
            return table.yes_or_no(self.column, fix, may_be_empty)
        labels = table.labels(self.column)
        equal = np.array([name == self.value for name in (*labels.names, "")])
        return equal[labels.codes] != self.negated

    def require_value(self, table: Table) -> None:
        """Refuse a value that no row has, which is probably misspelt."""
        if self.value and self.value not in (names := table.labels(self.column).names):
            raise InputError(
                f"{table.name}: {self.flag}: no row has {self.value!r} in column "
                f"{self.column!r}; {suggest(self.value, names[:10_000])}"
            )


def classify_rows(table: Table, conditions: dict[str, Condition]) -> tuple[Bools, Bools]:
    """The products that were not available, and the rows that stand for buying nothing."""
    none = unavailable = np.zeros(len(table.frame), bool)
    if "--none-rows" in conditions:
        none = conditions["--none-rows"].holds(table, may_be_empty=True)
    if "--available" in conditions:
        unavailable = ~conditions["--available"].holds(table, may_be_empty=none) & ~none
    return unavailable, none


def rows_to_fit(
    table: Table, columns: Columns, session: Ints, *, forced_choice: bool
) -> tuple[Bools, Bools, list[str]]:
    """The rows of a log that count, the rows purchased, and a note on all that is left out."""
    for condition in columns.conditions.values():
        table.column(condition.column, flag=condition.flag)
        condition.require_value(table)
    unavailable, none = classify_rows(table, columns.conditions)
    fix = "give 1 for the product purchased and 0 for the others"
    purchase = table.yes_or_no(columns.purchase, fix, may_be_empty=unavailable)
    _refuse_two_purchases(table, columns, session, purchase)
    if unavailable.any():
        fix = "that makes a purchased product unavailable, so correct the row or --available"
        table.refuse(unavailable & purchase, columns.conditions["--available"].column, fix)
    count = int(session.max()) + 1

    def sessions_with(rows: Bools) -> Bools:
        return np.bincount(session[rows], minlength=count) > 0

    product = ~unavailable & ~none
    lists_none, has_products = sessions_with(none), sessions_with(product)
    unanswered = lists_none & ~sessions_with(purchase)
    kept = has_products & ~unanswered
    unforced = kept & ~sessions_with(purchase & product) & forced_choice
    kept &= ~unforced
    # Some logs add the row only where it was chosen. Others list it as one more alternative.
    unlisted = kept & ~lists_none & (none & ~purchase).any() & (not forced_choice)
    found = [
        (unavailable, "Rows left out as not available"),
        (none, "Rows read as the choice to buy nothing"),
        (~has_products, "Sessions left out since they offer no product"),
        (has_products & unanswered, "Sessions left out since no row is chosen, not even 'none'"),
        (unforced, "Sessions left out of the forced choice since they have no purchase"),
        (unlisted, "Sessions without a 'none' row, taken to have had that choice all the same"),
    ]
    notes = [f"{text}: {flags.sum():,}." for flags, text in found if flags.any()]
    if columns.none_rows is not None and not none.any():
        notes.append(f"--none-rows {columns.none_rows} marks no row.")
    if not (kept[session] & purchase & product).any():
        others = "".join(f", and {flag}" for flag in columns.conditions)
        raise InputError(
            f"{table.name}: no session has a purchase, so there is nothing to fit; "
            f"check that column '{columns.purchase}' marks purchases with 1{others}"
        )
    return product & kept[session], purchase, notes


def _refuse_two_purchases(table: Table, columns: Columns, session: Ints, purchase: Bools) -> None:
    several = np.bincount(session[purchase], minlength=session.max() + 1) > 1
    if several.any():
        rows = np.flatnonzero(purchase & several[session])
        first, second = rows[session[rows] == session[rows[0]]][:2]
        raise InputError(
            f"{table.place(second)}: session '{table.column(columns.session).iloc[second]}' has "
            f"two purchases, here and on {table.row(first)} (sessions with "
            f"more than one: {several.sum():,}), and the models allow one; keep the first purchase "
            "of each session, or split the session"
        )

"""A search log, checked once: one row for each product shown in each session."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.estimation.blocks import Flags, Floats, Indices
from seqmodels.estimation.features import Feature, Missing, describe, read_column
from seqmodels.estimation.table import Table
from seqmodels.problem.products import comparable_text, lookalike_notes

_LAST_POSITION = 1_000_000_000
_ZERO_DECIMALS = re.compile(r"[.,]00?$")
_ANSWERS = dict.fromkeys(("0", "false", "f", "no", "n"), 0)
_ANSWERS |= dict.fromkeys(("1", "true", "t", "yes", "y"), 1)


@dataclass(frozen=True)
class Columns:
    """The names of a log's own columns."""

    session: str
    position: str
    purchase: str


@dataclass(frozen=True)
class Log:
    """Arrays by row are in the table's order; `order` sorts them by session, then position."""

    table: Table
    columns: Columns
    order: Indices  # without the rows of dropped sessions
    starts: Indices  # by session: where it begins in `order`
    position: Indices  # from 1
    purchase: Flags
    features: dict[str, Feature]
    values: dict[str, Floats]
    notes: tuple[str, ...]

    @property
    def lengths(self) -> Indices:
        return np.diff(self.starts, append=len(self.order))

    @property
    def has_purchase(self) -> Flags:
        """By session."""
        found: Flags = np.logical_or.reduceat(self.purchase[self.order], self.starts)
        return found

    def first_tie(self) -> tuple[int, int] | None:
        """Two rows of one session with the same position, if there are any."""
        same = np.diff(self.position[self.order]) == 0
        same[self.starts[1:] - 1] = False
        at = int(same.argmax()) if same.any() else None
        return None if at is None else (int(self.order[at]), int(self.order[at + 1]))


def check_log(
    table: Table,
    columns: Columns,
    features: Sequence[str],
    categorical: Sequence[str],
    missing: Missing,
) -> Log:
    for role in ("session", "position", "purchase"):
        table.column(getattr(columns, role), flag=f"--{role}")
    session = _sessions(table, columns.session)
    position = read_positions(table, columns.position)
    table.refuse(np.isnan(position), columns.position, "give every row its place in the list")
    purchase = _purchases(table, columns.purchase)
    _refuse_two_purchases(table, columns, session, purchase)

    read = {name: read_column(table, name, categorical=name in categorical) for name in features}
    kept, notes = _handle_empty(table, {n: v for n, (v, _) in read.items()}, session, missing)
    for name, (_, categories) in read.items():
        notes += lookalike_notes(categories, name)
    if position.min() == 0:
        notes.append(f"Column '{columns.position}' starts at 0, so 0 is read as the first place.")
        position = position + 1
    place = position.astype(np.intp)
    order = np.argsort(session * (place.max() + 1) + place, kind="stable")
    order = order[kept[order]]
    starts = np.flatnonzero(np.diff(session[order], prepend=-1))

    described, values = {}, {}
    for name, (column, categories) in read.items():
        described[name], values[name] = describe(
            name,
            column if kept.all() else np.where(kept, column, np.nan),
            categories,
            flag_empty=missing == "indicator",
            source=table.name,
        )
    log = Log(table, columns, order, starts, place, purchase, described, values, tuple(notes))
    _require_both_outcomes(log)
    return log


def read_positions(table: Table, name: str) -> Floats:
    """Whole numbers from 0 or 1, with NaN for the empty cells."""
    position = table.numbers(name)
    wrong = (position < 0) | (position > _LAST_POSITION) | (position > np.floor(position))
    table.refuse(wrong, name, "give a whole number, with 1 at the top of the list")
    return position


def _sessions(table: Table, name: str) -> Indices:
    """Sessions numbered in the order of their ids, so that the order of rows changes nothing."""
    codes, found = table.distinct(name)
    ids = pd.Series(found).astype(str).map(comparable_text).str.strip()
    rank = np.where(ids == "", -1, pd.factorize(ids, sort=True)[0])
    session: Indices = np.append(rank, -1)[codes]
    table.refuse(session < 0, name, "give every row the id of its session")
    return session


def _purchases(table: Table, name: str) -> Flags:
    labels = table.labels(name)
    answers = [_ANSWERS.get(_ZERO_DECIMALS.sub("", name.lower()), -1) for name in labels.names]
    purchase = np.array([*answers, -1], np.int8)[labels.codes]
    table.refuse(purchase < 0, name, "give 1 for the product purchased and 0 for the others")
    return purchase.astype(bool)


def _refuse_two_purchases(
    table: Table, columns: Columns, session: Indices, purchase: Flags
) -> None:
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


def _handle_empty(
    table: Table, values: dict[str, Floats], session: Indices, missing: Missing
) -> tuple[Flags, list[str]]:
    """The rows to keep, and a note of what was done about empty cells."""
    dropped, counts = np.zeros(session.max() + 1, bool), []
    for name, column in values.items():
        empty = np.isnan(column)
        if missing == "error":
            table.refuse(empty, name, "fill it, or choose --missing mean, indicator or drop")
        if empty.any():
            counts.append(f"{empty.sum():,} in '{name}'")
            dropped[session[empty]] = missing == "drop"
    kept = ~dropped[session]
    if not kept.any():
        raise InputError(
            f"{table.name}: every session has an empty cell ({', '.join(counts)}), so --missing "
            "drop leaves nothing; choose --missing mean or indicator"
        )
    done = {
        "mean": "took their column's mean; --missing chooses another policy",
        "indicator": "took their column's mean, with a coefficient for being empty",
        "drop": f"were left out with their {dropped.sum():,} sessions",
    }
    return kept, [f"Empty cells ({', '.join(counts)}) {done[missing]}."] if counts else []


def _require_both_outcomes(log: Log) -> None:
    has_purchase, name = log.has_purchase, log.table.name
    if not has_purchase.any():
        raise InputError(
            f"{name}: no session has a purchase, so there is nothing to fit; "
            f"check that column '{log.columns.purchase}' marks purchases with 1"
        )
    if has_purchase.all():
        raise InputError(
            f"{name}: every session has a purchase, so the appeal of leaving without one cannot "
            "be estimated; add the sessions that ended with no purchase"
        )

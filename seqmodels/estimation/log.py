"""A search log, checked once: one row for each product shown in each session."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.estimation.features import Feature, Missing, describe, read_column
from seqmodels.estimation.rows import Columns, rows_to_fit
from seqmodels.estimation.table import Table
from seqmodels.io.headers import name_key
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.products import comparable_text, lookalike_notes

DEFAULT_POSITION = "position"
_LAST_POSITION = 1_000_000_000


@dataclass(frozen=True)
class Log:
    """Arrays by row are in the table's order; `order` sorts them by session, then position."""

    table: Table  # its rows that are products on offer
    columns: Columns
    forced_choice: bool  # whether buying nothing was ruled out
    has_positions: bool  # if not, every position is 1
    order: Ints  # without the rows of dropped sessions
    starts: Ints  # by session: where it begins in `order`
    position: Ints  # from 1
    purchase: Bools
    features: dict[str, Feature]
    values: dict[str, Floats]
    notes: tuple[str, ...]

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=len(self.order))

    @property
    def has_purchase(self) -> Bools:
        """By session."""
        found: Bools = np.logical_or.reduceat(self.purchase[self.order], self.starts)
        return found

    def spaced_sessions(self, rows: int) -> Ints:
        """Evenly spaced sessions that hold about this many rows, or all of a smaller log."""
        return np.arange(0, len(self.starts), 1 + len(self.order) // rows)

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
    *,
    forced_choice: bool = False,
    needs_positions: bool = True,
) -> Log:
    """The log that a table holds. A feature that only marks rows to leave out is dropped."""
    for role in ("session", "purchase"):
        table.column(getattr(columns, role), flag=f"--{role}")
    session = _sessions(table, columns.session)
    counted, purchase, notes = rows_to_fit(table, columns, session, forced_choice=forced_choice)
    if not counted.all():
        table, session, purchase = table.where(counted), session[counted], purchase[counted]
    markers = {name_key(condition.column) for condition in columns.conditions.values()}
    spent = [n for n in features if name_key(n) in markers and len(table.labels(n).names) < 2]
    notes += [f"Column '{name}' marks rows, so it is not used as a feature." for name in spent]
    features = [name for name in features if name not in spent]
    position = _positions(table, columns.position, notes, needed=needs_positions)

    read = {name: read_column(table, name, categorical=name in categorical) for name in features}
    kept = _handle_empty(table, {n: v for n, (v, _) in read.items()}, session, missing, notes)
    for name, (_, categories) in read.items():
        notes += lookalike_notes(categories, name)
    place = np.ones(len(session), np.int64) if position is None else position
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
    log = Log(
        table=table,
        columns=columns,
        forced_choice=forced_choice,
        has_positions=position is not None,
        order=order,
        starts=starts,
        position=place,
        purchase=purchase,
        features=described,
        values=values,
        notes=tuple(notes),
    )
    _require_both_outcomes(log)
    return log


def read_positions(table: Table, name: str) -> Floats:
    """Whole numbers from 0 or 1, with NaN for the empty cells."""
    position = table.numbers(name)
    wrong = (position < 0) | (position > _LAST_POSITION) | (position > np.floor(position))
    table.refuse(wrong, name, "give a whole number, with 1 at the top of the list")
    return position


def _sessions(table: Table, name: str) -> Ints:
    """Sessions numbered in the order of their ids, so that the order of rows changes nothing."""
    codes, found = table.distinct(name)
    texts = pd.Series(found).astype(str).tolist()
    ids = pd.Series(
        [text if text.isascii() else comparable_text(text) for text in texts], dtype=str
    )
    ids = ids.str.strip()
    rank = np.where(ids == "", -1, pd.factorize(ids, sort=True)[0])
    session: Ints = np.append(rank, -1)[codes]
    table.refuse(session < 0, name, "give every row the id of its session")
    return session


def _positions(table: Table, name: str, notes: list[str], *, needed: bool) -> Ints | None:
    """Positions from 1, or None where the model needs none and the log has none."""
    if name == DEFAULT_POSITION and not table.has(name):
        if not needed:
            return None
        table.column(name, flag="--position, or fit mnl, which needs none")
    table.column(name, flag="--position")
    position = read_positions(table, name)
    if not needed and np.isnan(position).any():
        notes.append(f"Column '{name}' has empty cells and is ignored: the MNL needs no positions.")
        return None
    table.refuse(np.isnan(position), name, "give every row its place in the list")
    if position.min() == 0:
        notes.append(f"Column '{name}' starts at 0, so 0 is read as the first place.")
        position = position + 1
    return position.astype(np.int64)


def _handle_empty(
    table: Table, values: dict[str, Floats], session: Ints, missing: Missing, notes: list[str]
) -> Bools:
    """The rows to keep. What was done about empty cells is added to the notes."""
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
    if counts:
        notes.append(f"Empty cells ({', '.join(counts)}) {done[missing]}.")
    return kept


def _require_both_outcomes(log: Log) -> None:
    has_purchase, name = log.has_purchase, log.table.name
    if not has_purchase.any():
        raise InputError(
            f"{name}: every session with a purchase has an empty cell, so --missing drop leaves "
            "nothing to fit; choose --missing mean or indicator"
        )
    if has_purchase.all() and not log.forced_choice:
        raise InputError(
            f"{name}: every session has a purchase, so the appeal of leaving without one cannot "
            "be estimated; give --forced-choice if everyone had to choose, give --none-rows "
            "COLUMN if some rows stand for buying nothing, or add the sessions with no purchase"
        )

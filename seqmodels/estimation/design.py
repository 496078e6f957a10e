"""From a checked log to blocks of standardised terms, and from their coefficients back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seqmodels.errors import InputError
from seqmodels.estimation.blocks import Block
from seqmodels.estimation.features import CONSTANT, Feature
from seqmodels.estimation.log import Log
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.sizes import check_memory

MOST_TERMS = 500
MOST_CELLS = 1_000_000_000
MOST_STAGES = 500
_BLOCK_CELLS = 160_000
_SAMPLE_ROWS = 10_000
_WORKING_COLUMNS = 5  # the arrays by row that blocks and grids hold beside the terms
# Distances from the median, in typical spreads.
_SUSPECT, _ABSURD = 100, 1e9


@dataclass(frozen=True)
class Terms:
    """The terms of one linear index, the constant first, and how each is standardised."""

    features: tuple[Feature, ...]
    names: tuple[str, ...]
    centre: Floats
    spread: Floats

    @staticmethod
    def of(log: Log, features: Sequence[Feature]) -> "Terms":
        terms, centre, spread = [CONSTANT], [0.0], [1.0]
        for feature in features:
            terms += feature.terms
            if feature.categories:
                centre += feature.fill
                spread += [1.0] * len(feature.fill)
            else:
                middle, typical = _middle_and_spread(log, feature)
                others = () if feature.by is None else feature.by.fill
                centre += [middle * share for share in (1 - sum(others), *others)]
                spread += [typical] * len(feature.slopes)
            centre += [0.0] * feature.flag_empty
            spread += [1.0] * feature.flag_empty
        if repeated := [term for term in terms if terms.count(term) > 1]:
            raise InputError(
                f"{log.table.name}: two coefficients would be called '{repeated[0]}'; rename "
                f"that column or leave it out; a {CONSTANT} is always added"
            )
        if len(terms) > MOST_TERMS or len(terms) * len(log.order) > MOST_CELLS:
            raise InputError(
                f"{log.table.name}: {len(log.order):,} rows and {len(terms):,} coefficients are "
                f"too many (at most {MOST_TERMS} coefficients, and {MOST_CELLS:,} for rows times "
                "coefficients); use fewer features or categories, or a sample of the sessions"
            )
        check_memory(
            f"{log.table.name}: fitting {len(terms):,} coefficients to {len(log.order):,} rows",
            8 * (len(terms) + _WORKING_COLUMNS) * len(log.order),
            "use fewer features or categories, or a sample of the sessions",
        )
        return Terms(tuple(features), tuple(terms), np.array(centre), np.array(spread))

    @property
    def to_own_units(self) -> Floats:
        """The matrix that turns standardised coefficients into ones in the columns' own units."""
        matrix = np.diag(1 / self.spread)
        matrix[0] -= self.centre / self.spread
        return matrix

    def matrix(self, log: Log, rows: Ints) -> Floats:
        parts = [
            f.encode(log.values[f.name][rows], log.values[f.by.name][rows] if f.by else None)
            for f in self.features
        ]
        matrix = np.hstack([np.ones((len(rows), 1)), *parts])
        matrix -= self.centre
        matrix /= self.spread
        return matrix


def make_blocks(log: Log, sessions: Ints, utility: Terms, continuation: Terms) -> Iterator[Block]:
    """Some sessions as blocks. Lists of like length go together, which keeps the grids full."""
    lengths = log.lengths
    last_position = log.position[log.order[log.starts + lengths - 1]]
    depth = np.maximum(lengths, np.minimum(last_position, MOST_STAGES))[sessions]
    by_depth = np.argsort(-depth, kind="stable")
    rows_each = max(_BLOCK_CELLS // len(utility.names), 4 * MOST_STAGES)
    for part in _cut(sessions[by_depth], depth[by_depth], rows_each):
        yield _block(log, log.starts[part], lengths[part], utility, continuation)


def outlier_notes(log: Log, terms: Terms) -> Iterator[str]:
    """A note for each column with a value far from the rest. An absurd one is refused."""
    for feature in terms.features:
        if feature.categories:
            continue
        centre, spread = _middle_and_spread(log, feature)
        extreme = max(feature.lowest, feature.highest, key=lambda value: abs(value - centre))
        if abs(extreme - centre) > _SUSPECT * spread:
            found = (
                f"{log.table.place((log.values[feature.name] == extreme).argmax())}: column "
                f"'{feature.name}' holds {extreme:g}, far from its usual {centre:g}"
            )
            if abs(extreme - centre) > _ABSURD * spread:
                raise InputError(f"{found}; correct or empty the cell, or use the column's log")
            yield f"{found}. One such value can decide the coefficient; check it."


def _middle_and_spread(log: Log, feature: Feature) -> tuple[float, float]:
    """The median and a standard deviation that a few wild values do not move."""
    values = log.values[feature.name]
    sample = values[log.order[:: 1 + len(log.order) // _SAMPLE_ROWS]]
    if np.isnan(sample).all():
        sample = values
    low, middle, high = np.nanquantile(sample, [0.025, 0.5, 0.975], method="nearest")
    if low < high:
        return float(middle), float(high - low) / 4
    # Nearly all rows share a value, as with a rare flag: the others give the scale.
    distance = abs(values - middle)
    return float(middle), float(np.median(distance[distance > 0]))


def _cut(sessions: Ints, depth: Ints, rows_each: int) -> Iterator[Ints]:
    start = 0
    while start < len(sessions):
        end = start + max(rows_each // int(depth[start]), 1)
        yield sessions[start:end]
        start = end


def _block(log: Log, begins: Ints, lengths: Ints, utility: Terms, continuation: Terms) -> Block:
    starts = np.cumsum(lengths) - lengths
    session = np.repeat(np.arange(len(lengths)), lengths)
    rows = log.order[np.arange(len(session)) + (begins - starts)[session]]
    bought = np.flatnonzero(log.purchase[rows])
    return Block(
        features=utility.matrix(log, rows),
        continuation=continuation.matrix(log, rows),
        session=session,
        position=log.position[rows],
        starts=starts,
        buyers=session[bought],
        bought=bought,
    )

"""The layout shown today, and the constant at which it loses a given share of customers."""

import warnings

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from seqmodels.errors import InputError
from seqmodels.estimation.estimates import Estimates
from seqmodels.problem.arrays import Floats, Ints

_CERTAIN = 50.0  # a utility this far from 0 makes a purchase certain, or impossible


def layout_today(fitted: Estimates, position: Floats | None, products: int) -> tuple[Ints, Ints]:
    """The rows shown today, from the top, and the stage of each, from 0.

    position: by row, from 1, or NaN if not shown. Without it the rows are in today's order.
    """
    if position is None:
        meaning = "today's order" if len(fitted.reach) > 1 else "the products shown today"
        warn(f"With no column {fitted.columns.position!r}, the rows are taken as {meaning}.")
        rows = slot = np.arange(products)
    else:
        rows = np.argsort(position, kind="stable")[: np.count_nonzero(~np.isnan(position))]
        slot = _slots(fitted, position[rows].astype(np.int64) - 1)
    if fitted.continuation:
        stage = np.arange(len(rows))
    else:
        stage = slot // fitted.per_stage if fitted.per_stage else np.zeros_like(slot)
    seen = stage < len(fitted.reach)
    if unseen := int((~seen).sum()):
        warn(f"Today {unseen:,} of the products stand past the log's last stage, and go unseen.")
    return rows[seen], stage[seen]


def _slots(fitted: Estimates, position: Ints) -> Ints:
    """A slot of its own for each of some sorted positions, from 0. A tie moves later rows down."""
    # A position holds several products only where the log's positions were page numbers.
    room = fitted.per_stage // fitted.page_size if fitted.per_stage and fitted.page_size else 1
    count = np.arange(len(position))
    slot: Ints = np.maximum.accumulate(position * room - count) + count
    if (fitted.per_stage or fitted.continuation) and (moved := slot // room > position).any():
        tied = int((position == position[moved.argmax()]).sum())
        warn(
            f"Column {fitted.columns.position!r} gives {tied:,} products the same position, so the "
            "order of the rows breaks ties in today's layout, and the gain rests on that. Give "
            "each product its own position, and an empty cell if it is not shown."
        )
    return slot


def constant_for_share(share: float, utility: Floats, stage: Ints, reach: Floats) -> float:
    """What to add to the utilities of a layout so that this share of customers buys nothing.

    In every model the share is the sum over stages of P(last stage viewed) / (1 + weight seen),
    which falls as the constant rises.
    """
    log_weight = np.full(len(reach), -np.inf)
    np.logaddexp.at(log_weight, stage, utility)
    log_seen, last_viewed = np.logaddexp.accumulate(log_weight), -np.diff(reach, append=0)

    def excess(constant: float) -> float:
        return float(last_viewed @ expit(-constant - log_seen)) - share

    finite = log_seen[np.isfinite(log_seen)]
    if not len(finite) or excess(_CERTAIN - finite[0]) >= 0:
        blind = last_viewed[np.isinf(log_seen)].sum()
        raise InputError(
            f"--no-purchase-share {share:g}: {blind:.1%} of customers see no product in today's "
            "layout, so at least as many buy nothing; correct the share or today's positions"
        )
    return float(brentq(excess, -_CERTAIN - finite[-1], _CERTAIN - finite[0], xtol=1e-14))


def warn(message: str) -> None:
    """A doubt about a decision. `recommend` keeps it among the notes of its result."""
    warnings.warn(message, stacklevel=2)

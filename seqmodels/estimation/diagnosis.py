"""Naming the cause when a log cannot determine a model's coefficients."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from shlex import quote

import numpy as np
from scipy.optimize import linprog

from seqmodels.errors import InputError
from seqmodels.estimation.blocks import Block
from seqmodels.estimation.design import Terms, make_blocks
from seqmodels.estimation.log import Log
from seqmodels.estimation.table import spell
from seqmodels.problem.arrays import Floats, Ints

_COLLINEAR = 1e-11
_SAMPLE_ROWS = 20_000
_SLACK = 1e-6
_MOST_ROUNDS = 200


def identified(log: Log, terms: Terms, notes: list[str], *, within_sessions: bool) -> Terms:
    """The terms, once none of them is a weighted sum of the others.

    An indicator of empty cells that is such a sum is dropped, with a note. Any other is refused.
    within_sessions: whether only differences between the products of a session count.
    """
    owners = {feature.indicator: feature for feature in terms.features if feature.flag_empty}
    order = sorted(range(len(terms.names)), key=lambda at: terms.names[at] in owners)
    order = order[1:] if within_sessions else order  # no constant
    # Terms that are independent on some sessions are so on all, which spares a pass over the log.
    for sessions in log.spaced_sessions(_SAMPLE_ROWS), np.arange(len(log.starts)):
        gram = _gram_matrix(log, sessions, terms, within_sessions)
        if not _first_dependence(gram, order):
            return terms
    dropped = set()
    while dependence := _first_dependence(gram, order):
        at, weights = dependence
        involved = name_terms([terms.names[k] for k in order[: len(weights)]], weights, 1e-4)
        if terms.names[at] not in owners:
            raise InputError(f"{log.table.name}: {_collinear(involved, within_sessions)}")
        order.remove(at)
        dropped.add(name := owners[terms.names[at]].name)
        notes.append(
            f"The empty cells of '{name}' get no coefficient of their own, as it would be "
            f"collinear ({involved})."
        )
    kept = [replace(f, flag_empty=False) if f.name in dropped else f for f in terms.features]
    return Terms.of(log, kept)


def _gram_matrix(log: Log, sessions: Ints, terms: Terms, within_sessions: bool) -> Floats:
    """The inner products of the terms, each scaled to length 1 unless it is 0 throughout."""
    gram = np.zeros((len(terms.names),) * 2)
    for block in make_blocks(log, sessions, terms, Terms.of(log, [])):
        matrix = block.features
        if within_sessions:
            matrix = matrix - matrix[block.starts][block.session]
        gram += matrix.T @ matrix
    length = np.sqrt(np.diag(gram))
    length[length < _COLLINEAR] = np.inf
    return gram / np.outer(length, length)


def _first_dependence(gram: Floats, order: list[int]) -> tuple[int, Floats] | None:
    """The first term that depends on earlier ones, and the weights with which they sum to 0."""
    gram = gram[np.ix_(order, order)]

    def is_singular(last: int) -> bool:
        return bool(np.linalg.eigvalsh(gram[: last + 1, : last + 1])[0] <= _COLLINEAR)

    last = bisect_left(range(len(order)), True, key=is_singular)
    if last == len(order):
        return None
    return order[last], np.linalg.eigh(gram[: last + 1, : last + 1])[1][:, 0]


def _collinear(involved: str, within_sessions: bool) -> str:
    if within_sessions and " and '" not in involved:
        return (
            f"{involved} is the same for all the products of a session, so it cannot explain a "
            "forced choice among them; leave its column out of the features"
        )
    return (
        f"the features are collinear{' within sessions' * within_sessions}: {involved} determine "
        "each other, so their effects cannot be told apart; leave one of these columns out"
    )


def refuse_separation(log: Log, blocks: Sequence[Block], terms: Terms) -> None:
    """Raise if some coefficients can grow for ever without making any session less likely."""
    direction = _separating_direction(blocks, log.forced_choice)
    if direction is None:
        return
    if never := _never_purchased(blocks, terms):
        cause = f"no product with {', '.join(never[:8])}{', ...' * (len(never) > 8)} was purchased"
        fix = "merge rare categories, leave the column out"
    else:
        cause = (
            f"purchases can be told from the rest by {name_terms(terms.names[1:], direction[1:])}"
        )
        fix = (
            "leave out any column that records the outcome (a click, an amount paid), add sessions"
        )
    if condition := _availability(log, terms):
        fix = f"if it marks what was on offer, give --available {quote(condition)}; else {fix}"
    raise InputError(
        f"{log.table.name}: the features separate the purchases: {cause}, so a coefficient would "
        f"be infinite; {fix}, or keep the coefficients finite with --penalty 1"
    )


def _availability(log: Log, terms: Terms) -> str | None:
    """A condition that all purchases meet, on a feature that may record what was on offer."""
    purchase = log.purchase[log.order]
    for feature in terms.features:
        values = log.values[feature.name][log.order]
        present = np.unique(values[~np.isnan(values)])
        unsold = np.setdiff1d(present, values[purchase])
        if len(unsold) == 1 and (feature.categories or len(present) == 2):
            row = log.order[(values == unsold[0]).argmax()]
            return f"{feature.name}!={spell(log.table.column(feature.name).iloc[row])}"
        if feature.flag_empty and not np.isnan(values[purchase]).any():
            return f"{feature.name}!="
    return None


def name_terms(names: Sequence[str], direction: Floats, least: float = 1e-6) -> str:
    """The terms that take part in a direction, as a phrase."""
    part = abs(direction) > least * abs(direction).max()
    quoted = [f"'{name}'" for name, takes_part in zip(names, part, strict=True) if takes_part]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _never_purchased(blocks: Sequence[Block], terms: Terms) -> list[str]:
    bought = np.vstack([block.features[block.bought] for block in blocks])
    counts = (bought * terms.spread + terms.centre).sum(axis=0)
    count, never = dict(zip(terms.names, counts, strict=True)), []
    for feature in terms.features:
        flags = [term for term in feature.terms if term != feature.name]
        never += [f"'{term}'" for term in flags if abs(count[term]) < 1e-6]
        others = flags[: len(feature.categories) - 1]
        if feature.categories and len(bought) - sum(count[term] for term in others) < 1e-6:
            never.append(f"'{feature.name}={feature.categories[0]}'")
    return never


def _separating_direction(blocks: Sequence[Block], forced_choice: bool) -> Floats | None:
    """The sparsest direction in which each choice made gains on, or ties with, all the others.

    It is a linear program with a row for each product shown, added as they are violated.
    """
    width = blocks[0].features.shape[1]
    total, size = np.zeros(width), np.zeros(width)
    for block in blocks:
        differences = _contrasts(block, forced_choice)
        total += differences.sum(axis=0)
        size += abs(differences).sum(axis=0)
    if not total.any():
        return None
    rows, least = [total / abs(total).max()], [1.0]
    cost = np.tile(np.append(1e-3, size[1:] / size.max()), 2)  # the constant is nearly free
    for _ in range(_MOST_ROUNDS):
        matrix = np.array(rows)
        solved = linprog(cost, A_ub=np.hstack([-matrix, matrix]), b_ub=-np.array(least))
        if not solved.success:
            return None
        direction: Floats = solved.x[:width] - solved.x[width:]
        contrasts = (_contrasts(block, forced_choice) for block in blocks)
        violated = _most_violated(contrasts, direction / abs(direction).max(), 20 + 2 * width)
        if not len(violated):
            return direction
        rows += list(violated)
        least += [0.0] * len(violated)
    return None


def _contrasts(block: Block, forced_choice: bool) -> Floats:
    """The terms of each choice made, less those of each alternative. Not buying has all zero."""
    chosen = np.zeros((block.sessions, block.features.shape[1]))
    chosen[block.buyers] = block.features[block.bought]
    over_products: Floats = chosen[block.session] - block.features
    return over_products if forced_choice else np.vstack([over_products, chosen[block.buyers]])


def _most_violated(parts: Iterable[Floats], direction: Floats, count: int) -> Floats:
    worst = np.empty((0, len(direction)))
    for contrasts in parts:
        worst = np.vstack([worst, contrasts[contrasts @ direction < -_SLACK]])
        worst = worst[np.argsort(worst @ direction)[:count]]
    return worst

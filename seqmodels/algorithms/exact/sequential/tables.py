"""The bound as plain tables that cover every layout, so that a checker can derive it again."""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.exact.sequential.presolve import presolve
from seqmodels.algorithms.exact.sequential.relaxation import UnorderedRelaxation
from seqmodels.algorithms.exact.sequential.solver import most_arcs
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.search import Search

_STALLS = 12  # rounds in a row that close under 3% of the gap


@dataclass(frozen=True, eq=False)
class BoundTables:
    """Nothing is presolved or pruned. Products are indexed as in the market."""

    bound: float  # as worked out in floating point
    # By product, showing and stage. Infinite where no allowed layout has that showing.
    product_penalty: Floats
    row_penalty: Floats  # by product and stage: what it pays for the side rows and the total
    constant: float  # what those rows pay back
    layer: Ints  # by box, rising: the number of stages before it
    weight: Floats  # by box, low and high; the boxes of a layer tile its range
    effort: Floats
    arcs: Ints  # by arc, source and target box, in order of source
    slopes: Floats  # by arc, for weight and for effort


def bound_tables(market: Market, search: Search) -> BoundTables:
    """Tighten until the search's time or gap is reached, or progress ends.

    The search should hold a good layout, whose revenue the steps aim at. It is left unchanged.
    """
    relaxation = UnorderedRelaxation(presolve(market.only_on_showings(), reduce=False))
    cutoff = search.revenue if search.best is not None else 0.0
    relaxation.sweep(cutoff, 0.0, search)
    best, stalls, fineness = _tables(relaxation), 0, 1.0
    for number in range(1000):
        if (
            search.should_stop()
            or stalls == _STALLS
            or best.bound - cutoff <= search.gap * abs(cutoff)
        ):
            break
        if not relaxation.split(cutoff, most_arcs(relaxation), fineness):
            fineness *= 2
        relaxation.improve(cutoff, 2 if number < 2 else 15, search)
        stalls = stalls + 1 if relaxation.value - cutoff > 0.97 * (best.bound - cutoff) else 0
        if relaxation.value < best.bound:
            best = _tables(relaxation)
    return best


def _tables(relaxation: UnorderedRelaxation) -> BoundTables:
    network, multipliers = relaxation.network, relaxation.side_multipliers
    instance, options, boxes, arcs = network.instance, network.options, network.boxes, network.arcs
    own = np.full((*instance.weight[0].shape, instance.stages), np.inf)
    at = (instance.source[options["product"]], options["showing"], options["stage"])
    own[at] = options["penalty"] - relaxation.side_penalties()
    by_stage = relaxation.grid.penalties(multipliers).reshape(instance.stages, -1)
    return BoundTables(
        bound=relaxation.value,
        product_penalty=own,
        row_penalty=by_stage.T[np.argsort(instance.source)],
        constant=float(multipliers @ relaxation.side.limit),
        layer=boxes["layer"].copy(),
        weight=np.column_stack([boxes["weight_low"], boxes["weight_high"]]).clip(min=0),
        effort=np.column_stack([boxes["effort_low"], boxes["effort_high"]]).clip(min=0),
        arcs=np.column_stack([arcs["source"], arcs["target"]]),
        slopes=np.column_stack([arcs["weight_slope"], arcs["effort_slope"]]),
    )

"""The bound as plain tables that cover every layout, so that a checker can derive it again."""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.exact.sequential.catalogue import catalogue_of
from seqmodels.algorithms.exact.sequential.driver import most_arcs
from seqmodels.algorithms.exact.sequential.relaxation import UnorderedRelaxation
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.search import Search

_STALLS = 12  # rounds in a row that close under 3% of the gap


@dataclass(frozen=True, eq=False)
class BoundTables:
    """Nothing is presolved or pruned. Products are indexed as in the market."""

    bound: float  # as worked out in floating point
    # By product, showing and stage. Infinite where no allowed layout has that showing.
    product_price: Floats
    # By "space", "total", "groups[0].total" or "groups[0].per_stage"; then by stage and label.
    # A limit on the whole layout has the same multiplier in every stage.
    multipliers: dict[str, Floats]
    layer: Ints  # by box, rising: the number of stages before it
    weight: Floats  # by box, low and high; the boxes of a layer tile its range
    effort: Floats
    arcs: Ints  # by arc, source and target box, in order of source
    slopes: Floats  # by arc, for weight and for effort


def bound_tables(market: Market, search: Search) -> BoundTables:
    """Tighten until the search's time or gap is reached, or progress ends.

    The search should hold a good layout, whose revenue the steps aim at. It is left unchanged.
    """
    relaxation = UnorderedRelaxation(catalogue_of(market, presolve=False))
    floor = search.revenue if search.best is not None else 0.0
    relaxation.sweep(floor, 0.0, search)
    best, stalls, fineness = _tables(relaxation), 0, 1.0
    for number in range(1000):
        if (
            search.should_stop()
            or stalls == _STALLS
            or best.bound - floor <= search.gap * abs(floor)
        ):
            break
        if not relaxation.split(floor, most_arcs(relaxation), fineness):
            fineness *= 2
        relaxation.improve(floor, 2 if number < 2 else 15, search)
        stalls = stalls + 1 if relaxation.value - floor > 0.97 * (best.bound - floor) else 0
        if relaxation.value < best.bound:
            best = _tables(relaxation)
    return best


def _tables(relaxation: UnorderedRelaxation) -> BoundTables:
    network, resources = relaxation.network, relaxation.resources
    catalogue, options, boxes, arcs = (
        network.catalogue,
        network.options,
        network.boxes,
        network.arcs,
    )
    price = np.full((*catalogue.weight.shape, catalogue.stages), np.inf)
    at = (catalogue.source[options["product"]], options["showing"], options["stage"])
    price[at] = options["price"] - relaxation.fees()
    starts = resources.label.min(axis=0)
    multipliers = np.split(relaxation.resource_multipliers, starts[1:], axis=1)
    return BoundTables(
        bound=relaxation.value,
        product_price=price,
        multipliers=dict(zip(resources.names, multipliers, strict=False)),
        layer=boxes["layer"].copy(),
        weight=np.column_stack([boxes["weight_low"], boxes["weight_high"]]).clip(min=0),
        effort=np.column_stack([boxes["effort_low"], boxes["effort_high"]]).clip(min=0),
        arcs=np.column_stack([arcs["source"], arcs["target"]]),
        slopes=np.column_stack([arcs["weight_slope"], arcs["effort_slope"]]),
    )

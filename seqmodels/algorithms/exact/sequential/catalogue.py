"""Presolve: the products and stages worth considering, and the order they may take."""

from dataclasses import dataclass

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.patience import DiscretePatience, Patience
from seqmodels.problem.reach import EffortReach, GivenReach

_BLOCK = 256  # products compared at once in the test of dominance
_MOST_RIVALS = 2048


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A market cut down so that it still holds an optimal layout. Arrays are by kept product."""

    market: Market
    source: Ints  # the market's index of each product; revenue falls along it
    revenue: Floats
    weight: Floats  # by product and showing
    effort: Floats
    required: Bools
    pin: Ints  # the stage, or -1
    capacity: Ints  # by kept stage
    given_reach: Floats  # by stage; all ones where effort decides
    patience: Patience | None
    most_showings: int  # in one layout
    twin: Ints  # an earlier, identical product that must be shown no later, or -1
    in_revenue_order: bool  # later stages need only hold later products

    @property
    def size(self) -> int:
        return len(self.source)

    @property
    def stages(self) -> int:
        return len(self.capacity)

    @property
    def steps(self) -> Floats | None:
        """The efforts at which reach drops, if it is a step function. Otherwise it is convex."""
        return self.patience.steps()[0] if isinstance(self.patience, DiscretePatience) else None

    def reach(self, stage: Ints | int, effort: Floats) -> Floats:
        """The reach of a stage after that much effort; 0 past the last stage."""
        given = np.append(self.given_reach, 0.0)[stage]
        if self.patience is None:
            return given * np.ones_like(effort)
        return given * self.patience.survival(np.maximum(effort, 0.0))

    def layout(self, stages: list[Ints]) -> Layout:
        """The market's layout for the kept products of each kept stage."""
        shown = [tuple(self.source[stage].tolist()) for stage in stages]
        return (*shown, *[()] * (self.market.stages - len(shown)))


def catalogue_of(market: Market, presolve: bool = True) -> Catalogue:
    """Without `presolve`, every product, stage and order is kept."""
    rules, segment = market.constraints, market.segments[0]
    required = np.zeros(market.size, bool)
    required[list(rules.required)] = True
    pin = np.full(market.size, -1)
    pin[list(rules.pins)] = list(rules.pins.values())
    if isinstance(segment.reach, EffortReach):
        effort, patience = segment.reach.effort, segment.reach.patience
        reach = np.ones(market.stages)
    else:
        assert isinstance(segment.reach, GivenReach)
        effort, patience, reach = np.zeros(market.size), None, segment.reach.values
    # Every exchange argument here needs later stages to earn at least 0, so that less weight and
    # effort before them can only help. A loss that must be shown is worth hiding behind others.
    exchanges = presolve and not (market.revenue[required] < 0).any()
    kept = np.flatnonzero(required | _can_earn(market) if exchanges else np.ones(market.size))
    most = _most_showings(market, kept) if presolve else rules.total
    if exchanges:
        optional = kept[~required[kept]]
        kept = np.setdiff1d(kept, _dominated(market, effort, optional, most - required.sum()))
    kept = kept[np.argsort(-market.revenue[kept], kind="stable")]
    stages = _useful_stages(market, reach, most) if exchanges else market.stages
    traits = np.column_stack([market.revenue, _burdens(market, effort), _kinds(market)])
    return Catalogue(
        market=market,
        source=kept,
        revenue=market.revenue[kept],
        weight=segment.weight[kept, :stages],
        effort=effort[kept],
        required=required[kept],
        pin=pin[kept],
        capacity=np.minimum(rules.capacity[:stages], most),
        given_reach=reach[:stages],
        patience=patience,
        most_showings=most,
        twin=_twins(np.column_stack([traits, required, pin])[kept]),
        in_revenue_order=exchanges and patience is None and _stages_are_free(market, most),
    )


def _can_earn(market: Market) -> Bools:
    """Removing any other product loses nothing and frees weight, effort and room."""
    fits = market.constraints.space <= market.constraints.space_cap
    return (market.revenue > 0) & (market.segments[0].weight > 0).any(axis=1) & fits


def _most_showings(market: Market, products: Ints) -> int:
    rules = market.constraints
    smallest = np.cumsum(np.repeat(np.sort(rules.space[products]), rules.max_showings))
    fit = np.searchsorted(smallest, rules.space_cap * (1 + 1e-9), side="right")
    return min(rules.total, int(fit))


def _useful_stages(market: Market, reach: Floats, most_showings: int) -> int:
    rules = market.constraints
    # A stage that nobody reaches can serve only to hold a product that must be shown.
    stages = market.stages if rules.required else np.count_nonzero(reach)
    if not rules.pins and (np.diff(rules.capacity) <= 0).all():
        # Moving the later stages up into an empty one lowers no reach and breaks no rule.
        stages = min(stages, most_showings)
    return max(int(stages), 1)


def _stages_are_free(market: Market, most_showings: int) -> bool:
    """Whether no rule cares in which stage a product is shown.

    Then some optimum is in revenue order (Gao et al., Lemma 5.1): what two neighbouring stages
    earn from given products is (a W + b) / (1 + V) in the first one's sums, with a >= 0, so the
    first is best filled with all those above some revenue.
    """
    rules = market.constraints
    by_group = any(group.per_stage < min(group.total, most_showings) for group in rules.groups)
    return not rules.pins and not by_group and bool((rules.capacity >= most_showings).all())


def _burdens(market: Market, effort: Floats) -> Floats:
    """By product, everything of which less is better."""
    weight = market.segments[0].weight
    return np.column_stack(
        [-market.revenue[:, None] * weight, weight, effort, market.constraints.space]
    )


def _kinds(market: Market) -> Ints:
    """A number shared by the products that belong to the same groups."""
    kinds = np.zeros(market.size, np.int64)
    for group in market.constraints.groups:
        kinds = np.unique(kinds * len(group.labels) + group.codes, return_inverse=True)[1]
    return kinds


def _dominated(market: Market, effort: Floats, products: Ints, room: int) -> Ints:
    """The products that at least `room` others dominate.

    A product dominates another of the same groups if each of its showings has at least the
    revenue times weight, and at most the weight, effort and space. A layout with `room` optional
    products that shows the worse leaves one of the better out, and loses nothing by the exchange.
    """
    if not 0 < room < min(len(products), _MOST_RIVALS):
        return products[:0]
    kinds = _kinds(market)
    burdens = np.column_stack([kinds, _burdens(market, effort), -kinds])[products]
    burdens = burdens[:, np.ptp(burdens, axis=0) > 0]
    # Only an earlier product counts as better, which settles ties and keeps the relation acyclic.
    order = np.lexsort([products, *burdens.T[::-1]])
    products, burdens = products[order], burdens[order]
    lightness = market.segments[0].weight[products, 0]
    dominated = np.zeros(len(products), bool)
    rivals = np.arange(0)
    for start in range(0, len(products), _BLOCK):
        block = np.arange(start, min(start + _BLOCK, len(products)))
        rivals = np.append(rivals, block)
        better = rivals < block[:, None]
        for column in burdens.T:
            better &= column[rivals] <= column[block, None]
        dominated[block] = better.sum(axis=1) >= room
        # To stay linear, carry on with the rivals most likely to dominate what is to come.
        rivals = rivals[
            ~dominated[rivals] & (kinds[products[rivals]] == kinds[products[block[-1]]])
        ]
        rivals = rivals[np.argsort(lightness[rivals], kind="stable")[: 4 * room + _BLOCK]]
    return products[dominated]


def _twins(traits: Floats) -> Ints:
    """Identical products can be renamed so that they first appear in the order of their indices."""
    order = np.lexsort(traits.T)
    same = (traits[order[1:]] == traits[order[:-1]]).all(axis=1)
    twin = np.full(len(traits), -1)
    twin[order[1:][same]] = order[:-1][same]
    return twin

"""Presolve: the products and stages worth considering, and the order they may take."""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.problem.patience import Survival


@dataclass(frozen=True, eq=False)
class Instance(Presolved):
    """It still holds an optimal layout. Revenue falls along the products."""

    effort: Floats
    predecessor: Ints  # an earlier, identical product that must be shown no later, or -1
    capacity: Ints  # by stage kept
    given_reach: Floats
    survival: Survival
    in_revenue_order: bool  # later stages need only hold later products

    @property
    def stages(self) -> int:
        return len(self.capacity)

    def reach(self, stage: Ints | int, effort: Floats) -> Floats:
        """The reach of a stage after that much effort; 0 past the last stage."""
        return np.append(self.given_reach, 0.0)[stage] * self.survival.at(np.maximum(effort, 0.0))


def presolve(market: Market, reduce: bool = True, ordered: bool = False) -> Instance:
    """Without `reduce`, every product and stage is kept, and every order unless it is `ordered`."""
    kept, segment = Presolved.of(market), market.segments[0]
    effort = segment.reach.efforts(market.size)
    # Every exchange argument here needs later stages to earn at least 0, so that less weight and
    # effort before them can only help. A loss that must be shown is worth hiding behind others.
    exchanges = reduce and not (kept.revenue[kept.needed] < 0).any()
    if exchanges:
        # Removing any other product loses nothing and frees weight, effort and room.
        earns = (kept.revenue > 0) & (segment.weight > 0).any(axis=1)
        kept = kept.take(kept.required | ((kept.needed | earns) & kept.allowed.any(axis=1)))
        # A layout that shows a product with `room` dominators leaves one of them out.
        if 0 < (room := kept.most_showings - int(kept.required.sum())) < kept.size:
            kept = kept.take(kept.dominators(_burdens(kept, effort), room) < room)
    kept = kept.take(np.argsort(-kept.revenue, kind="stable"))
    most = kept.most_showings if reduce else market.constraints.total
    stages = _useful_stages(kept) if exchanges else market.stages
    symmetry = kept.symmetry(np.column_stack([kept.revenue, _burdens(kept, effort)]))
    return Instance(
        **kept.parts(),
        effort=effort[kept.source],
        predecessor=_predecessors(symmetry),
        capacity=np.minimum(market.constraints.capacity[:stages], most),
        given_reach=segment.given_reach[:stages],
        survival=segment.reach.survival(),
        in_revenue_order=ordered
        or (exchanges and market.structure == "impatient" and _stages_are_free(kept)),
    )


def _burdens(kept: Presolved, effort: Floats) -> Floats:
    """Less of each is better: minus revenue times weight, weight, and effort."""
    weight = kept.weight[0]
    table = np.column_stack([-kept.revenue[:, None] * weight, weight, effort[kept.source]])
    return table if effort.any() else table[:, :-1]


def _useful_stages(kept: Presolved) -> int:
    constraints, reach = kept.constraints, kept.market.segments[0].given_reach
    # A stage that nobody reaches can serve only to hold a product that is needed.
    stages = len(reach) if kept.needed.any() else int(np.count_nonzero(reach))
    alike = all(rows.is_alike_in_every_stage(len(reach)) for rows in constraints.side)
    if alike and not constraints.pins and (np.diff(constraints.capacity) <= 0).all():
        # Moving the later stages up into an empty one lowers no reach and breaks no row.
        stages = min(stages, kept.most_showings)
    return max(stages, 1)


def _stages_are_free(kept: Presolved) -> bool:
    """Whether no row cares in which stage a product is shown.

    Then some optimum is in revenue order (Gao et al., Lemma 5.1): what two neighbouring stages
    earn from given products is (a W + b) / (1 + V) in the first one's sums, with a >= 0, so the
    first is best filled with all those above some revenue.
    """
    constraints = kept.constraints
    roomy = bool((constraints.capacity >= kept.most_showings).all())
    return roomy and constraints.is_stage_free and not constraints.pins


def _predecessors(symmetry: Ints) -> Ints:
    """Identical products can be renamed so that they first appear in the order of their indices."""
    order = np.argsort(symmetry, kind="stable")
    same = symmetry[order[1:]] == symmetry[order[:-1]]
    predecessor = np.full(len(symmetry), -1)
    predecessor[order[1:][same]] = order[:-1][same]
    return predecessor

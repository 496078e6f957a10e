"""The steps of the searches, as a certificate states them. There D is over the outside weight."""

from typing import Any

import numpy as np

from seqmodels.algorithms.common.record import Record, Recording
from seqmodels.algorithms.exact.logits.decomposition import Links
from seqmodels.algorithms.exact.logits.domain import Domain, Part
from seqmodels.algorithms.exact.logits.master import Maximum
from seqmodels.algorithms.exact.logits.network import HIDDEN, Network
from seqmodels.algorithms.exact.logits.page_bound import PageBound
from seqmodels.algorithms.exact.logits.subproblems import Subproblems
from seqmodels.algorithms.exact.logits.views import Views
from seqmodels.problem.arrays import Floats
from seqmodels.problem.inequalities import Inequalities


class Recorder(Recording):
    """Its rows are the most that each bin holds, the least, and then the side rows."""

    def __init__(self, network: Network, budget: float) -> None:
        arcs, capacity = network.arcs, network.instance.constraints.capacity
        stage, position = network.stage[arcs.bin], network.position[arcs.bin]
        slot = np.where(position >= 0, (capacity.cumsum() - capacity)[stage] + position, stage)
        option, bins, pairs = np.arange(len(slot)), arcs.bin, []
        while len(option):
            pairs.append((bins, option))
            is_inner = arcs.parent[bins] < len(arcs.parent) - 1
            option, bins = option[is_inner], arcs.parent[bins[is_inner]]
        row, option = map(np.concatenate, zip(*pairs, strict=True))
        ones = np.ones(len(row))
        counts = [
            Inequalities.by_entries(
                row, option, sign * ones, (sign * end[:-1]).astype(np.float64), len(slot)
            )
            for sign, end in ((1.0, arcs.high), (-1.0, arcs.low))
        ]
        slot = np.where(stage == HIDDEN, -1, slot)
        super().__init__(network.product, slot, [*counts, network.rows], budget)

    def first_caps(self, views: Views, revenue_cap: Floats, weight_cap: Floats) -> None:
        weight = (weight_cap / views.outside).tolist()
        self.add(self.root, 0, step="caps", revenue=revenue_cap.tolist(), weight=weight)

    def planes(self, record: Record, views: Views, found: Maximum, potential: Floats) -> None:
        cells = len(found.net) * (len(views.share) + 3 * len(found.multipliers))
        self.add(record, cells, step="planes", multipliers=_multipliers(found, potential))

    def caps(self, record: Record, views: Views, found: Maximum, log: Floats) -> None:
        """From the lines that `mccormick.tighten` has filled."""
        for line in log[log[:, 2] > 0]:
            view, on_weight = int(line[0]), bool(line[1])
            multiplier, cap = float(line[2]), float(line[3])
            outside = float(views.outside[view])
            self.add(
                record,
                len(found.net) * len(views.share) / 4,
                step="cap",
                view=view,
                on="weight" if on_weight else "revenue",
                cap=cap / outside if on_weight else cap,
                multiplier=multiplier * outside,
                multipliers=_multipliers(found, line[4:]),
            )

    def segments(
        self,
        record: Record,
        links: Links,
        problems: Subproblems,
        found: Maximum,
        charges: Floats,
        slope: Floats,
    ) -> None:
        """From the multipliers of the open links, and the slopes that they were solved with."""
        subproblems, cells = _subproblems(links, problems, charges, slope)
        multipliers = _multipliers(found, found.potential)
        self.add(record, cells, step="segments", subproblems=subproblems, multipliers=multipliers)

    def divide(self, record: Record, domain: Domain, parts: list[Part]) -> tuple[Record, ...]:
        """For parts that differ in the options of one product."""
        if len(parts) == 1:
            return (record,)
        front, back = (domain.option[a.keep & ~b.keep] for a, b in (parts, parts[::-1]))
        option = back[0] if len(back) else front[-1] if len(front) else domain.option[0]
        slot = np.where(self.slot < 0, self.slot.max() + 1, self.slot)[option]
        return record.divide(int(self.offer[option]), int(slot) + (not len(back)))


def by_pages(relaxation: PageBound, budget: float) -> Recording:
    """One step, at the best multipliers. Required products have no option of being hidden, so their
    rows join the charges."""
    at, (stages, size, rows) = relaxation.best(), relaxation.column.shape
    sets, links = relaxation.at_values(relaxation.values(at)), relaxation.links
    relaxation.solve(at, sets)
    stage, product = np.nonzero(sets.value > -np.inf)
    option, row = np.nonzero(column := relaxation.column[stage, product])
    own = Inequalities.by_entries(row, option, column[option, row], relaxation.limit, len(stage))
    recording = Recording(product, stage, [own], budget)
    required, multipliers = np.flatnonzero(links.domain.network.instance.required), at.row.copy()
    charges, first = at.product.copy(), rows - len(required)
    charges[required], multipliers[first:] = charges[required] - multipliers[first:], 0.0
    knapsacks = np.zeros((stages, rows))
    # Any multiplier keeps the row, and the best one makes the check quick.
    rates = np.maximum(sets.multiplier, 1e-9 * relaxation.start.scale)
    knapsacks[np.arange(stages), relaxation.knapsack] = rates * (relaxation.knapsack >= 0)
    problems = relaxation.recursion.problems
    subproblems, cells = _subproblems(links, problems, at.link, problems.slope)
    recording.add(
        recording.root,
        cells,
        step="segments",
        subproblems=subproblems,
        multipliers=multipliers,
        pages={
            "charges": list(zip(range(size), charges.tolist(), strict=True)),
            "knapsacks": knapsacks,
        },
    )
    return recording


def _subproblems(
    links: Links, problems: Subproblems, charges: Floats, slope: Floats
) -> tuple[list[dict[str, Any]], float]:
    """Those of the step `segments`, and the cells that their check takes."""
    steps, subproblems, cells = links.steps, [], 0.0
    product = steps.product[links.link]
    for step, outside in enumerate(steps.outside.tolist()):
        own = slice(*problems.start[step : step + 2])
        slopes = slope[step, : None if steps.follows[step] else 1, :-1] * outside
        pairs = list(zip(product[own].tolist(), charges[own].tolist(), strict=True))
        grid = (problems.after[step] / outside).tolist()
        subproblems.append({"charges": pairs, "grid": grid, "slopes": slopes.tolist()})
        cells += 1e5 + slopes.size * (100 + 2 * len(pairs))
    return subproblems, cells


def _multipliers(found: Maximum, potential: Floats) -> Floats:
    """A least count that the settled products have met says nothing."""
    arcs = found.domain.arcs
    by_bin = potential[:-1] - potential[arcs.parent[:-1]]
    least = np.maximum(-by_bin, 0.0) * (arcs.low[:-1] > 0)
    return np.concatenate([np.maximum(by_bin, 0.0), least, found.multipliers])

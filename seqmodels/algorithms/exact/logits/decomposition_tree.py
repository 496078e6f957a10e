"""Branch and bound over the Lagrangian `decomposition`, with subgradient steps at each node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits.branching import split_fraction
from seqmodels.algorithms.exact.logits.decomposition import POINTS, Decomposition, Steps
from seqmodels.algorithms.exact.logits.domain import Part
from seqmodels.algorithms.exact.logits.dominance import Symmetry
from seqmodels.algorithms.exact.logits.master import Master
from seqmodels.algorithms.exact.logits.network import MOST_ENTRIES, Network
from seqmodels.problem.arrays import Bools, Floats, Layout
from seqmodels.problem.sizes import check_size
from seqmodels.search import Search

_ROOT_STEPS, _NODE_STEPS = 150, 20


class _Node(NamedTuple):
    part: Part
    multipliers: Floats  # by link


class _Descent(NamedTuple):
    bound: float
    multipliers: Floats  # by open link: those that gave it
    keep: Bools  # by open option: whether it can still beat the cutoff
    usage: Floats  # by open option: how often of late the master took it


def entries(network: Network) -> int:
    """The size of the largest arrays."""
    market = network.instance.market
    return len(market.segments) * market.stages * max(market.size, POINTS**2)


class DecompositionTree(BestFirst[_Node]):
    def __init__(self, network: Network, search: Search, mapper: Mapper = map) -> None:
        check_size(
            "stages x segments x products", entries(network), MOST_ENTRIES, "use local-search"
        )
        self.search, self.mapper, self.master = search, mapper, Master(search)
        self.steps = steps = Steps.of(network.instance)
        self.symmetry, market = Symmetry.of(network), search.market
        centre, rate, loss = steps.at(layout := self._best_layout())
        # Multipliers start at what each product adds to each step there, and move in proportion.
        damped, step = steps.weight / (1 + steps.weight / centre[steps.step]), steps.step
        multipliers = damped * np.maximum(0.0, rate[step] * steps.revenue - loss[step])
        stake = damped * rate[step] * np.abs(market.revenue).mean()
        self.scale = abs(market.value(layout)) or float(stake.max(initial=0.0)) or 1.0
        self.stake = stake + 1e-9 * self.scale
        self.slope = np.tile(loss[:, None, None], (1, POINTS, POINTS))
        whole = Part.whole(network)
        super().__init__(
            bound=float(market.revenue.max(initial=0.0) * sum(s.share for s in market.segments)),
            root=_Node(whole, multipliers),
            expand=self._expand,
            cutoff=search.cutoff,
            node_bytes=whole.domain.bytes + multipliers.nbytes,
        )

    def _best_layout(self) -> Layout:
        best = self.search.best
        return ((),) * self.search.market.stages if best is None else best.layout

    def _expand(self, inherited: float, node: _Node) -> Iterator[tuple[float, _Node]]:
        search, (parent, keep) = self.search, node.part
        domain = parent.narrowed(self.symmetry.allows(parent, keep) if self.symmetry else keep)
        if domain is None:
            return
        search.stats["nodes"] = search.stats.get("nodes", 0) + 1
        if not len(domain.option):
            search.offer(domain.layout(domain.option))
            return
        centre = self.steps.at(self._best_layout())[0]
        parts = Decomposition(
            self.steps, domain, centre, self.slope, 1e-5 * self.scale / len(centre)
        )
        found = self._descend(inherited, parts, node.multipliers[parts.link])
        if found.bound <= search.cutoff():
            return
        multipliers = node.multipliers.copy()
        multipliers[parts.link] = found.multipliers
        stake = parts.by_option(self.stake[parts.link])
        children = split_fraction(domain, found.usage, stake, found.keep)
        for part in children or domain.split_after(0, found.keep):
            yield found.bound, _Node(part, multipliers)

    def _descend(self, inherited: float, parts: Decomposition, multipliers: Floats) -> _Descent:
        search, domain, stake = self.search, parts.domain, self.stake[parts.link]
        descent = Subgradient(multipliers, -np.inf, momentum=0.7, step_size=0.5, patience=8)
        keep, usage = np.ones(len(domain.option), bool), None
        for number in range(_NODE_STEPS if domain.depth else _ROOT_STEPS):
            worth, used = parts.solve(descent.multipliers, self.mapper)
            found = self.master.maximize(domain, parts.by_option(descent.multipliers), worth)
            self.work += 200 + len(used) + 20 * len(self.steps.reach)
            usage = found.usage if usage is None else 0.9 * usage + 0.1 * found.usage
            if descent.record(found.bound) and found.bound > search.cutoff():
                if (not domain.depth or number % 4 == 3) and found.meets_rows():
                    search.offer(domain.layout(found.pick))
                search.offer_bound(max(min(found.bound, inherited), self.bound(), search.cutoff()))
            if (gap := min(descent.least, inherited) - search.cutoff()) <= 0:
                break
            keep &= found.reduced_costs() <= found.slack(search.cutoff())
            excess = used - parts.by_link(found.usage)
            if search.should_stop() or not descent.step(excess, min(gap, self.scale), stake):
                break
        assert usage is not None
        return _Descent(min(descent.least, inherited), descent.best, keep, usage)

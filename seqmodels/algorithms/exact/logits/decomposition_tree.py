"""Branch and bound over the Lagrangian `decomposition`, with subgradient steps at each node."""

from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.common.record import Record
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits import sparse
from seqmodels.algorithms.exact.logits.branching import split_usage
from seqmodels.algorithms.exact.logits.decomposition import POINTS, Links, Recursion, Start, Steps
from seqmodels.algorithms.exact.logits.domain import Part
from seqmodels.algorithms.exact.logits.dominance import Symmetry
from seqmodels.algorithms.exact.logits.master import Master
from seqmodels.algorithms.exact.logits.network import HIDDEN, MOST_ENTRIES, Network
from seqmodels.algorithms.exact.logits.recording import Recorder
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.problem.sizes import check_size
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_ROOT_STEPS, _NODE_STEPS = 150, 20
_TABLE_ROUNDS = 10
_PROGRESS = 0.9  # tables are drawn up again once no more than this share of the options is left


class _Node(NamedTuple):
    part: Part
    multipliers: Floats  # by link
    record: Record


class _Descent(NamedTuple):
    bound: float
    multipliers: Floats  # by open link: those that gave it
    keep: Bools  # by open option: whether it can still beat the cutoff
    usage: Floats  # by open option: how often of late the master took it


def entries(market: Market) -> int:
    """The size of the largest arrays."""
    return len(market.segments) * market.stages * max(market.size, POINTS**2)


class DecompositionTree(BestFirst[_Node]):
    def __init__(
        self,
        network: Network,
        search: Search,
        mapper: Mapper = map,
        recorder: Recorder | None = None,
    ) -> None:
        check_size(
            "stages x segments x products", entries(search.market), MOST_ENTRIES, "use local-search"
        )
        self.search, self.mapper, self.master = search, mapper, Master(search)
        self.steps = steps = Steps.of(network.instance)
        self.recorder, market = recorder, search.market
        self.symmetry = None if recorder else Symmetry.of(network)
        multipliers, self.stake, self.scale, self.slope = Start.at(steps, search)
        self.limits = None if recorder else sparse.Limits.of(network.instance)
        whole = Part.whole(network)
        super().__init__(
            bound=float(market.revenue.max(initial=0.0) * sum(s.share for s in market.segments)),
            root=_Node(whole, multipliers, recorder.root if recorder else Record()),
            expand=self._expand,
            cutoff=search.cutoff,
            node_bytes=whole.domain.bytes + multipliers.nbytes,
        )

    def _expand(self, inherited: float, node: _Node) -> Iterator[tuple[float, _Node]]:
        search, (parent, keep) = self.search, node.part
        domain = parent.narrowed(self.symmetry.allows(parent, keep) if self.symmetry else keep)
        if domain is None:
            return
        search.stats["nodes"] = search.stats.get("nodes", 0) + 1
        if not len(domain.option):
            search.offer(domain.layout(domain.option))
            return
        links = Links(self.steps, domain)
        is_small = self.limits is not None and sparse.fits(np.diff(links.start))
        descend = (
            self._descend_on_tables if is_small else partial(self._descend, record=node.record)
        )
        found = descend(inherited, links, node.multipliers[links.link])
        if found.bound <= search.cutoff():
            return
        multipliers = node.multipliers.copy()
        multipliers[links.link] = found.multipliers
        if is_small and found.keep.mean() < _PROGRESS:
            yield found.bound, _Node(Part(domain, found.keep), multipliers, node.record)
            return
        stake = links.by_option(self.stake[links.link]) * (found.usage if is_small else 1.0)
        parts, records = split_usage(domain, found.usage, stake, found.keep), repeat(node.record)
        own = self.recorder.divide(node.record, domain, parts) if self.recorder else records
        for part, record in zip(parts, own, strict=False):
            yield found.bound, _Node(part, multipliers, record)

    def _offer(self, links: Links, pick: Ints) -> None:
        """The search takes far longer to value a layout, so it is shown the promising ones only."""
        if links.revenue(pick) > self.search.revenue:
            self.search.offer(links.domain.layout(pick))

    def _descend_on_tables(self, bound: float, links: Links, multipliers: Floats) -> _Descent:
        search, domain = self.search, links.domain
        assert self.limits is not None
        is_shown, (coefficient, limit, on_rows) = domain.stage != HIDDEN, self.limits
        products, own = np.unique(domain.product, return_inverse=True)
        limit = limit - coefficient[:, domain.network.product[domain.shown]].sum(axis=1)
        limits = sparse.Limits(np.ascontiguousarray(coefficient[:, products]), limit, on_rows)
        tables, advantage = sparse.tabulate(links, products), np.empty(len(multipliers))
        keep = np.ones(len(own), bool)
        for _ in range(_TABLE_ROUNDS):
            gap = min(bound - search.cutoff(), 0.1 * self.scale)
            temperature = max(0.5 * gap, 1e-3 * self.scale) / len(self.steps.reach)
            usage = sparse.descend(tables, limits, multipliers, temperature)[own]
            worth = sparse.solve(tables, multipliers, advantage)
            worth += BOUND_ROUNDING * (abs(worth) + np.abs(multipliers).sum())
            found = self.master.maximize(domain, links.by_option(multipliers), worth)
            self.work += 300 + len(tables.revenue) / 10
            if found.bound > search.cutoff() and found.meets_rows():
                self._offer(links, found.pick)
            before, bound = bound, min(bound, found.bound)
            if bound <= search.cutoff():
                break
            # An option also costs the segments what they lose by its product being in or out.
            lost = links.by_option(np.maximum(0.0, -advantage))
            forgone = links.by_option(np.maximum(0.0, advantage))
            lost += domain.by_option(np.add.reduceat(forgone, domain.arcs.start[:-1])) - forgone
            keep &= found.reduced_costs() + lost <= found.slack(search.cutoff())
            if keep.mean() < _PROGRESS or 0 < before - bound < 0.1 * (bound - search.cutoff()):
                break
        return _Descent(bound, multipliers, keep, np.where(is_shown, usage, 1 - usage))

    def _descend(
        self, inherited: float, links: Links, multipliers: Floats, record: Record
    ) -> _Descent:
        search, domain, stake = self.search, links.domain, self.stake[links.link]
        centre = self.steps.at(search.best.layout if search.best else ())[0]
        gap = max(0.0, inherited - search.revenue) / self.scale
        recursion = Recursion(links, centre, self.slope, 1e-5 * self.scale / len(centre), gap)
        descent = Subgradient(multipliers, -np.inf, momentum=0.7, step_size=0.5, patience=8)
        keep, usage = np.ones(len(domain.option), bool), None
        best = None
        for _ in range(_NODE_STEPS if domain.depth else _ROOT_STEPS):
            worth, used = recursion.solve(descent.multipliers, self.mapper)
            found = self.master.maximize(domain, links.by_option(descent.multipliers), worth)
            self.work += 200 + len(used) + 20 * len(self.steps.reach)
            usage = found.usage if usage is None else 0.9 * usage + 0.1 * found.usage
            is_best = descent.record(found.bound)
            if is_best and self.recorder:
                best = found, descent.multipliers, self.slope.copy()
            if is_best and found.bound > search.cutoff():
                if found.meets_rows():
                    self._offer(links, found.pick)
                search.offer_bound(max(min(found.bound, inherited), self.bound(), search.cutoff()))
            if (gap := min(descent.least, inherited) - search.cutoff()) <= 0:
                break
            keep &= found.reduced_costs() <= found.slack(search.cutoff())
            excess = used - links.by_link(found.usage)
            if search.should_stop() or not descent.step(excess, min(gap, self.scale), stake):
                break
        assert usage is not None
        if self.recorder and best:  # a checker sees the best step alone
            self.recorder.segments(record, links, recursion.problems, *best)
            keep = best[0].reduced_costs() <= best[0].slack(search.cutoff())
        return _Descent(min(descent.least, inherited), descent.best, keep, usage)

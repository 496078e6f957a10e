"""Dynamic programming over the sets shown so far, stage by stage, cut down by the bound.

Only so many labels are kept in each stage. If none that beats the floor had to be given up, the
search was exhaustive; otherwise the highest bound given up still bounds every layout it missed.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from seqmodels.algorithms.exact.sequential import extension
from seqmodels.algorithms.exact.sequential.extension import Counts, Pool, Stage
from seqmodels.algorithms.exact.sequential.relaxation import Relaxation
from seqmodels.algorithms.exact.sequential.rules import Records, refunds
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.search import Search

# Wide stages are always dealt into this many lanes, so the result does not depend on the threads.
_LANES = 2
_LABELS_PER_LANE = 500
_STEPS_PER_CALL = 5_000_000  # some tens of milliseconds
_MOST_BYTES = 8e8
_MOST_TABLE_CELLS = 1e6


class Outcome(NamedTuple):
    layout: Layout | None  # the best found above the floor
    bound: float  # on every layout above the floor
    labels: int
    work: int


class Beam:
    """One search, at the prices and on the network of the relaxation's last sweep."""

    def __init__(self, relaxation: Relaxation[Any], search: Search) -> None:
        self._search, self._relaxation = search, relaxation
        self._network, self._catalogue = relaxation.network, relaxation.network.catalogue
        live = self._catalogue.required.copy()
        live[self._network.options["product"]] = True
        self._products = np.flatnonzero(live)
        self._choices = _choices(relaxation, self._products)

    @property
    def widest(self) -> int:
        """The most labels for each stage that memory allows."""
        label = extension.LABEL.itemsize + len(self._products) + 24
        return max(2, int(_MOST_BYTES / (label * (self._catalogue.stages + 4))))

    @property
    def label_work(self) -> int:
        """Roughly the steps that extending one label takes."""
        network = self._network
        return len(self._products) + 4 * network.sweep_work // len(network.boxes)

    def run(self, floor: float, width: int) -> Outcome:
        """Search above `floor`, with at most `width` labels in each stage."""
        steps = 4 * width * self.label_work
        labels = np.zeros(1, extension.LABEL)
        labels["bound"] = np.inf
        history = [(labels["parent"].copy(), np.zeros((1, len(self._products)), np.uint8))]
        lost, kept, spent = -np.inf, 0, 0
        for number in range(self._catalogue.stages):
            labels["parent"] = np.arange(len(labels))
            labels["reach"] = self._catalogue.reach(number, labels["effort"])
            pools = self._extend(number, labels, history[-1][1], floor, width, steps)
            lost = max(lost, *(pool.tally["lost"][0] for pool in pools))
            spent += sum(int(pool.tally["steps"][0]) for pool in pools)
            labels, counts = _gather(pools)
            kept += len(labels)
            if not len(labels):
                return Outcome(None, lost, kept, spent)
            history.append((labels["parent"].copy(), counts))
        best = float(labels["earned"][0])
        return Outcome(self._layout(history), max(lost, best), kept, spent)

    def _extend(
        self, number: int, parents: Records, counts: Counts, floor: float, width: int, steps: int
    ) -> list[Pool]:
        lanes = _LANES if len(parents) >= _LANES * _LABELS_PER_LANE else 1
        stage = self._stage(number, min(steps // 8, 4 * _STEPS_PER_CALL))

        def lane(offset: int) -> Pool:
            pool = self._pool(number, stage, floor, max(4, width // lanes))
            own, done, tally = parents[offset::lanes].copy(), 0, pool.tally
            while done < len(own):
                left = steps // lanes - int(tally["steps"][0])
                if left < 0 or self._search.should_stop():
                    tally["lost"] = max(tally["lost"][0], own["bound"][done])  # bounds only fall
                    break
                done = extension.extend(stage, pool, own, counts, done, min(left, _STEPS_PER_CALL))
            return pool

        if min(lanes, self._search.threads) == 1:
            return [lane(offset) for offset in range(lanes)]
        with ThreadPoolExecutor(min(lanes, self._search.threads)) as threads:
            return list(threads.map(lane, range(lanes)))

    def _stage(self, number: int, most_steps: int) -> Stage:
        catalogue, network, resources = self._catalogue, self._network, self._relaxation.resources
        capacity, size = int(catalogue.capacity[number]), len(self._products)
        tracked = 0 < capacity < size and capacity * size <= _MOST_TABLE_CELLS
        later = self._relaxation.resource_multipliers[number + 1 :] * ~resources.lasting
        terms = (
            capacity,
            tracked and not catalogue.in_revenue_order,
            catalogue.in_revenue_order,
            number == catalogue.stages - 1,
            most_steps,
            (later @ resources.cap).sum(),
        )
        return Stage(
            terms=np.array([terms], extension.TERMS),
            choices=self._choices[number],
            label=resources.label[self._products],
            amount=resources.amount[self._products],
            arcs=network.arcs,
            first_arc=np.searchsorted(network.arcs["source"], np.arange(len(network.boxes) + 1)),
            boxes=network.boxes,
            after=network.after,
            slopes=network.slopes,
        )

    def _pool(self, number: int, stage: Stage, floor: float, width: int) -> Pool:
        size, resources, terms = len(self._products), self._relaxation.resources, stage.terms[0]
        width = 4 if terms["last"] else width
        labels = np.zeros(width, extension.LABEL)
        labels["bound"] = -np.inf
        limits = np.zeros(len(resources.cap), extension.LIMIT)
        limits["lasting"], limits["cap"] = resources.lasting, resources.cap
        limits["multiplier"] = self._relaxation.resource_multipliers[number]
        return Pool(
            tally=np.array([(width, 0, floor, -np.inf)], extension.TALLY),
            labels=labels,
            counts=np.zeros((width, size), np.uint8),
            free=np.arange(width)[::-1].copy(),
            recent=np.zeros(2 * width + 1, np.int64),
            limits=limits,
            levels=np.zeros(size + 1, extension.LEVEL),
            more=np.zeros((2, size + 1, terms["capacity"] if terms["tracked"] else 1)),
            saved=np.zeros((size, stage.label.shape[1])),
            current=np.zeros(size, np.uint8),
            child=np.zeros(1, extension.LABEL),
        )

    def _layout(self, history: list[tuple[Ints, Counts]]) -> Layout:
        """The layout of the first label of the last stage."""
        label, shown = 0, []
        for parents, counts in reversed(history):
            shown.append(counts[label])
            label = parents[label]
        added = np.diff(shown[::-1], axis=0)
        return self._catalogue.layout([self._products[stage > 0] for stage in added])


def _gather(pools: list[Pool]) -> tuple[Records, Counts]:
    """The labels of all lanes, highest bound first."""
    slots = [np.flatnonzero(pool.labels["bound"] > -np.inf) for pool in pools]
    labels = np.concatenate([pool.labels[own] for pool, own in zip(pools, slots, strict=True)])
    counts = np.concatenate([pool.counts[own] for pool, own in zip(pools, slots, strict=True)])
    order = np.argsort(-labels["bound"], kind="stable")
    return labels[order], counts[order]


def _choices(relaxation: Relaxation[Any], products: Ints) -> Records:
    """Each product's next showing, by stage, product and showings so far."""
    catalogue, options = relaxation.network.catalogue, relaxation.network.options
    stage, product, showing = options["stage"], options["product"], options["showing"]
    fees = relaxation.fees()
    shape = (catalogue.stages, len(products), catalogue.weight.shape[1] + 1)
    number = np.full(catalogue.size + 1, -1)  # the last entry stands for "no twin"
    number[products] = np.arange(len(products))
    choices = np.zeros(shape, extension.CHOICE)
    choices["shown"] = -np.inf
    choices["twin"] = number[catalogue.twin[products]][:, None]
    choices["key"] = np.random.default_rng(0).integers(2**62, size=shape[1:])
    at = (stage, number[product], showing)
    for name in ("gain", "weight", "effort"):
        choices[name][at] = options[name]
    if catalogue.in_revenue_order:  # the network itself sees to the products still required
        choices["shown"][at] = -fees
        choices["passed"][:, catalogue.required[products]] = -np.inf
        return choices
    due: Floats = refunds(catalogue, options, options["price"] - fees)[1:, products]
    choices["shown"][at] = due[stage, number[product], showing + 1] - fees
    pinned = catalogue.pin[products] == np.arange(catalogue.stages)[:, None]
    choices["left"] = np.where(pinned[:, :, None], -np.inf, due)
    return choices

"""Dynamic programming over the sets shown so far, stage by stage, cut down by the bound.

Only so many labels are kept in each stage. If none that beats the cutoff had to be given up, the
search was exhaustive; otherwise the highest bound given up still bounds every layout it missed.
"""

from typing import Any, NamedTuple

import numpy as np

from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.sequential import extension
from seqmodels.algorithms.exact.sequential.extension import Counts, Labels, Pool, Stage
from seqmodels.algorithms.exact.sequential.options import Records, credits_due
from seqmodels.algorithms.exact.sequential.relaxation import Relaxation
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout, later
from seqmodels.search import Search

# Wide stages are always dealt into this many lanes, so the result does not depend on the threads.
_LANES = 2
_LABELS_PER_LANE = 500
_STEPS_PER_CALL = 5_000_000  # some tens of milliseconds
_MOST_BYTES = 8e8
_MOST_TABLE_CELLS = 1e6


class Outcome(NamedTuple):
    layout: Layout | None  # the best found above the cutoff
    bound: float  # on every layout above the cutoff
    labels: int
    work: int


class Beam:
    """One search, at the multipliers and on the network of the relaxation's last sweep."""

    def __init__(self, relaxation: Relaxation[Any], search: Search) -> None:
        self._search, self._relaxation = search, relaxation
        self._network, self._instance = relaxation.network, relaxation.network.instance
        live = self._instance.required.copy()
        live[self._network.options["product"]] = True
        self._products = np.flatnonzero(live)
        self._choices = _choices(relaxation, self._products)
        self._rows, self._in_play = _rows(relaxation)
        self._slots = int(self._rows["slot"].max(initial=-1)) + 1

    @property
    def widest(self) -> int:
        """The most labels for each stage that memory allows."""
        label = extension.LABEL.itemsize + len(self._products) + 8 * self._slots + 24
        return max(2, int(_MOST_BYTES / (label * (self._instance.stages + 4))))

    @property
    def label_work(self) -> int:
        """Roughly the steps that extending one label takes."""
        network = self._network
        return len(self._products) + 4 * network.sweep_work // len(network.boxes)

    def run(self, cutoff: float, width: int) -> Outcome:
        """Search above `cutoff`, with at most `width` labels in each stage."""
        steps = 4 * width * self.label_work
        labels = np.zeros(1, extension.LABEL)
        labels["bound"] = np.inf
        counts, carried = np.zeros((1, len(self._products)), np.uint8), np.zeros((1, self._slots))
        history, lost, kept, spent = [(labels["parent"].copy(), counts)], -np.inf, 0, 0
        for number in range(self._instance.stages):
            labels["parent"] = np.arange(len(labels))
            labels["reach"] = self._instance.reach(number, labels["effort"])
            pools = self._extend(number, Labels(labels, counts, carried), cutoff, width, steps)
            lost = max(lost, *(pool.tally["lost"][0] for pool in pools))
            spent += sum(int(pool.tally["steps"][0]) for pool in pools)
            labels, counts, carried = _gather(pools)
            kept += len(labels)
            if not len(labels):
                return Outcome(None, lost, kept, spent)
            history.append((labels["parent"].copy(), counts))
        best = float(labels["earned"][0])
        return Outcome(self._layout(history), max(lost, best), kept, spent)

    def _extend(
        self, number: int, parents: Labels, cutoff: float, width: int, steps: int
    ) -> list[Pool]:
        lanes = _LANES if len(parents.labels) >= _LANES * _LABELS_PER_LANE else 1
        stage = self._stage(number, min(steps // 8, 4 * _STEPS_PER_CALL))

        def lane(offset: int) -> Pool:
            pool = self._pool(number, stage, cutoff, max(4, width // lanes))
            own = parents._replace(labels=parents.labels[offset::lanes].copy())
            done, tally, bounds = 0, pool.tally, own.labels["bound"]
            while done < len(bounds):
                left = steps // lanes - int(tally["steps"][0])
                if left < 0 or self._search.should_stop():
                    tally["lost"] = max(tally["lost"][0], bounds[done])  # bounds only fall
                    break
                done = extension.extend(stage, pool, own, done, min(left, _STEPS_PER_CALL))
            return pool

        if lanes == 1:
            return [lane(0)]
        with threaded_map(self._search) as mapper:
            return list(mapper(lane, range(lanes)))

    def _stage(self, number: int, most_steps: int) -> Stage:
        instance, network, in_play = self._instance, self._network, self._in_play[number]
        capacity, size = int(instance.capacity[number]), len(self._products)
        tracked = 0 < capacity < size and capacity * size <= _MOST_TABLE_CELLS
        ahead = self._rows[number, ~self._in_play[: number + 1].any(axis=0)]
        is_checked_early = instance.in_revenue_order and instance.constraints.is_packing and number
        terms = (
            capacity,
            tracked and not instance.in_revenue_order,
            instance.in_revenue_order,
            number == instance.stages - 1,
            0 if is_checked_early else in_play.sum(),
            most_steps,
            ahead["multiplier"] @ ahead["cap"],
        )
        columns = self._relaxation.grid.only_options(number * instance.size + self._products)
        return Stage(
            terms=np.array([terms], extension.TERMS),
            choices=self._choices[number],
            columns=columns.only_rows(in_play),
            arcs=network.arcs,
            first_arc=np.searchsorted(network.arcs["source"], np.arange(len(network.boxes) + 1)),
            boxes=network.boxes,
            after=network.after,
            slopes=network.slopes,
        )

    def _pool(self, number: int, stage: Stage, cutoff: float, width: int) -> Pool:
        size, terms = len(self._products), stage.terms[0]
        width = 4 if terms["last"] else width
        labels = np.zeros(width, extension.LABEL)
        labels["bound"] = -np.inf
        return Pool(
            tally=np.array([(width, 0, cutoff, -np.inf)], extension.TALLY),
            kept=Labels(labels, np.zeros((width, size), np.uint8), np.zeros((width, self._slots))),
            free=np.arange(width)[::-1].copy(),
            recent=np.zeros(2 * width + 1, np.int64),
            rows=self._rows[number, self._in_play[number]],
            levels=np.zeros(size + 1, extension.LEVEL),
            more=np.zeros((2, size + 1, terms["capacity"] if terms["tracked"] else 1)),
            saved=np.zeros(len(stage.columns.row)),
            current=np.zeros(size, np.uint8),
            carried=np.zeros(self._slots),
            child=np.zeros(1, extension.LABEL),
        )

    def _layout(self, history: list[tuple[Ints, Counts]]) -> Layout:
        """The layout of the first label of the last stage."""
        label, shown = 0, []
        for parents, counts in reversed(history):
            shown.append(counts[label])
            label = parents[label]
        added = np.diff(shown[::-1], axis=0)
        return self._instance.layout([self._products[stage > 0] for stage in added])


def _gather(pools: list[Pool]) -> Labels:
    """The labels of all lanes, highest bound first."""
    lanes = [[part[p.kept.labels["bound"] > -np.inf] for part in p.kept] for p in pools]
    labels, counts, carried = map(np.concatenate, zip(*lanes, strict=True))
    order = np.argsort(-labels["bound"], kind="stable")
    return Labels(labels[order], counts[order], carried[order])


def _rows(relaxation: Relaxation[Any]) -> tuple[Records, Bools]:
    """By stage and side row: its record, and whether it is in play.

    A row is in play from the first to the last stage that has an option with a term in it.
    """
    instance, side = relaxation.network.instance, relaxation.side
    least, most = side.reachable(relaxation.network.options["stage"], instance.capacity)
    touched = (least < 0) | (most > 0)
    touched[0] |= ~touched.any(axis=0)
    in_play = np.maximum.accumulate(touched) & np.maximum.accumulate(touched[::-1])[::-1]
    free = [rows.is_stage_free(instance.market.stages) for rows in instance.constraints.side]
    counted = np.array([*free, True])[side.family]  # the last is the total
    carried = ~counted & (in_play.sum(axis=0) > 1)

    rows = np.zeros(least.shape, extension.ROW)
    rows["counted"], rows["slot"] = counted, np.where(carried, np.cumsum(carried) - 1, -1)
    rows["cap"], rows["multiplier"] = side.limit, relaxation.side_multipliers
    rows["cap_after"], rows["most_later"] = side.limit - later(least), later(most)
    rows["cap_now"] = rows["cap_after"] - least
    return rows, in_play


def _choices(relaxation: Relaxation[Any], products: Ints) -> Records:
    """Each product's next showing, by stage, product and showings so far."""
    instance, options = relaxation.network.instance, relaxation.network.options
    stage, product, showing = options["stage"], options["product"], options["showing"]
    side = relaxation.side_penalties()
    shape = (instance.stages, len(products), instance.weight[0].shape[1] + 1)
    number = np.full(instance.size + 1, -1)  # the last entry stands for "no predecessor"
    number[products] = np.arange(len(products))
    choices = np.zeros(shape, extension.CHOICE)
    choices["shown"] = -np.inf
    choices["predecessor"] = number[instance.predecessor[products]][:, None]
    choices["key"] = np.random.default_rng(0).integers(2**62, size=shape[1:])
    at = (stage, number[product], showing)
    for name in ("gain", "weight", "effort"):
        choices[name][at] = options[name]
    if instance.in_revenue_order:  # the network itself sees to the products still required
        choices["shown"][at] = -side
        choices["passed"][:, instance.required[products]] = -np.inf
        return choices
    due: Floats = credits_due(instance, options, options["penalty"] - side)[1:, products]
    choices["shown"][at] = due[stage, number[product], showing + 1] - side
    pinned = instance.pin[products] == np.arange(instance.stages)[:, None]
    choices["left"] = np.where(pinned[:, :, None], -np.inf, due)
    return choices

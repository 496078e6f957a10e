"""Lagrangian subproblems small enough to enumerate: one stage, and few products in each segment.

A table holds a segment's revenue for every subset of its open products, so its bound is exact, and
so is what it loses if one product is forced in or out. The multipliers come from coordinate descent
on a smoothed bound, in which each maximum is a log-sum-exp at some temperature. That only proposes
them: the bound is then worked out without smoothing.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.logits.decomposition import Links
from seqmodels.problem.arrays import Floats, Ints

_MOST_ENTRIES = 2**20
_MOST_ROWS = 30
_OVERSHOOT = 1.3  # over-relaxation of each step; at 1.6 the multipliers of the rows oscillate
_SWEEPS = 10
_BISECTIONS = 12


class Tables(NamedTuple):
    start: Ints  # by step: its open links are start[step]:start[step + 1],
    offset: Ints  # and its table starts here; bit b of a subset stands for its b-th link
    revenue: Floats  # by subset
    step: Ints  # by link
    first: Ints  # by open product: its links are by_product[first[product]:first[product + 1]]
    by_product: Ints


class Limits(NamedTuple):
    """Rows over the open products, with multipliers that the descent updates."""

    coefficient: Floats  # by row and product
    limit: Floats
    multipliers: Floats

    @classmethod
    def of(cls, instance: Presolved) -> "Limits | None":
        """Over every product, the total first. None if the instance does not suit tables."""
        if instance.market.stages > 1:
            return None
        products = np.arange(instance.size)
        rows = instance.inequalities(products, 0 * products)
        if len(rows.limit) > _MOST_ROWS:
            return None
        coefficient = np.zeros((1 + len(rows.limit), instance.size))
        coefficient[0], coefficient[1 + rows.row, rows.option] = 1.0, rows.coefficient
        limit = np.append(instance.constraints.total, rows.limit)
        return cls(coefficient, limit, np.zeros(len(limit)))


def fits(counts: Ints) -> bool:
    """Whether segments with so many products each are small enough."""
    return float(np.exp2(counts.clip(max=64)).sum()) <= _MOST_ENTRIES


def tabulate(links: Links, products: Ints) -> Tables:
    steps, link = links.steps, links.link
    offset = np.concatenate(([0], np.cumsum(1 << np.diff(links.start))))
    by_product = np.argsort(steps.product[link], kind="stable")
    first = np.append(steps.product[link][by_product].searchsorted(products), len(link))
    tables = Tables(links.start, offset, np.empty(offset[-1]), steps.step[link], first, by_product)
    rate, weight = steps.reach / steps.outside, steps.weight[link]
    gains = _subset_sums(
        tables, rate * links.sure_gain, rate[tables.step] * weight * steps.revenue[link]
    )
    tables.revenue[:] = gains / _subset_sums(tables, steps.outside + links.sure_weight, weight)
    return tables


@kernel
def _subset_sums(tables: Tables, by_step: Floats, by_link: Floats) -> Floats:
    sums = np.empty(len(tables.revenue))
    for step, base in enumerate(by_step):
        table = sums[tables.offset[step] : tables.offset[step + 1]]
        table[0], size = base, 1
        for added in by_link[tables.start[step] : tables.start[step + 1]]:
            for subset in range(size):
                table[size + subset] = table[subset] + added
            size *= 2
    return sums


@kernel
def solve(tables: Tables, multipliers: Floats, advantage: Floats) -> float:
    """What the segments are worth. By link, the best with it less the best without it."""
    total, net = 0.0, _subset_sums(tables, np.zeros(len(tables.start) - 1), -multipliers)
    for subset in range(len(net)):
        net[subset] += tables.revenue[subset]
    for step in range(len(tables.start) - 1):
        table = net[tables.offset[step] : tables.offset[step + 1]]
        for bit in range(tables.start[step + 1] - tables.start[step] - 1, -1, -1):
            without = within = -np.inf
            for subset in range(1 << bit):
                other = table[subset + (1 << bit)]
                without, within = max(without, table[subset]), max(within, other)
                table[subset] = max(table[subset], other)
            advantage[tables.start[step] + bit] = within - without
        total += table[0]
    return total


@kernel
def descend(tables: Tables, limits: Limits, multipliers: Floats, temperature: float) -> Floats:
    """Improve the multipliers in place. Returns how likely each open product is to be shown.

    Each step makes a product's log-odds of being shown the same in all its segments and in the
    master, which is the least of the smoothed bound over that product's multipliers.
    """
    products = len(tables.first) - 1
    odds, own = np.zeros(products), np.empty(len(multipliers))
    mass = _probabilities(tables, multipliers, temperature)
    pace = np.empty(products)  # how a cost on a product lowers its log-odds
    for product in range(products):
        pace[product] = 1 / (temperature * (1 + tables.first[product + 1] - tables.first[product]))
    for _ in range(_SWEEPS):
        for product in range(products):
            links, worth = tables.by_product[tables.first[product] : tables.first[product + 1]], 0.0
            for row, multiplier in enumerate(limits.multipliers):
                worth -= multiplier * limits.coefficient[row, product]
            for link in links:
                step, without, within = tables.step[link], 1e-100, 1e-100
                bit = 1 << (link - tables.start[step])
                for block in range(tables.offset[step], tables.offset[step + 1], 2 * bit):
                    for subset in range(np.uint64(block), np.uint64(block + bit)):
                        without += mass[subset]
                        within += mass[subset + np.uint64(bit)]
                own[link] = math.log(within / without)
                worth += multipliers[link] + temperature * own[link]
            odds[product] = worth * pace[product]
            for link in links:
                step, change = tables.step[link], _OVERSHOOT * (own[link] - odds[product])
                change = min(50.0, max(-50.0, change))
                multipliers[link] += temperature * change
                # The likelier half keeps its mass, so that none overflows.
                bit, is_likely = 1 << (link - tables.start[step]), own[link] > change
                factor = math.exp(change if is_likely else -change)
                for block in range(
                    tables.offset[step] + bit * (not is_likely), tables.offset[step + 1], 2 * bit
                ):
                    for subset in range(np.uint64(block), np.uint64(block + bit)):
                        mass[subset] *= factor
        for row in range(len(limits.limit)):
            _balance(limits, row, odds, pace)
    for product in range(products):
        odds[product] = 1 / (1 + math.exp(-odds[product]))
    return odds


@routine
def _probabilities(tables: Tables, multipliers: Floats, temperature: float) -> Floats:
    """By subset, relative to its segment's best."""
    net = _subset_sums(tables, np.zeros(len(tables.start) - 1), -multipliers)
    for step in range(len(tables.start) - 1):
        subsets, best = range(tables.offset[step], tables.offset[step + 1]), -np.inf
        for subset in subsets:
            net[subset] += tables.revenue[subset]
            best = max(best, net[subset])
        for subset in subsets:
            exponent = (net[subset] - best) / temperature
            net[subset] = math.exp(exponent) if exponent > -200 else 0.0
    return net


@routine
def _balance(limits: Limits, row: int, odds: Floats, pace: Floats) -> None:
    """Move a row's multiplier, and the log-odds with it, to where the row is met on average."""
    coefficient, reach = limits.coefficient[row], 4 / pace.min()
    low, high = max(-limits.multipliers[row], -reach), reach
    for _ in range(_BISECTIONS):
        change, used = (low + high) / 2, 0.0
        for product, use in enumerate(coefficient):
            used += use / (1 + math.exp(change * use * pace[product] - odds[product]))
        low, high = (change, high) if used > limits.limit[row] else (low, change)
    limits.multipliers[row] += low
    for product, use in enumerate(coefficient):
        odds[product] -= low * use * pace[product]

"""Joint framing and pricing: the sorted order, and branch and bound where that can fail.

While the outside weight does not rise with the pages viewed, later viewers earn no less at an
optimum. Moving attraction to an earlier page then never lowers the value. So products by falling
quality are optimal (Theorem 6, Corollary 4), and the pages whose running totals are the most that
each could be bound every layout, more tightly than E[U(X)] does.
"""

import math
from collections.abc import Iterator

import numpy as np

from seqmodels.algorithms.common.best_first import Child
from seqmodels.algorithms.pricing.uniform.nesting import nested_bound
from seqmodels.algorithms.pricing.uniform.pages import Pages, offer_best_margins
from seqmodels.algorithms.pricing.uniform.placement import (
    Usage,
    candidates,
    pinned_layout,
    sorted_fill,
    with_product,
)
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, increments
from seqmodels.algorithms.pricing.uniform.start import begin, most_seen
from seqmodels.problem.arrays import Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def order_is_optimal(scaled: Scaled) -> bool:
    """Whether the conditions hold under which `sorted_fill` is an optimal layout."""
    if scaled.constraints.side or scaled.outside_rises:
        return False
    if scaled.log_factors is None:
        return True
    _, factors = scaled.positions()
    return bool((factors[1:] <= factors[:-1]).all())


class Assignment:
    """Branching on the page of each product, from the best down."""

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self.reach = scaled, scaled.given_reach
        self.products = candidates(scaled)

    def bound(self, depth: int, layout: Layout) -> float:
        seen = most_seen(self.scaled, layout, self.products[depth:])
        pages = Pages(increments(seen), self.reach, self.scaled.log_outside)
        if self.scaled.outside_rises:
            return pages.clairvoyant_bound
        return pages.bound(self.scaled.cutoff)

    def branches(self, node: tuple[int, Layout]) -> Iterator[Child[tuple[int, Layout]]]:
        constraints, (depth, layout) = self.scaled.constraints, node
        usage = Usage(constraints, layout)
        while depth < len(self.products) and not usage.open_stages(self.products[depth]).any():
            if self.products[depth] in constraints.required:
                return
            depth += 1
        if depth == len(self.products):
            yield offer_best_margins(self.scaled, self.scaled.arranged(layout)), None
            return
        product = int(self.products[depth])
        pages = np.flatnonzero(usage.open_stages(product)).tolist()
        children = [with_product(layout, product, page) for page in pages]
        if constraints.side and product not in constraints.required:
            children.append(layout)
        for child in children:
            yield self.bound(depth + 1, child), (depth + 1, child)


def run_sorted(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if not begin(scaled):
        return
    layout = scaled.arranged(sorted_fill(scaled))
    if order_is_optimal(scaled):
        scaled.offer_bound(offer_best_margins(scaled, layout))
    else:
        scaled.offer_bound(Assignment(scaled).bound(0, pinned_layout(scaled.constraints)))
        layouts = [layout]
        if scaled.log_factors is not None:
            bound, assigned = nested_bound(scaled)
            scaled.offer_bound(bound)
            layouts.insert(0, assigned)
        for each in layouts:
            offer_best_margins(scaled, each)


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if order_is_optimal(scaled):
        run_sorted(problem, search)
    elif begin(scaled):
        root = pinned_layout(scaled.constraints)
        scaled.explore(math.inf, (0, root), Assignment(scaled).branches)

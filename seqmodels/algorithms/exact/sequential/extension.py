"""Kernels that extend partial layouts by one stage, keeping those whose bound beats a threshold.

A label is a partial layout. Its bound is what it has earned, plus the credit still due to it for
the multipliers of later showings, plus the network's longest path from its weight and effort on.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.exact.sequential.options import Records, record
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.inequalities import Inequalities

Counts = NDArray[np.uint8]  # how often each product has been shown

# `place` is the first product left in revenue order, and `key` a hash of the counts.
LABEL = record("parent box place key", "weight effort reach earned bound")
# A product's next showing. The credit is `shown` with it, `left` without it, and `left` plus
# `passed` if a later product is shown in this stage.
CHOICE = record("predecessor key", "gain weight effort shown left passed")
# A level of the depth-first search: its product, and the sums over the products chosen above it.
# `tried` counts its two branches, and `showing` says that the one with the product is under way.
LEVEL = record("product tried showing room key", "gain weight effort credit rest")
# Labels must beat `threshold`. `lost` is the highest bound given up for want of time or room.
TALLY = record("free steps", "threshold lost")
# `tracked` says whether the search's own bound counts the room left in the stage.
# `closing` is the number of rows to look at when the stage ends.
TERMS = record("capacity tracked ordered last closing most_steps", "credit")
# A row in play in this stage. What a label has used of it follows from its counts if `counted`, is
# kept in column `slot` of its `carried` if that is not -1, and else is 0. Over `cap_now` during
# the stage, or `cap_after` at its end, cannot be mended. Later stages add `most_later` at most.
ROW = record("counted slot", "cap cap_now cap_after most_later multiplier used")


class Stage(NamedTuple):
    terms: Records
    choices: Records  # by product and showings so far
    columns: Inequalities  # of the products in this stage, over the rows in play
    arcs: Records
    first_arc: Ints  # by box
    boxes: Records
    after: Floats
    slopes: Floats


class Labels(NamedTuple):
    labels: Records  # in a pool, a free slot has a bound of minus infinity
    counts: Counts
    carried: Floats  # the use of rows that span stages and care which


class Pool(NamedTuple):
    """The best labels so far, and the scratch space of one thread."""

    tally: Records
    kept: Labels
    free: Ints
    recent: Ints  # by hash, the slot last filled
    rows: Records
    levels: Records
    more: Floats  # by side, level and room: the most to gain by showing at least one more
    saved: Floats  # by entry of the columns: what its row had used before
    current: Counts
    carried: Floats
    child: Records


@routine
def _make_room(tally: Any, labels: Records, free: Ints) -> None:
    """Give up the worse half of a full pool, and raise the threshold to match."""
    low, high = math.inf, -math.inf
    for slot in range(len(labels)):
        low, high = min(low, labels[slot].bound), max(high, labels[slot].bound)
    for _ in range(12):
        middle, below = (low + high) / 2, 0
        for slot in range(len(labels)):
            below += labels[slot].bound <= middle
        low, high = (low, middle) if 2 * below >= len(labels) else (middle, high)
    for limit in (low, high):
        for slot in range(len(labels)):
            if -math.inf < labels[slot].bound <= limit and 2 * tally.free < len(labels):
                labels[slot].bound = -math.inf
                free[tally.free] = slot
                tally.free += 1
    tally.threshold, tally.lost = max(tally.threshold, high), max(tally.lost, high)


@routine
def _keep(pool: Pool, child: Any) -> None:
    """Put the child, whose counts are the current ones, in a pool that has a free slot.

    Labels with the same counts and the same use of the rows have the same choices ahead of them,
    so only the one that has earned most matters. Missing a repeat costs only time.
    """
    tally, (labels, counts, carried), current = pool.tally[0], pool.kept, pool.current
    key = child.key
    for number in range(len(pool.rows) if len(pool.carried) else 0):
        row = pool.rows[number]
        if row.slot >= 0:
            pool.carried[row.slot] = row.used
            key = 31 * key + int(1024 * row.used)
    bucket = key % len(pool.recent)
    slot = pool.recent[bucket]
    same = labels[slot].key == child.key and labels[slot].bound > -math.inf
    for product in range(len(current) if same else 0):
        same &= counts[slot, product] == current[product]
    for column in range(len(pool.carried)):
        same &= carried[slot, column] == pool.carried[column]
    if not same:
        tally.free -= 1
        slot = pool.recent[bucket] = pool.free[tally.free]
        for product in range(len(current)):
            counts[slot, product] = current[product]
        for column in range(len(pool.carried)):
            carried[slot, column] = pool.carried[column]
    if not same or child.earned > labels[slot].earned:
        labels[slot] = child
    tally.steps += len(current) // 8


@routine
def _close(stage: Stage, pool: Pool, target: Any, sums: Any, child: Any) -> None:
    """Work out the bound of a child whose stage ends with these sums, in the target box."""
    terms, after = stage.terms[0], stage.after
    # The longest path from a point is at most the blend of those from the corners of its box.
    # No share is taken as 1 less another: a tiny share of a vast length must not round to 0.
    span = (target.weight_high - target.weight_low) * (1 + child.weight)
    light = (target.weight_high - child.weight) * (1 + target.weight_low) / span
    heavy = (child.weight - target.weight_low) * (1 + target.weight_high) / span
    fresh = (target.effort_high - child.effort) / (target.effort_high - target.effort_low)
    tired = (child.effort - target.effort_low) / (target.effort_high - target.effort_low)
    bound = child.earned + sums.credit + sums.rest
    for corner in range(after.shape[1]):
        share = (tired if corner & 2 else fresh) if after.shape[1] > 2 else 1.0
        bound += after[child.box, corner, child.place] * share * (heavy if corner & 1 else light)
    for number in range(terms.closing if bound > pool.tally[0].threshold else 0):
        row = pool.rows[number]  # room that later stages cannot use earns no credit
        bound -= row.multiplier * max(0.0, row.cap - row.used - row.most_later)
        bound = bound if row.used <= row.cap_after else -math.inf
    child.bound = child.earned if terms.last and bound > pool.tally[0].threshold else bound


@routine
def _tabulate(
    stage: Stage, pool: Pool, parent: Any, arc: Any, side: int, depth: int
) -> tuple[float, float]:
    """Fill `more` for one side of the arc's target.

    Returns that side's rate, and the part of the bound that is the same for every set.
    """
    terms, target, after = stage.terms[0], stage.boxes[arc.target], stage.after
    levels, more, choices, current = pool.levels, pool.more, stage.choices, pool.current
    slope = stage.slopes[arc.slopes + parent.place]
    weight = target.weight_high if side else target.weight_low
    rate = parent.reach / ((1 + parent.weight) * (1 + weight))
    fixed = parent.earned + rate * slope * (weight - parent.weight)
    rested = arc.effort_slope * (target.effort_low - parent.effort)
    tired = arc.effort_slope * (target.effort_high - parent.effort)
    stop = -math.inf
    for level in range(depth, -1, -1):
        if level == depth:
            for room in range(more.shape[2]):
                more[side, level, room] = -math.inf
        else:
            choice = choices[levels[level].product, current[levels[level].product]]
            score = rate * (choice.gain - slope * choice.weight) + choice.shown
            score -= arc.effort_slope * choice.effort
            for room in range(more.shape[2]):
                left = room - terms.tracked
                then = max(stop, more[side, level + 1, left]) if left >= 0 else stop
                without = choice.left + choice.passed + more[side, level + 1, room]
                more[side, level, room] = max(score + then, without)
        place = (parent.place + level) * terms.ordered
        stop = rested + after[arc.target, side, place]
        stop = max(stop, tired + after[arc.target, side + after.shape[1] - 2, place])
        stop += levels[level].rest
    return rate, fixed


@routine
def _search(stage: Stage, pool: Pool, parent: Any, arc: Any, depth: int) -> None:
    """Try each set of the first `depth` products that could end in the arc's target."""
    terms, tally, target = stage.terms[0], pool.tally[0], stage.boxes[arc.target]
    levels, more, current, rows = pool.levels, pool.more, pool.current, pool.rows
    choices, columns, saved = stage.choices, stage.columns, pool.saved
    slope = stage.slopes[arc.slopes + parent.place]
    rate, fixed = _tabulate(stage, pool, parent, arc, 0, depth)
    other_rate, other_fixed = _tabulate(stage, pool, parent, arc, 1, depth)
    tally.steps += 2 * depth * more.shape[2] + 20
    deadline = tally.steps + terms.most_steps
    level, fresh = 0, True
    levels[0].tried = levels[0].showing = 0
    child = pool.child[0]
    child.parent, child.box = parent.parent, arc.target
    while level >= 0:
        here = levels[level]
        child.weight, child.effort = parent.weight + here.weight, parent.effort + here.effort
        fresh &= target.weight_low < child.weight <= target.weight_high
        if fresh and target.effort_low < child.effort <= target.effort_high:
            rate_here = parent.reach / ((1 + parent.weight) * (1 + child.weight))
            child.earned, child.key = parent.earned + rate_here * here.gain, here.key
            child.place = (parent.place + level) * terms.ordered
            _close(stage, pool, target, here, child)
            if child.bound > tally.threshold:
                _keep(pool, child)
                tally.threshold = child.earned if terms.last else tally.threshold
            if tally.free == 0:
                _make_room(tally, pool.kept.labels, pool.free)
        fresh = False
        tally.steps += 2
        if level == depth or here.room == 0:
            level -= 1
            continue
        if here.showing:
            here.showing = False
            current[here.product] -= 1
            for entry in range(columns.start[here.product], columns.start[here.product + 1]):
                rows[columns.row[entry]].used = saved[entry]
        room = (here.room - 1) * terms.tracked
        margin = here.gain - slope * here.weight
        low, high = fixed + rate * margin, other_fixed + other_rate * margin
        top = max(low + more[0, level, room], high + more[1, level, room])
        bound = top + here.credit - arc.effort_slope * here.effort
        if tally.steps > deadline and here.tried < 2:
            tally.lost, bound = max(tally.lost, bound), -math.inf
        if here.tried == 2 or not bound > tally.threshold:
            level -= 1
            continue
        # The better branch goes first, so that the threshold rises early.
        choice = choices[here.product, current[here.product]]
        without = max(low + more[0, level + 1, room], high + more[1, level + 1, room])
        without += choice.left + choice.passed
        show = (without < top - 1e-12 * abs(top)) == (here.tried == 0)
        here.tried += 1
        below = levels[level + 1]
        below.tried = below.showing = 0
        below.room, below.key = here.room - show, here.key
        below.gain, below.weight, below.effort = here.gain, here.weight, here.effort
        below.credit = here.credit + (choice.shown if show else choice.left + choice.passed)
        if show:
            below.gain += choice.gain
            below.weight += choice.weight
            below.effort += choice.effort
            below.key ^= choice.key
            fresh = choice.predecessor < 0 or current[choice.predecessor] > 0
            fresh &= parent.weight + below.weight <= target.weight_high
            fresh &= parent.effort + below.effort <= target.effort_high
            here.showing = True
            current[here.product] += 1
            for entry in range(columns.start[here.product], columns.start[here.product + 1]):
                row = rows[columns.row[entry]]
                saved[entry] = row.used
                row.used += columns.coefficient[entry]
                fresh &= row.used <= row.cap_now
        level += fresh or not show


@in_place_kernel
def extend(stage: Stage, pool: Pool, earlier: Labels, first: int, steps: int) -> int:
    """Extend the parents from `first` on for about that many steps. Returns the next to extend.

    A parent's `parent` is its own row of `counts` and `carried`, which its children inherit.
    """
    terms, tally, choices = stage.terms[0], pool.tally[0], stage.choices
    levels, current, rows, columns = pool.levels, pool.current, pool.rows, stage.columns
    parents, counts, carried = earlier
    deadline = tally.steps + steps
    for number in range(first, len(parents)):
        parent = parents[number]
        if tally.steps > deadline:
            return number
        if not parent.bound > tally.threshold:
            continue
        for at in range(len(rows)):
            rows[at].used = carried[parent.parent, rows[at].slot] if rows[at].slot >= 0 else 0.0
        depth, credit = 0, terms.credit
        for product in range(len(current)):
            times = current[product] = counts[parent.parent, product]
            for entry in range(columns.start[product], columns.start[product + (times > 0)]):
                row = rows[columns.row[entry]]
                row.used += times * columns.coefficient[entry] * row.counted
            if product >= parent.place and choices[product, times].shown > -math.inf:
                levels[depth].product = product
                depth += 1
            else:
                credit += choices[product, times].left
        for at in range(len(rows)):
            credit += rows[at].multiplier * (rows[at].cap - rows[at].used)
        levels[depth].rest = 0.0
        for level in range(depth - 1, -1, -1):
            choice = choices[levels[level].product, current[levels[level].product]]
            levels[level].rest = levels[level + 1].rest + choice.left
        root = levels[0]
        root.room, root.key, root.credit = terms.capacity, parent.key, credit
        root.gain = root.weight = root.effort = 0.0
        tally.steps += len(current) + len(rows)
        for at in range(stage.first_arc[parent.box], stage.first_arc[parent.box + 1]):
            arc = stage.arcs[at]
            within = stage.boxes[arc.target].last_place - parent.place if terms.ordered else depth
            if within >= 0:
                _search(stage, pool, parent, arc, within)
    return len(parents)

"""Kernels for the best set of products that one arc can show.

The stage's capacity is kept exactly. So is one knapsack row of the stage, if the arc has one: with
a few products to a stage, a multiplier alone can leave a gap of a percent.
"""

from typing import Any

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.exact.sequential.options import Records, record

# An option, by falling score. The rest is for the knapsack: the sum of the positive scores before
# it, and as a level of the search its choice now, its best choice, and the sums down to it.
PICK = record("option now best", "score before total used")
CANDIDATES = 40  # the options that the knapsack chooses among; the others are only bounded
_MOST_NODES = 3000


@routine
def score(option: Any, arc: Any, rate: float) -> float:
    # A loss weighs least at the least reach, which is this share of the highest.
    gain = max(option.gain, arc.loss_share * option.gain)
    cost = arc.effort_slope * option.effort + option.penalty
    return rate * (gain - arc.weight_slope * option.weight) - cost


@routine
def rank(options: Records, arc: Any, rate: float, room: int, least: float, picks: Records) -> int:
    """Put the best options that score above `least` in `picks`, one a product. Returns how many.

    They are sorted if they had to compete for the room, or if the arc has a knapsack.
    """
    count, weakest, best, pick = 0, least, least, -1
    sort = room < arc.end - arc.start or arc.space_multiplier > 0
    for at in range(arc.start, arc.end):
        own = score(options[at], arc, rate)
        if own > best:
            best, pick = own, at
        if pick < 0 or (at + 1 < arc.end and options[at + 1].product == options[at].product):
            continue
        place = min(count, room - 1)
        count = place + 1
        while sort and place > 0 and picks[place - 1].score < best:
            picks[place].score, picks[place].option = (
                picks[place - 1].score,
                picks[place - 1].option,
            )
            place -= 1
        picks[place].score, picks[place].option = best, pick
        if count == room:
            weakest = picks[count - 1].score
        best, pick = weakest, -1
    return count


@routine
def best_set(
    options: Records, arc: Any, rate: float, picks: Records
) -> tuple[float, float, float, int]:
    """A bound on the best set's score; and a good set's weight times rate, effort and size.

    That set is left in `picks`.
    """
    total = weight = effort = 0.0
    if arc.space_multiplier > 0:
        total, count = _pack(options, arc, rate, picks)
    else:
        count = rank(options, arc, rate, arc.capacity, 0.0, picks)
        for place in range(count):
            total += picks[place].score
    for place in range(count):
        weight += options[picks[place].option].weight
        effort += options[picks[place].option].effort
    return total, rate * weight, effort, count


@routine
def _pack(options: Records, arc: Any, rate: float, picks: Records) -> tuple[float, int]:
    """Branch and bound. Scores have paid the multiplier, so a set pays for the space it leaves."""
    unused, room = arc.space_multiplier * arc.space, arc.capacity
    least = -0.2 * unused / room
    count = rank(options, arc, rate, CANDIDATES, least, picks)
    picks[0].before = picks[0].total = picks[0].used = 0.0
    for place in range(count):
        picks[place + 1].before = picks[place].before + max(0.0, picks[place].score)
    best, size, level = -unused, 0, 0
    picks[0].now = -1
    for _ in range(_MOST_NODES):
        here = picks[level]
        here.now += 1
        rest = (
            picks[min(count, here.now + room - level)].before
            - picks[min(count, here.now + 1)].before
        )
        if level == room or here.now == count or here.total + picks[here.now].score + rest <= best:
            level -= 1
            if level < 0:
                break
            continue
        used = here.used + options[picks[here.now].option].space
        if used <= arc.space:
            level += 1
            below = picks[level]
            below.now, below.total, below.used = here.now, here.total + picks[here.now].score, used
            if below.total - arc.space_multiplier * (arc.space - used) > best:
                best, size = below.total - arc.space_multiplier * (arc.space - used), level
                for above in range(level):
                    picks[above].best = picks[above].now
    if level >= 0:  # it gave up
        best = picks[min(count, room)].before
    outsider = picks[count - 1].score if count == CANDIDATES else least
    best = max(best, picks[min(count, room - 1)].before + outsider)
    for place in range(size):
        picks[place].option = picks[picks[place].best].option
    return best, size

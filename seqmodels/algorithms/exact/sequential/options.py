"""The options, each a showing of one product in one stage, and the rows that link them.

Stage capacity, and one showing of a product to a stage, are not rows: the bound keeps them exactly.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.sizes import check_size

Records: TypeAlias = NDArray[Any]

OPTION = np.dtype(
    [(name, np.int32) for name in ("stage", "product", "showing")]
    + [(name, np.float64) for name in ("gain", "weight", "effort", "penalty", "space")],
    align=True,
)  # gain is revenue times weight; space is its use of the knapsack row of its stage

_MOST_OPTIONS = 3e6
_MOST_ENTRIES = 1e7
_MOST_REPEATS = 255  # the search counts showings in a byte


def record(whole: str, real: str) -> np.dtype[np.void]:
    """The type of a record with these integer and floating-point fields."""
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(fields, align=True)


def options_of(instance: Instance) -> Records:
    """Every option, by stage, then product, then showing."""
    stages, (size, repeats) = instance.stages, instance.weight[0].shape
    cells, fix = stages * size * repeats, "use the method local-search"
    check_size("showings of a product", repeats, _MOST_REPEATS, fix)
    check_size("ways to place a product", cells, _MOST_OPTIONS, fix)
    check_size("links between showings", cells * stages * (repeats > 1), _MOST_ENTRIES, fix)
    stage, product, showing = np.indices((stages, size, repeats)).reshape(3, -1)
    pin = instance.pin[product]
    possible = (showing <= stage) & (instance.capacity[stage] > 0)
    possible &= instance.allowed[product, stage] | instance.in_revenue_order
    # A pinned product has been shown by its stage, and has a showing left for it until then.
    possible &= (pin < 0) | np.where(stage > pin, showing > 0, showing < repeats - (stage < pin))
    options = np.zeros(np.count_nonzero(possible), OPTION)
    stage, product, showing = stage[possible], product[possible], showing[possible]
    options["stage"], options["product"], options["showing"] = stage, product, showing
    options["weight"] = instance.weight[0, product, showing]
    options["gain"] = options["weight"] * instance.revenue[product]
    options["effort"] = instance.effort[product]
    return options


class _Block(NamedTuple):
    row: Ints
    option: Ints
    coefficient: Floats
    limit: Floats


def linking_rows(instance: Instance, options: Records) -> Inequalities:
    """The rows that concern one product alone. In revenue order the bound keeps them exactly."""
    kinds = () if instance.in_revenue_order else (_once, _in_turn, _required)
    blocks = [_Block(np.arange(0), np.arange(0), np.zeros(0), np.zeros(0))]
    for kind in kinds:
        block = kind(instance, options)
        blocks.append(block._replace(row=block.row + sum(len(each.limit) for each in blocks)))
    row, option, coefficient, limit = map(np.concatenate, zip(*blocks, strict=True))
    return Inequalities.by_entries(row, option, coefficient, limit, len(options))


def _once(instance: Instance, options: Records) -> _Block:
    """Each showing of a product happens at most once."""
    row = options["product"].astype(np.int64) * instance.weight[0].shape[1] + options["showing"]
    return _Block(
        row, np.arange(len(options)), np.ones(len(options)), np.ones(instance.weight.size)
    )


def _in_turn(instance: Instance, options: Records) -> _Block:
    """A showing has happened by a stage only if the one before it happened before that stage."""
    stages, links = instance.stages, instance.weight[0].shape[1] - 1
    by_stage = np.arange(stages if links else 0)
    stage, showing = options["stage"][:, None], options["showing"][:, None]
    later = np.nonzero((showing > 0) & (stage <= by_stage))
    earlier = np.nonzero((showing < links) & (stage < by_stage))
    link = options["product"].astype(np.int64) * links + options["showing"]
    return _Block(
        np.append((link[later[0]] - 1) * stages + later[1], link[earlier[0]] * stages + earlier[1]),
        np.append(later[0], earlier[0]),
        np.repeat([1.0, -1.0], [len(later[0]), len(earlier[0])]),
        np.zeros(instance.size * links * stages),
    )


def _required(instance: Instance, options: Records) -> _Block:
    """A required product has a first showing, and a pinned one has a showing in its stage."""
    product = options["product"]
    pin = instance.pin[product]
    counts = np.where(pin < 0, options["showing"] == 0, options["stage"] == pin)
    option = np.flatnonzero(instance.required[product] & counts)
    row = (np.cumsum(instance.required) - 1)[product[option]]
    return _Block(row, option, -np.ones(len(option)), -np.ones(instance.required.sum()))


def credits_due(instance: Instance, options: Records, penalties: Floats) -> Floats:
    """The most that each product alone can pay from each stage on, by showings so far.

    It is minus infinity where the product can no longer be shown as it is required to be.
    """
    stages, (size, repeats) = instance.stages, instance.weight[0].shape
    penalty = np.full((stages, size, repeats), -np.inf)
    penalty[options["stage"], options["product"], options["showing"]] = penalties
    most = np.zeros((stages + 1, size, repeats + 1))
    most[stages, instance.required, 0] = -np.inf
    for stage in reversed(range(stages)):
        most[stage] = np.where((instance.pin == stage)[:, None], -np.inf, most[stage + 1])
        shown = penalty[stage] + most[stage + 1, :, 1:]
        most[stage, :, :-1] = np.maximum(most[stage, :, :-1], shown)
    return most

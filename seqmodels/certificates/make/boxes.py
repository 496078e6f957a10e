"""Boxes of no-purchase probabilities, and their multipliers, for the `boxes` argument."""

from __future__ import annotations

import time

import numpy as np
from scipy.special import wrightomega

from seqmodels.certificates.check.boxes import PricedNode
from seqmodels.certificates.check.format import Boxes
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.make.proof import Goal

_MOST_BOXES = 200_000
_CORNERS_A_ROUND = 2**12
_FINEST_GAP = 1e-11
# A fixed layout needs just one cover, so it is taken past the gap asked for while that is cheap.
_POLISHED_GAP, _SPARE_BOXES = 5e-9, 15_000
_MOST_SALES_ROWS = 24
_GRID_POINTS = 200
_NEWTON_STEPS = 8


def cover(goal: Goal, node: Nodes) -> Boxes | None:
    """Halve the highest boxes until none is above the target or far above a price vector met."""
    argument = _settings(goal)
    try:
        boxes = _Cover(PricedNode(goal.limits, node, argument), goal.target)
    except Refusal:  # too many dimensions
        return None
    gap = max(0.9 * goal.search.gap, _FINEST_GAP)
    pricing = goal.search.market.pricing
    assert pricing is not None
    spare = _SPARE_BOXES if pricing.layout is not None and pricing.uniform else 0
    while goal.remaining() > 2.5 * boxes.checking and len(boxes.bound) < _MOST_BOXES:
        met = boxes.met
        enough = max(goal.target, met + gap * abs(met) if np.isfinite(met) else met)
        if len(boxes.bound) < spare and not argument.rows:
            enough = min(enough, max(goal.search.revenue, met) * (1 + _POLISHED_GAP))
        high = np.flatnonzero(~boxes.is_split & (boxes.bound > enough))
        if not len(high):
            break
        count = 1 + _CORNERS_A_ROUND // len(boxes.node.corners)
        boxes.halve(high[np.argsort(-boxes.bound[high])[:count]], enough)
    return boxes.written(argument)


def _settings(goal: Goal) -> Boxes:
    """The rows on sales, and a grid of prices where the segments differ in sensitivity."""
    rows, pricing = goal.limits.rows, goal.search.market.pricing
    assert pricing is not None
    on_sales = np.unique(rows.extra_row[rows.variables.product[rows.extra_variable] >= 0])
    argument = Boxes(tree=[], multipliers=[], rows=on_sales[:_MOST_SALES_ROWS].tolist())
    if not np.ptp(pricing.sensitivity, axis=0).any():
        return argument
    quality = np.maximum(pricing.utility - pricing.sensitivity * pricing.cost, 0.0)
    widest = ((quality + 3) / pricing.sensitivity).max()
    windows = np.column_stack([pricing.cost, pricing.cost + widest]).tolist()
    return argument.model_copy(
        update={"windows": list(map(tuple, windows)), "points": _GRID_POINTS}
    )


class _Cover:
    def __init__(self, node: PricedNode, target: float) -> None:
        self.node, self._dual = node, _Dual(node)
        self.met = -np.inf  # the best revenue at any prices tried
        self._low, self._high = np.zeros((1, node.dimensions)), np.ones((1, node.dimensions))
        self._seconds_for_a_box = 0.0
        self._multiplier, self.bound = self._bounded(
            self._low, self._high, self._dual.start, target
        )
        self.is_split = np.zeros(1, bool)
        self._splits: dict[int, tuple[int, float, int, int]] = {}  # coordinate, cut, both halves

    @property
    def checking(self) -> float:
        """The seconds that one check of these boxes takes."""
        return self._seconds_for_a_box * len(self.bound) / 2

    def halve(self, parents: Ints, target: float) -> None:
        low, high, rows = self._low[parents], self._high[parents], np.arange(len(parents))
        along = ((high - low) / high * self._dual.viewers**0.25).argmax(axis=1)
        cut = (low[rows, along] + high[rows, along]) / 2
        low, high = np.tile(low, (2, 1)), np.tile(high, (2, 1))
        high[rows, along] = low[rows + len(rows), along] = cut
        inherited = np.tile(self._multiplier[parents], (2, 1))
        multiplier, bound = self._bounded(low, high, inherited, target)
        for row, parent in enumerate(parents.tolist()):
            child = len(self.bound) + row
            self._splits[parent] = int(along[row]), float(cut[row]), child, child + len(rows)
        self.is_split[parents] = True
        self.is_split = np.append(self.is_split, np.zeros(len(bound), bool))
        self._low, self._high = np.vstack([self._low, low]), np.vstack([self._high, high])
        self._multiplier = np.vstack([self._multiplier, multiplier])
        self.bound = np.append(self.bound, bound)

    def _bounded(
        self, low: Floats, high: Floats, inherited: Floats, target: float
    ) -> tuple[Floats, Floats]:
        multiplier, met = self._dual.minimise(low, high, inherited, max(target, self.met))
        if not len(self.node.budget):  # or those prices may break a rule
            self.met = max(self.met, met)
        started = time.monotonic()
        bound = self.node.bound(low, high, multiplier / self.node.unit)
        self._seconds_for_a_box = (time.monotonic() - started) / (len(low) + 20)
        return multiplier, np.where(np.isnan(bound), np.inf, bound)

    def written(self, argument: Boxes) -> Boxes:
        tree: list[int | tuple[int, float]] = []
        leaves: list[int] = []
        waiting = [0]
        while waiting:
            box = waiting.pop()
            if box in self._splits:
                coordinate, cut, below, above = self._splits[box]
                tree.append((coordinate, cut))
                waiting += [above, below]
            else:
                tree.append(len(leaves))
                leaves.append(box)
        multipliers = (self._multiplier[leaves] / self.node.unit).tolist()
        return argument.model_copy(update={"tree": tree, "multipliers": multipliers})


class _Dual:
    """The bound of a box as a convex function of its multipliers, in plain floating point."""

    def __init__(self, node: PricedNode) -> None:
        self._node, (segments, stages) = node, node.viewed.shape
        sees = (np.arange(stages)[:, None] >= node.stage) * node.factor
        self._sees = (node.viewed / node.outside)[..., None] * sees  # by segment, stage and option
        later = np.where(node.sequential[:, None], node.share.hi, node.share.remaining_sum().hi)
        self.viewers = np.zeros(node.dimensions)
        np.maximum.at(self.viewers, node.coordinate, later)
        # Weight costs about what those who stop there pay, which keeps every exponential in range.
        curve = node.curve
        quality = curve.utility.hi + curve.sensitivity * curve.revenue.hi
        seen = np.logaddexp.reduce(quality[:, None] + np.log(self._sees), axis=2)
        paid = wrightomega(seen - 1) / curve.sensitivity.mean(axis=1, keepdims=True) * node.share.hi
        self.start = np.append(paid, np.zeros(node.multipliers - segments * stages))[None]

    def minimise(
        self, low: Floats, high: Floats, multiplier: Floats, target: float
    ) -> tuple[Floats, float]:
        """Damped Newton steps on a soft maximum over the corners. Also the best revenue met."""
        node, views = self._node, self._node.viewed.size
        unsold = np.where(node.corners, high[:, None], low[:, None])[..., node.coordinate]
        rate, multiplier = node.rates(unsold).hi, multiplier.copy()
        value, slope, bend, met = self._at(unsold, rate, multiplier)
        damping, going = np.full(len(low), 1e-3), np.arange(len(low))
        for _ in range(_NEWTON_STEPS):
            top = value[going].max(axis=1)
            going, top = going[top > target], top[top > target]
            if not len(going):
                break
            spread = top - value[going].min(axis=1)
            soft = 0.1 * np.minimum(spread, top - target) + 1e-14 * np.abs(top) + 1e-300
            share = np.exp((value[going] - top[:, None]) / soft[:, None])
            before = top + soft * np.log(share.sum(axis=1))
            share /= share.sum(axis=1, keepdims=True)
            gradient = np.einsum("bc,bcd->bd", share, slope[going])
            apart = (slope[going] - gradient[:, None]) * np.sqrt(share / soft[:, None])[..., None]
            curved = bend[going] * np.sqrt(share)[..., None, None]
            root = np.concatenate([apart, curved.reshape(len(going), -1, node.multipliers)], axis=1)
            free = (multiplier[going] > 0) | (gradient < 0) | (np.arange(node.multipliers) < views)
            root, gradient = np.nan_to_num(root * free[:, None]), np.nan_to_num(gradient * free)
            hessian = root.transpose(0, 2, 1) @ root
            # Where it is flat, the step is Polyak's.
            flat = (gradient**2).sum(axis=1) / np.minimum(
                top - target, np.abs(top) + spread + 1e-300
            )
            ridge = damping[going] * flat + 1e-12 * np.trace(hessian, axis1=1, axis2=2) + 1e-200
            hessian = np.nan_to_num(hessian + ridge[:, None, None] * np.eye(node.multipliers))
            trial = multiplier[going] - np.linalg.solve(hessian, gradient[..., None])[..., 0]
            trial[:, views:] = np.maximum(trial[:, views:], 0.0)
            *found, revenue = self._at(unsold[going], rate[going], trial)
            after = soft * np.logaddexp.reduce(found[0] / soft[:, None], axis=1)
            better, met = after < before, max(met, revenue)
            for kept, new in zip((multiplier, value, slope, bend), (trial, *found), strict=True):
                kept[going[better]] = new[better]
            damping[going] *= np.where(better, 0.3, 30.0)
            going = going[~better | (before - after > 0.02 * soft)]
        return multiplier, met

    def _at(
        self, unsold: Floats, rate: Floats, multiplier: Floats
    ) -> tuple[Floats, Floats, Floats, float]:
        """By box and corner: the value, its gradient, and a root of its Hessian by option."""
        node, curve, views = self._node, self._node.curve, self._node.viewed.size
        on_views = multiplier[:, :views].reshape(-1, 1, *node.viewed.shape) * node.viewed
        on_rows, beta = multiplier[:, None, views:], curve.sensitivity
        cost = np.einsum("bcsk,sko->bcso", unsold * on_views, self._sees)
        base = (curve.revenue.hi - on_rows @ node.on_sales.hi)[:, :, None]
        pull = np.exp(curve.utility.hi - curve.utility.hi.max(axis=0))
        for _ in range(4 if np.ptp(beta, axis=0).any() else 1):  # the first-order condition
            pace = (pull * beta * rate).sum(axis=2, keepdims=True) + 1e-250
            free = (pull * (rate + beta * cost)).sum(axis=2, keepdims=True) / pace - base
            price = np.clip(np.clip(free, -1e150, 1e150), curve.low, curve.high)
            power = curve.utility.hi - beta * price
            pull = np.exp(power - power.max(axis=2, keepdims=True))
        weight = np.exp(np.minimum(power, 300.0))
        gain = (weight * (rate * (price + base) - cost)).sum(axis=2) - on_rows @ node.on_shown.hi
        shown = ~node.may_hide | (gain > 0)
        weight *= shown[:, :, None]
        value = (gain * shown).sum(axis=2) + ((1 - unsold) * on_views).sum(axis=(2, 3))
        seen = np.einsum("bcso,sko->bcsk", weight, self._sees)
        sold = (weight * rate).sum(axis=2)
        spare = node.budget - sold @ node.on_sales.hi.T - shown @ node.on_shown.hi.T
        missed = ((1 - unsold * (1 + seen)) * node.viewed).reshape(*value.shape, -1)
        moved = np.einsum("bcso,sko,bcsk->bcosk", weight * beta, self._sees, unsold)
        pace = (weight * beta * rate).sum(axis=2)
        moved = np.concatenate(
            [moved.reshape(*pace.shape, -1), pace[..., None] * node.on_sales.hi.T], 3
        )
        bend = moved * ((free == price)[:, :, 0] / np.sqrt(pace + 1e-100))[..., None]
        value = np.nan_to_num(value + on_rows @ node.budget, nan=1e300)
        # These prices are a decision too, at their own no-purchase probabilities.
        earned = (
            node.rates(1 / (1 + seen[:, -1])).hi * weight[:, -1] * (price[:, -1] + curve.revenue.hi)
        )
        met = np.nan_to_num(earned.sum(axis=(1, 2)), nan=-1e300, posinf=-1e300).max()
        return value, np.concatenate([missed, spare], axis=2), bend, float(met)

"""Where customers stop browsing: the part of a model that is not the product weights.

Each kind gives stop_j = P(last stage viewed = j) for each session, with its derivatives. given_j is
the likelihood of the session given that last stage; see likelihood.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import expit

from seqmodels.estimation.blocks import Block, Grid, accumulate, tail_sums
from seqmodels.problem.arrays import Floats, Ints


@dataclass(frozen=True)
class StopDerivatives:
    """Derivatives of S = sum_j stop_j given_j in the stopping parameters, each divided by S."""

    score: Floats  # sessions x parameters: first derivatives
    curvature: Floats  # parameters x parameters: second derivatives, summed over sessions
    cross: Floats  # parameters x coefficients: sum_j (d stop_j) (d given_j), summed over sessions


@dataclass(frozen=True)
class Stops:
    """P(last stage viewed = j), as stages x sessions, or stages x 1 if all sessions agree."""

    scaled: Floats
    log_scale: Floats | float = 0.0  # by session; keeps a purchase far down from underflowing


class Stopping(Protocol):
    """A family of distributions of the last stage viewed."""

    # The parameters are shares of customers, never below 0, or else a constant and coefficients.
    are_shares: ClassVar[bool]

    def stages(self, block: Block) -> Ints:
        """The stage of each row, from 0."""

    def start(self, near: Floats | None) -> Floats:
        """Parameters to start from, close to an earlier estimate if there is one."""

    def stops(self, grid: Grid, parameters: Floats) -> Stops:
        """The distribution of the last stage viewed."""

    def derivatives(
        self, grid: Grid, parameters: Floats, stops: Stops, given: Floats, given_slope: Floats
    ) -> StopDerivatives:
        """Derivatives, from given_j / S and its gradient in the utility coefficients."""

    def regulariser(
        self, parameters: Floats, sessions: int, prior: float
    ) -> tuple[float, Floats, Floats]:
        """Terms of the objective beside the log-likelihood: value, gradient, Hessian diagonal.

        `prior` is a number of imaginary customers who view every stage.
        """

    def reach(self, parameters: Floats, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
        """The reach of every stage, and its Jacobian."""


@dataclass(frozen=True)
class Pages:
    """Any distribution over pages. The parameters are the shares who stop on each.

    The shares are not forced to sum to 1. Instead the objective loses sessions x (sum - 1), which
    puts the maximum there by itself.
    """

    size: int
    used: tuple[int, ...]  # the pages, from 0, on which the log shows anything
    are_shares: ClassVar[bool] = True

    def stages(self, block: Block) -> Ints:
        return np.searchsorted(self.used, (block.position - 1) // self.size)

    def start(self, near: Floats | None) -> Floats:
        even = np.full(len(self.used), 1 / len(self.used))
        return even if near is None else 0.99 * near + 0.01 * even

    def stops(self, grid: Grid, parameters: Floats) -> Stops:
        return Stops(np.bincount(self._last_seen(grid), parameters)[:, None].astype(float))

    def derivatives(
        self, grid: Grid, parameters: Floats, stops: Stops, given: Floats, given_slope: Floats
    ) -> StopDerivatives:
        stage, summed_slope = self._last_seen(grid), np.ones(grid.block.sessions) @ given_slope
        return StopDerivatives(
            given[stage].T, np.zeros((len(stage), len(stage))), summed_slope[stage]
        )

    def regulariser(
        self, parameters: Floats, sessions: int, prior: float
    ) -> tuple[float, Floats, Floats]:
        count = sessions + prior
        value = -count * (parameters.sum() - 1)
        gradient, diagonal = np.full(len(parameters), -float(count)), np.zeros(len(parameters))
        if prior:
            last = parameters[-1]
            value += prior * np.log(last)
            gradient[-1] += prior / last
            diagonal[-1] -= prior / last**2
        return float(value), gradient, diagonal

    def reach(self, parameters: Floats, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
        # A page that the log never fills takes the reach of the next that it does.
        goes_on = np.array(self.used) >= np.arange(self.used[-1] + 1)[:, None]
        tail = tail_sums(parameters)
        reach = (tail / tail[0])[goes_on.argmax(axis=1)]
        return reach, (goes_on - reach[:, None]) / tail[0]

    def _last_seen(self, grid: Grid) -> Ints:
        """Patience beyond the end of a block's lists ends on their last page."""
        return np.minimum(np.arange(len(self.used)), grid.shape[0] - 1)


@dataclass(frozen=True)
class Continuation:
    """One product a stage; the chance of going on past it is logistic in its features."""

    slots: int
    width: int
    are_shares: ClassVar[bool] = False

    def stages(self, block: Block) -> Ints:
        return np.arange(len(block.session)) - block.starts[block.session]

    def start(self, near: Floats | None) -> Floats:
        # An estimate that ran off to a chance of 0 or 1 has no slope left to come back on.
        if near is not None and abs(near[0]) < np.log(self.slots) + 3:
            return near
        return np.append(np.log(self.slots / 2), np.zeros(self.width - 1))

    def stops(self, grid: Grid, parameters: Floats) -> Stops:
        index = self._index(grid, parameters)
        log_go = -np.logaddexp(0, -index)
        log_reach = accumulate(np.vstack([np.zeros(grid.shape[1]), log_go[:-1]]))
        scale = log_reach[grid.purchase_stage, np.arange(grid.shape[1])]
        # Stages before the purchase have no likelihood, so capping them changes nothing.
        return Stops(np.exp(np.minimum(log_reach - scale, 0)) * expit(-index), scale)

    def derivatives(
        self, grid: Grid, parameters: Floats, stops: Stops, given: Floats, given_slope: Floats
    ) -> StopDerivatives:
        go = expit(self._index(grid, parameters))
        continuation = np.zeros((go.size, self.width))
        continuation[grid.cell] = grid.block.continuation
        table = continuation.reshape(*grid.shape, self.width)
        # d log stop_j = sum over l < j of (1 - go_l) z_l, less go_j z_j.
        log_slope = accumulate((1 - go)[..., None] * table) - table
        posterior = stops.scaled * given
        weighted = posterior[..., None] * log_slope
        flat = log_slope.reshape(-1, self.width)
        variance = (go * (1 - go) * tail_sums(posterior)).reshape(-1, 1)
        curvature = (
            weighted.reshape(-1, self.width).T @ flat - (variance * continuation).T @ continuation
        )
        cross = (stops.scaled.reshape(-1, 1) * flat).T @ given_slope.reshape(go.size, -1)
        return StopDerivatives(weighted.sum(axis=0), curvature, cross)

    def regulariser(
        self, parameters: Floats, sessions: int, prior: float
    ) -> tuple[float, Floats, Floats]:
        return 0.0, np.zeros(self.width), np.zeros(self.width)

    def reach(self, parameters: Floats, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
        """The reach along a list of products that each have the log's mean continuation."""
        rows = sum(len(block.session) for block in blocks)
        mean, slope = 0.0, np.zeros(self.width)
        for block in blocks:
            go = expit(block.continuation @ parameters)
            mean += go.sum() / rows
            slope += (go * (1 - go)) @ block.continuation / rows
        steps = np.arange(self.slots, dtype=float)
        mean = min(mean, 1.0)
        return mean**steps, np.outer(steps * mean ** (steps - 1).clip(0), slope)

    def _index(self, grid: Grid, parameters: Floats) -> Floats:
        """The log-odds of going on, as stages x sessions; nobody goes past the end of a list."""
        index = np.full(grid.shape[0] * grid.shape[1], -np.inf)
        index[grid.cell] = grid.block.continuation @ parameters
        last_rows = np.append(grid.block.starts[1:], len(grid.cell)) - 1
        index[grid.cell[last_rows]] = -np.inf
        return index.reshape(grid.shape)

"""The log-likelihood of every model, with its exact gradient and Hessian.

With V_j the weight shown in stages 1..j, q_j = 1 / (1 + V_j), and stop_j the probability that
patience ends with stage j, a session has the likelihood

    no purchase                          sum over all j of stop_j q_j
    looks, then buys i from stage k      v_i x sum over j >= k of stop_j q_j
    buys the first good thing, i in k    v_i q_{k-1} q_k x sum over j >= k of stop_j

Each is a direct factor times a mixture S = sum_j stop_j given_j. The MNL is the case of one stage.

Under forced choice there is no outside option, so q_j = 1 / V_j, and the constant has no effect. A
customer then goes on at least to the first stage that shows something.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from seqmodels.estimation.blocks import Block, Grid, accumulate, tail_sums
from seqmodels.estimation.stopping import Stopping, Stops
from seqmodels.problem.arrays import Floats

# Far beyond the point where a purchase is certain, and low enough that squares stay finite.
HIGHEST_UTILITY = 200.0


@dataclass(frozen=True)
class Derivatives:
    """A function at a point, to second order."""

    value: float
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True)
class _Factors:
    """What the value and its derivatives share. Tables are stages x sessions."""

    value: float
    weight: Floats  # by row
    stops: Stops
    given: Floats  # given_j / S
    mixed: Floats  # q_j where it is a factor of given_j, else 0
    direct: Floats  # q_j where it is in the direct factor, else 0


class Likelihood:
    """A model on some blocks. Its parameters are the utility coefficients, then the stopping's."""

    def __init__(
        self, blocks: Sequence[Block], stopping: Stopping, *, sequential: bool, forced_choice: bool
    ) -> None:
        self.blocks = blocks
        self.stopping = stopping
        self.sequential = sequential
        self.forced_choice = forced_choice
        self.width: int = blocks[0].features.shape[1]
        self.sessions = sum(block.sessions for block in blocks)
        self.grids = [self._grid(block) for block in blocks]

    def on(self, blocks: Sequence[Block]) -> "Likelihood":
        """The same model on other sessions."""
        return Likelihood(
            blocks, self.stopping, sequential=self.sequential, forced_choice=self.forced_choice
        )

    def value(self, parameters: Floats) -> float:
        return sum(self._factors(grid, parameters).value for grid in self.grids)

    def derivatives(self, parameters: Floats) -> Derivatives:
        size = len(parameters)
        value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        for grid in self.grids:
            part = self._derivatives(grid, parameters)
            value += part.value
            gradient += part.gradient
            hessian += part.hessian
        return Derivatives(value, gradient, hessian)

    def probabilities(self, parameters: Floats) -> list[Floats]:
        """For each block, the purchase probability of each row."""
        return [self._probabilities(grid, parameters) for grid in self.grids]

    def _grid(self, block: Block) -> Grid:
        stage = self.stopping.stages(block)
        if self.forced_choice:
            stage = np.where(stage == stage[block.starts][block.session], 0, stage)
        return Grid.of(block, stage)

    def _weights(self, grid: Grid, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Utility and weight by row, and the table of q_j."""
        utility = grid.block.features @ parameters[: self.width]
        if self.forced_choice:
            # Only ratios of weights count. Scale them so that V_j >= 1 from the purchase on.
            session = grid.block.session
            seen = grid.cell // grid.shape[1] <= grid.purchase_stage[session]
            best = np.maximum.reduceat(np.where(seen, utility, -np.inf), grid.block.starts)
            utility -= best[session]
        utility = np.minimum(utility, HIGHEST_UTILITY)
        weight = np.exp(utility)
        by_stage = np.bincount(grid.cell, weight, grid.shape[0] * grid.shape[1])
        shown = accumulate(np.asarray(by_stage, float).reshape(grid.shape))
        return utility, weight, 1 / (np.maximum(shown, 1) if self.forced_choice else 1 + shown)

    def _factors(self, grid: Grid, parameters: Floats) -> _Factors:
        utility, weight, q = self._weights(grid, parameters)
        value = utility[grid.block.bought].sum()
        mixed, factor, direct = q, q, np.zeros(grid.shape)
        if self.sequential:
            buyers = grid.block.buyers
            stage = grid.purchase_stage[buyers]
            for cells in (stage, buyers), (stage[stage > 0] - 1, buyers[stage > 0]):
                direct[cells] = q[cells]
                value += np.log(q[cells]).sum()
            mixed, factor = q.copy(), q.copy()
            mixed[:, buyers], factor[:, buyers] = 0, 1
        given = factor * (np.arange(grid.shape[0])[:, None] >= grid.purchase_stage)
        stops = self.stopping.stops(grid, parameters[self.width :])
        mixture = (stops.scaled * given).sum(axis=0)
        value += (np.log(mixture) + stops.log_scale).sum()
        return _Factors(float(value), weight, stops, given / mixture, mixed, direct)

    def _derivatives(self, grid: Grid, parameters: Floats) -> Derivatives:
        factors, features = self._factors(grid, parameters), grid.block.features
        shown_slope = _shown_slope(grid, factors.weight)
        # -d log S / d V_j, and the same for the whole session likelihood, by row.
        mixture_loss = factors.stops.scaled * factors.given * factors.mixed
        expected = factors.weight * tail_sums(mixture_loss + factors.direct).ravel()[grid.cell]
        mixture_slope = -np.einsum("js,jsd->sd", mixture_loss, shown_slope)

        given_slope = (-factors.given * factors.mixed)[..., None] * shown_slope
        stop = self.stopping.derivatives(
            grid, parameters[self.width :], factors.stops, factors.given, given_slope
        )
        curvature = 2 * mixture_loss * factors.mixed + factors.direct**2
        own = (
            _gram(shown_slope.reshape(-1, self.width), curvature.ravel())
            - _gram(features, expected)
            - mixture_slope.T @ mixture_slope
        )
        cross = stop.cross - stop.score.T @ mixture_slope
        gradient = features[grid.block.bought].sum(axis=0) - expected @ features
        return Derivatives(
            factors.value,
            np.append(gradient, stop.score.sum(axis=0)),
            np.block([[own, cross.T], [cross, stop.curvature - stop.score.T @ stop.score]]),
        )

    def _probabilities(self, grid: Grid, parameters: Floats) -> Floats:
        grid = replace(grid, purchase_stage=np.zeros_like(grid.purchase_stage))  # so, unscaled
        _, weight, q = self._weights(grid, parameters)
        stop = self.stopping.stops(grid, parameters[self.width :]).scaled
        if self.sequential:
            before = np.vstack([np.ones(grid.shape[1]), q[:-1]])
            per_weight = tail_sums(stop) * before * q
        else:
            per_weight = tail_sums(stop * q)
        return weight * per_weight.ravel()[grid.cell]


def _shown_slope(grid: Grid, weight: Floats) -> Floats:
    """The gradient of V_j in the coefficients, as stages x sessions x coefficients."""
    rows, cells = len(weight), grid.shape[0] * grid.shape[1]
    collect = csc_array((weight, grid.cell, np.arange(rows + 1)), shape=(cells, rows))
    return accumulate((collect @ grid.block.features).reshape(*grid.shape, -1))


def _gram(matrix: Floats, weight: Floats) -> Floats:
    """The weighted sum of the rows' outer products. Written so, BLAS computes only half of it."""
    scaled = np.einsum("rd,r->rd", matrix, np.sqrt(weight))
    return scaled.T @ scaled

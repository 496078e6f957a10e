"""Maximising a likelihood by Newton's method, and the covariance at the maximum.

Shares of customers cannot be negative, and many are 0 at the maximum. Each step is the maximum of
the local quadratic within those bounds, found by SciPy's non-negative least squares. With many
pages that takes a quarter of the passes over the log that `trust-exact` needs on their roots.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from seqmodels.estimation.likelihood import Derivatives, Likelihood
from seqmodels.problem.arrays import Bools, Floats

MOST_ITERATIONS = 200
# Along a direction with less information than this, a standard error would be over 300 typical
# spreads of a feature: the log says nothing about it.
_FLAT = 1e-5
_LONGEST_STEP, _LAST_STEP = 2.0, 1e-4
_MOST_HALVINGS = 40


@dataclass(frozen=True)
class Objective:
    """What is maximised beside the log-likelihood, and how closely."""

    penalty: float = 0.0  # half of this times each squared slope is subtracted
    prior: float = 0.0  # imaginary customers who view every page
    tolerance: float = 1e-9  # on the gain that one more Newton step promises


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended."""

    parameters: Floats
    value: float  # of the objective
    information: Floats  # minus its Hessian
    free: Bools  # the parameters that are not at their bound
    converged: bool
    iterations: int

    def covariance(self) -> tuple[Floats, Floats]:
        """The covariance where there is information, and as columns the directions with none."""
        values, own = np.linalg.eigh(self.information[np.ix_(self.free, self.free)])
        vectors, known = np.eye(len(self.free))[:, self.free] @ own, values > _FLAT
        return (vectors[:, known] / values[known]) @ vectors[:, known].T, vectors[:, ~known]


def maximise(likelihood: Likelihood, start: Floats, objective: Objective) -> Maximum:
    """Climb from `start` until a Newton step promises less than the tolerance."""
    bounded = (np.arange(len(start)) >= likelihood.width) & likelihood.stopping.are_shares
    parameters, here, iterations = start, _derivatives(likelihood, start, objective), 0
    while True:
        step, promised = _newton_step(here, parameters, bounded)
        tolerance = objective.tolerance + 1e-14 * abs(here.value)
        if promised < tolerance or iterations == MOST_ITERATIONS:
            break
        better = _line_search(likelihood, objective, parameters, here, step)
        if better is None:
            break
        (parameters, here), iterations = better, iterations + 1
    if promised < tolerance and abs(step).max() < _LAST_STEP:
        parameters = parameters + step  # too small a gain to measure, but it doubles the digits
    # Rounding may end the climb a little short of the tolerance.
    converged, free = bool(promised < 1000 * tolerance), ~bounded | (parameters > 0)
    if bounded.any():
        parameters = parameters / np.where(bounded, parameters[bounded].sum(), 1)
    return Maximum(parameters, here.value, -here.hessian, free, converged, iterations)


def _newton_step(here: Derivatives, parameters: Floats, bounded: Bools) -> tuple[Floats, float]:
    """The best step for the local quadratic, and the gain it promises. Bounded ones come last."""
    moving = ~(bounded & (parameters == 0) & (here.gradient <= 0))
    hessian = here.hessian[np.ix_(moving, moving)]
    scale = np.sqrt(abs(np.diag(hessian)) + 1e-12)
    # Where the likelihood is not concave, turning its curvature over still gives a way up.
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    root = np.linalg.qr((vectors * np.sqrt(np.maximum(abs(values), 1e-12))).T).R
    slope = here.gradient[moving] / scale
    target = solve_triangular(root, slope, trans="T")

    # Minimise |root @ move - target|. As root is triangular, the bounded part stands alone.
    count, move = int((~bounded).sum()), np.zeros(len(scale))
    now, corner = (parameters[moving] * scale)[count:], root[count:, count:]
    shares = now
    if len(now):
        shares, _ = nnls(corner, target[count:] + corner @ now, maxiter=50 * len(now))
    move[count:] = shares - now
    move[:count] = solve_triangular(root[:count, :count], (target - root @ move)[:count])
    step = np.zeros(len(parameters))
    step[moving] = move / scale
    # Taken from the new shares themselves, so that a full step lands on 0 exactly.
    step[moving & bounded] = shares / scale[count:] - parameters[moving & bounded]
    return step, float(slope @ move - np.sum((root @ move) ** 2) / 2)


def _line_search(
    likelihood: Likelihood,
    objective: Objective,
    parameters: Floats,
    here: Derivatives,
    step: Floats,
) -> tuple[Floats, Derivatives] | None:
    """The first of the step, its half, its quarter and so on that gains enough, if any does."""
    step = step * min(1, max(_LONGEST_STEP, abs(parameters).max() / 2) / abs(step).max())
    for _ in range(_MOST_HALVINGS):
        there = _derivatives(likelihood, parameters + step, objective)
        enough = there.value - here.value > 0.1 * (here.gradient @ step)
        if enough and np.isfinite(there.hessian).all():
            return parameters + step, there
        step = step / 2
    return None


def _derivatives(likelihood: Likelihood, parameters: Floats, objective: Objective) -> Derivatives:
    width, stopping = likelihood.width, likelihood.stopping
    # A trial step may make the log impossible. Its value is then not finite, and it is rejected.
    with np.errstate(all="ignore"):
        found = likelihood.derivatives(parameters)
        extra, slope, curvature = stopping.regulariser(
            parameters[width:], likelihood.sessions, objective.prior
        )
        ridge = np.full(len(parameters), float(objective.penalty))
        ridge[[0, width]] = 0  # the constants
        ridge[width:] *= not stopping.are_shares
        if likelihood.forced_choice:
            ridge[0] = 1  # the constant has no effect, and this holds it at 0
        return Derivatives(
            found.value + extra - float(ridge @ parameters**2) / 2,
            found.gradient + np.append(np.zeros(width), slope) - ridge * parameters,
            found.hessian + np.diag(np.append(np.zeros(width), curvature) - ridge),
        )

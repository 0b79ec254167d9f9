"""Iterate the smoother over a pass until trajectory, outliers and noise levels all agree."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.kernels.extended import extended_filter
from estimators.kernels.measurement import residuals_along
from estimators.kernels.smoother import Evidence, Sweep, filter_errors, smooth_errors
from estimators.kernels.states import convert_all, correct_all
from estimators.kernels.types import CORE, NOISE_INPUTS, RATE_FORM, SPIN_FORM
from estimators.layout import Layout, Levels
from estimators.startup import Start
from estimators.tuning import Tuner
from spacecraft.arrays import Flags, Floats
from spacecraft.errors import EstimationError

MOST_SWEEPS = 40
LARGEST_CORRECTION = 0.5
"""Radians in one sweep. Beyond that the linearisation points the way but not the distance."""
SETTLED = 0.3
"""A correction under this many sigma ends the iteration."""
INERTIA_SIGMAS = 4.0
_FORWARD_START_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Solution:
    """A trajectory at every epoch, always in the rate formulation."""

    layout: Layout
    states: Floats
    covariance: Floats
    """(N, 3, 3) of the attitude."""
    rejected: Flags
    levels: Levels
    surprise: float
    """Twice the negative log-likelihood of the observations."""
    converged: bool
    first_covariance: Floats
    """Of the whole error at the first epoch, in the formulation that was solved."""

    def residuals(self) -> tuple[Floats, Floats]:
        """Each observation's residual, and the covariance of its noise."""
        timeline, (noise, _) = self.layout.observations.timeline, self.layout.noise(self.levels)
        residuals, covariances = np.zeros((len(timeline.sensor), 3)), np.zeros((len(timeline.sensor), 3, 3))
        residuals_along(self.layout.model(RATE_FORM), noise, timeline, self.states, residuals, covariances)
        return residuals, covariances


def smooth(layout: Layout, form: int, start: Start, *, learn: bool = True, sweeps: int = MOST_SWEEPS) -> Solution:
    timeline, model, size = layout.observations.timeline, layout.model(form), layout.size
    states, rejected, tuner = start.states.copy(), start.rejected.copy(), Tuner(layout, start.levels)
    convert_all(layout.model(RATE_FORM), timeline, states, form)
    epochs, sensors = len(states), len(model.kind)
    sweep = Sweep(*(np.zeros((epochs, *shape)) for shape in ((size,), (size, size), (size,), (6, size + NOISE_INPUTS))))

    pinned: dict[int, float] = {}
    for _ in range(sweeps):
        levels, used = dict(tuner.levels), rejected.copy()
        noise, _ = layout.noise(levels)
        sweep.errors[0], sweep.covariances[0] = np.append(np.zeros(6), -states[0, CORE:]), _prior(layout, form, levels)
        for index, value in pinned.items():
            sweep.errors[0, index] += value
            sweep.covariances[0, index, index] *= 1e-12
        evidence = Evidence(*(np.zeros((rows, 2)) for rows in (3, size, sensors, sensors)))
        surprise = filter_errors(model, noise, timeline, states, rejected, sweep)
        smooth_errors(model, noise, timeline, states, rejected, sweep, evidence)

        variance = np.einsum("kii->k", sweep.covariances[:, :3, :3])
        turn = np.linalg.norm(sweep.errors[:, :3], axis=1)
        if not (np.isfinite(sweep.errors).all() and np.all(variance > 0)):
            raise EstimationError("The smoother diverged. Check the inertia, and the sensors' units and mounting.")
        correct_all(model, timeline, states, sweep.errors * min(1.0, LARGEST_CORRECTION / (turn.max() + 1e-30)))
        movement = float(np.sqrt(np.mean(turn**2 / variance)))
        if DEBUG: print(f"{surprise:.1f} move {movement:.2f} {np.degrees(turn.max()):.3f} rej {rejected.sum()} sig {np.degrees(np.sqrt(variance.mean())):.3f}", " ".join(f"{k[:12]}={v:.2g}" for k, v in levels.items()))
        pinned |= _inertia_past_its_bounds(layout, states[0])
        tuned = not learn
        if learn and turn.max() < LARGEST_CORRECTION:
            tuned = tuner.learn(evidence, states[0], sweep.covariances[0], rejected)
        if tuned and movement < SETTLED:
            break

    convert_all(model, timeline, states, RATE_FORM)
    covariance = sweep.covariances[:, :3, :3].copy()
    return Solution(layout, states, covariance, used, levels, surprise, movement < 1, sweep.covariances[0].copy())

import os; DEBUG = os.environ.get("DBG")

def _inertia_past_its_bounds(layout: Layout, state: Floats) -> dict[int, float]:
    """The inertia states to hold at their bound from now on, by error index.

    What the model leaves out is shared by thousands of samples, and can outvote any prior on a ratio
    of moments that the motion hardly shows.
    """
    if "inertia" not in layout.blocks:
        return {}
    bound, first = min(INERTIA_SIGMAS * layout.sources["inertia"].guess, 0.7), layout.blocks["inertia"].start
    values = layout.values(state, "inertia")
    return {first + int(at): float(np.copysign(bound, values[at])) for at in np.flatnonzero(np.abs(values) > bound)}


def _prior(layout: Layout, form: int, levels: Levels) -> Floats:
    """The stated priors of the other states, and next to nothing on attitude and motion."""
    _, variances = layout.noise(levels)
    rate_sigma = 0.1 * (np.trace(layout.inertia) if form == SPIN_FORM else 1.0)
    variances[:3], variances[3:6] = 1.0, rate_sigma**2
    return np.diag(variances)


def forward(solution: Solution, form: int) -> Solution:
    """The extended filter's own history, with the smoother's noise levels.

    It starts from the smoothed first state, and keeps a hundredth of what the pass said about it:
    enough to stay linear, and too little to show after the first few samples.
    """
    layout, timeline = solution.layout, solution.layout.observations.timeline
    states, covariances, rejected = solution.states.copy(), solution.covariance.copy(), solution.rejected.copy()
    convert_all(layout.model(RATE_FORM), timeline, states, form)
    prior, smoothed = _prior(layout, form, solution.levels), solution.first_covariance
    scale = np.outer(*[np.sqrt(np.diag(smoothed))] * 2)
    information = (1 - _FORWARD_START_WEIGHT) * np.linalg.inv(prior / scale)
    information += _FORWARD_START_WEIGHT * np.linalg.inv(smoothed / scale)
    covariance = np.linalg.inv(information) * scale
    covariance = np.ascontiguousarray(covariance + covariance.T) / 2

    model, (noise, _) = layout.model(form), layout.noise(solution.levels)
    surprise = extended_filter(
        model, noise, timeline, 0, len(states), False, states[0].copy(), covariance, states, covariances, rejected
    )
    if not np.isfinite(surprise):
        raise EstimationError("The forward filter diverged. Leave out smooth = false to get the smoothed history.")
    convert_all(model, timeline, states, RATE_FORM)
    return replace(solution, states=states, covariance=covariances, rejected=rejected, surprise=surprise)


def chi_squares(residuals: Floats, covariances: Floats) -> Floats:
    return np.sum(residuals * np.linalg.solve(covariances, residuals[:, :, None])[:, :, 0], axis=1)

"""Iterate the smoother over a pass until trajectory, outliers and noise levels all agree."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inertia import InertiaLeash
from estimators.kernels.extended import extended_filter
from estimators.kernels.measurement import residuals_along
from estimators.kernels.smoother import Evidence, Sweep, filter_errors, smooth_errors
from estimators.kernels.states import convert_all, correct_all
from estimators.kernels.types import CORE, NOISE_INPUTS, RATE_FORM, SHIFT, SPIN_FORM
from estimators.layout import Layout, Levels
from estimators.observations import Channel
from estimators.startup import Start
from estimators.tuning import Tuner
from spacecraft.arrays import Flags, Floats, Times
from spacecraft.errors import EstimationError

MOST_SWEEPS = 40
LARGEST_CORRECTION = 0.5
"""Radians in one sweep. Beyond that the linearisation points the way but not the distance."""
SETTLED = 0.3
"""A correction under this many sigma ends the iteration."""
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

    def accepted(self, channel: Channel) -> Times:
        return self.layout.observations.time[channel.epochs[~self.rejected[channel.rows]]]

    def residuals(self) -> tuple[Floats, Floats]:
        """Each observation's residual, and the covariance of its noise."""
        timeline, (noise, _) = self.layout.observations.timeline, self.layout.noise(self.levels)
        residuals, covariances = np.zeros((len(timeline.sensor), 3)), np.zeros((len(timeline.sensor), 3, 3))
        residuals_along(self.layout.model(RATE_FORM), noise, timeline, self.states, residuals, covariances)
        return residuals, covariances


def smooth(layout: Layout, form: int, start: Start) -> Solution:
    smoother, tuner = _Smoother(layout, form, start), Tuner(layout, start.levels)
    states, (errors, covariances, _, _), leash = smoother.states, smoother.sweep, InertiaLeash(layout)
    for _ in range(MOST_SWEEPS):
        levels, rejected = dict(tuner.levels), smoother.rejected.copy()
        surprise, evidence = smoother.run(levels, leash)
        turn = np.linalg.norm(errors[:, :3], axis=1)
        movement = float(np.sqrt(np.mean(turn**2 / np.einsum("kii->k", covariances[:, :3, :3]))))
        fraction = min(LARGEST_CORRECTION / max(turn.max(), LARGEST_CORRECTION), leash.allow(states[0], errors[0]))
        first_state = states[0, SHIFT:] + errors[0]
        correct_all(smoother.model, smoother.timeline, states, fraction * errors)
        if turn.max() < LARGEST_CORRECTION:
            tuned = tuner.learn(evidence, first_state, covariances[0], smoother.rejected)
            if tuned and movement < SETTLED and fraction == 1:
                break
    if leash.damping:  # Damping passes for knowledge of the inertia, so the covariance is taken without it.
        leash.damping = 0.0
        smoother.run(levels, leash)

    convert_all(smoother.model, smoother.timeline, states, RATE_FORM)
    attitude_covariance = covariances[:, :3, :3].copy()
    return Solution(
        layout, states, attitude_covariance, rejected, levels, surprise, movement < 1, covariances[0].copy()
    )


class _Smoother:
    """A trajectory, and the room to smooth its errors."""

    def __init__(self, layout: Layout, form: int, start: Start) -> None:
        self.layout, self.model, self.timeline = layout, layout.model(form), layout.observations.timeline
        self.states, self.rejected, size = start.states.copy(), start.rejected.copy(), layout.size
        convert_all(layout.model(RATE_FORM), self.timeline, self.states, form)
        shapes = (size,), (size, size), (size,), (6, size + NOISE_INPUTS)
        self.sweep = Sweep(*(np.zeros((len(self.states), *shape)) for shape in shapes))

    def run(self, levels: Levels, leash: InertiaLeash) -> tuple[float, Evidence]:
        """Sweep forward and back, leaving the errors and their covariances in `sweep`."""
        (noise, _), (errors, covariances, _, _) = self.layout.noise(levels), self.sweep
        errors[0] = np.append(np.zeros(6), -self.states[0, CORE:])
        covariances[0] = _prior(self.layout, self.model.form, levels)
        leash.restrain(self.states[0], errors[0], covariances[0])
        sensors = len(self.model.kind)
        evidence = Evidence(*(np.zeros((rows, 2)) for rows in (3, self.layout.size, sensors, sensors)))
        surprise = filter_errors(self.model, noise, self.timeline, self.states, self.rejected, self.sweep)
        smooth_errors(self.model, noise, self.timeline, self.states, self.rejected, self.sweep, evidence)
        if not (np.isfinite(errors).all() and np.all(np.einsum("kii->ki", covariances[:, :3, :3]) > 0)):
            raise EstimationError("The smoother diverged. Check the inertia, and the sensors' units and mounting.")
        return surprise, evidence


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
    states, covariances, rejected = (solution.states.copy(), solution.covariance.copy(), solution.rejected.copy())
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

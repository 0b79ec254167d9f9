"""A Kalman filter and Rauch-Tung-Striebel smoother for the error of a given trajectory.

Correcting the trajectory and repeating is Gauss-Newton's method on the whole pass. On its way back
the smoother also judges each observation against all the others, and gathers the evidence on each
source of noise: its `power` (the sum of its estimated values squared, over its variance) and its
`freedom` (what that sum should come to). Their ratio is what the variance should be multiplied by.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.covariance import (
    diffusion_in,
    drift_variance,
    persistence,
    predict_covariance,
    scale_noise_inputs,
)
from estimators.kernels.linear import (
    add_transposed_product,
    cholesky,
    copy_row,
    fill,
    product,
    row_dot,
    solve_lower,
    solve_upper,
)
from estimators.kernels.measurement import Observation, discount, innovate, observation_for, surprise, update
from estimators.kernels.propagation import propagate, scratch_for
from estimators.kernels.sensors import observe
from estimators.kernels.states import add_difference, motion_of
from estimators.kernels.types import (
    ABSENT,
    NOISE_INPUTS,
    TORQUE_WALK,
    Model,
    Noise,
    Timeline,
    axis,
    forcing_at,
    freedom_of,
)
from spacecraft.algebra import dot, matrix_of, symmetric_inverse, times, vector_at
from spacecraft.arrays import Flags, Floats
from spacecraft.compiler import compiled


class Sweep(NamedTuple):
    """By epoch. The errors and covariances are the filter's, until the smoother puts its own in their place."""

    errors: Floats
    covariances: Floats
    predicted: Floats
    """The error before the epoch's observations."""
    sensitivities: Floats
    """Of the step that ends at the epoch."""


class Evidence(NamedTuple):
    """Rows of power and freedom, matching the arrays of `Noise`."""

    process: Floats
    diffusion: Floats
    steps: Floats
    """(N, 4, 2): on each step's whole noise, as against the share that is the same in all steps."""
    sample: Floats
    timing: Floats


@compiled
def filter_errors(
    model: Model, noise: Noise, timeline: Timeline, states: Floats, rejected: Flags, sweep: Sweep
) -> float:
    """The forward pass, from the prior in the sweep's first row. Returns the total surprise."""
    errors, covariances, predicted, sensitivities = sweep
    size = len(model.decay)
    scratch, observation = scratch_for(size), observation_for(size)
    state, moved, diffusion = np.zeros(states.shape[1]), np.zeros((size, size)), np.zeros(size)
    total = 0.0
    for k in range(len(states)):
        error, covariance, wheel = errors[k], covariances[k], forcing_at(timeline, k).wheel
        if k > 0:
            duration, sensitivity = timeline.seconds[k] - timeline.seconds[k - 1], sensitivities[k]
            copy_row(states[k - 1], state)
            propagate(model, timeline, k - 1, k, state, sensitivity, scratch)
            scale_noise_inputs(noise, k, duration, sensitivity)
            diffusion_in(model, noise, k, diffusion)
            predict_covariance(model.decay, diffusion, duration, sensitivity, covariances[k - 1], moved, covariance)
            for i in range(6):
                error[i] = row_dot(sensitivity, i, errors, k - 1, size)
            for i in range(6, size):
                error[i] = persistence(model.decay[i], duration) * errors[k - 1, i]
            add_difference(model, states[k], state, wheel, error)
            copy_row(error, predicted[k])
        motion = motion_of(model, states[k], wheel)
        for row in range(timeline.first[k], timeline.first[k + 1]):
            observe(model, noise, timeline, row, states[k], motion, observation)
            discount(observation, error)
            chi_square = innovate(observation, covariance, 1.0, 1.0)
            total += surprise(observation, chi_square, noise.gate[timeline.sensor[row]])
            if not rejected[row]:
                update(observation, 1.0, error, covariance)
    return total


@compiled
def _review(
    model: Model,
    noise: Noise,
    sensor: int,
    factor_on_sample: float,
    observation: Observation,
    covariance: Floats,
    used: bool,
    evidence: Evidence,
) -> bool:
    """Whether an observation is an outlier, by its residual against a solution without it."""
    # A sample that alone fixes an axis has no residual there; the 1.001 keeps its variance above zero.
    chi_square = innovate(observation, covariance, -1.0 if used else 1.0, 1.001)
    if used:
        weight = symmetric_inverse(matrix_of(observation.covariance))
        pull, factor = times(weight, vector_at(observation.residual, 0)), observation.factor
        for i in range(4):
            along = axis(i) if i < 3 else vector_at(observation.drift, 0)
            variance = factor_on_sample * noise.sample[sensor] if i < 3 else noise.timing[sensor]
            tally = evidence.sample if i < 3 else evidence.timing
            x, y, z = times(weight, along)
            spread = (factor[0, 0] * x + factor[1, 0] * y + factor[2, 0] * z) ** 2
            spread += (factor[1, 1] * y + factor[2, 1] * z) ** 2 + (factor[2, 2] * z) ** 2
            tally[sensor, 0] += variance * dot(along, pull) ** 2
            tally[sensor, 1] += variance * spread
        evidence.sample[sensor, 1] -= 1.001 * (3 - freedom_of(model.kind[sensor]))
    return not chi_square <= noise.gate[sensor]


@compiled
def _noise_effects(model: Model, diffusion: Floats, duration: float, sensitivity: Floats, effects: Floats) -> None:
    """A column for one standard deviation of each noise of the step."""
    size = len(model.decay)
    fill(effects, 0.0)
    for i in range(6):
        for j in range(NOISE_INPUTS):
            effects[i, j] = sensitivity[i, size + j]
    j = NOISE_INPUTS
    for i in range(6, size):
        if diffusion[i] > 0.0:
            effects[i, j] = math.sqrt(drift_variance(model.decay[i], diffusion[i], duration))
            j += 1


@compiled
def _credit(
    model: Model, noise: Noise, step: int, source: int, power: float, freedom: float, evidence: Evidence
) -> None:
    """Add to the evidence on a source: one of the noise inputs, or `NOISE_INPUTS` plus the index of a state."""
    index = source - NOISE_INPUTS
    if index < 0:
        local, usual, tally = source // 3, noise.process[source // 3], evidence.process[source // 3]
    else:
        is_torque = model.torque_at != ABSENT and 0 <= index - model.torque_at < 3
        local, usual, tally = TORQUE_WALK if is_torque else ABSENT, noise.diffusion[index], evidence.diffusion[index]
    share = 1.0
    if local != ABSENT:
        share = usual / (usual + noise.extra[step, local])
        evidence.steps[step, local, 0] += power
        evidence.steps[step, local, 1] += freedom
    tally[0] += share * power
    tally[1] += share * freedom


@compiled
def smooth_errors(
    model: Model, noise: Noise, timeline: Timeline, states: Floats, rejected: Flags, sweep: Sweep, evidence: Evidence
) -> None:
    """The backward pass. It also rewrites `rejected`, and adds to the evidence."""
    errors, covariances, predicted, sensitivities = sweep
    size = len(model.decay)
    drifting = np.nonzero(noise.diffusion)[0]
    noises = NOISE_INPUTS + len(drifting)
    observation, diffusion = observation_for(size), np.zeros(size)
    gain, factor, spread = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    effects, smoothed_effects, prior = np.zeros((size, noises)), np.zeros((size, noises)), np.zeros(noises)
    for k in range(len(states) - 1, -1, -1):
        error, covariance = errors[k], covariances[k]
        if k + 1 < len(states):
            duration, sensitivity = timeline.seconds[k + 1] - timeline.seconds[k], sensitivities[k + 1]
            diffusion_in(model, noise, k + 1, diffusion)
            predict_covariance(model.decay, diffusion, duration, sensitivity, covariance, gain, factor)
            cholesky(factor)
            # P − C P⁻ Cᵀ + C Pˢ Cᵀ, with the middle term formed as a square so that it stays accurate.
            solve_lower(factor, gain)
            add_transposed_product(-1.0, gain, gain, covariance)
            solve_upper(factor, gain)
            product(covariances[k + 1], gain, spread)
            add_transposed_product(1.0, gain, spread, covariance)
            for i in range(size):
                for j in range(size):
                    error[j] += gain[i, j] * (errors[k + 1, i] - predicted[k + 1, i])

            _noise_effects(model, diffusion, duration, sensitivity, effects)
            solve_lower(factor, effects)
            for j in range(noises):
                prior[j] = 0.0
                for i in range(size):
                    prior[j] += effects[i, j] ** 2
            solve_upper(factor, effects)
            product(covariances[k + 1], effects, smoothed_effects)
            for j in range(noises):
                value, freedom = 0.0, prior[j]
                for i in range(size):
                    value += effects[i, j] * (errors[k + 1, i] - predicted[k + 1, i])
                    freedom -= effects[i, j] * smoothed_effects[i, j]
                source = j if j < NOISE_INPUTS else NOISE_INPUTS + drifting[j - NOISE_INPUTS]
                _credit(model, noise, k + 1, source, value**2, freedom, evidence)

        motion = motion_of(model, states[k], forcing_at(timeline, k).wheel)
        for row in range(timeline.first[k], timeline.first[k + 1]):
            observe(model, noise, timeline, row, states[k], motion, observation)
            discount(observation, error)
            sensor, used = timeline.sensor[row], not rejected[row]
            rejected[row] = _review(model, noise, sensor, timeline.spread[row], observation, covariance, used, evidence)

"""What each kind of sensor should read, and the one measurement update that all filters share."""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.linear import add_transposed_product, cholesky, copy, fill, product, row_dot, solve_lower
from estimators.kernels.states import Motion, inertia_times, motion_of, rate_slope
from estimators.kernels.types import (
    ABSENT,
    GYRO,
    QUATERNION,
    SHIFT,
    VECTOR,
    Model,
    Noise,
    Timeline,
    axis,
    block,
    column,
    forcing_at,
    put_column,
)
from spacecraft.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    from_rotation_vector,
    matrix_of,
    multiply,
    norm,
    put_vector,
    quaternion_of,
    scale,
    subtract,
    times,
    turn_between,
    unit,
    unrotate,
    vector_at,
)
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled


class Observation(NamedTuple):
    """One observation, linearised about a state, and room to weigh it."""

    residual: Floats
    slopes: Floats
    """(3, n): H."""
    covariance: Floats
    """(3, 3): R."""
    drift: Floats
    """How fast the reading changes, which turns an error in its time tag into one in its value."""
    whitened: Floats
    """(3, n + 1): H P and the residual, after `innovate` both multiplied by the factor's inverse."""
    factor: Floats
    """(3, 3): the Cholesky factor of H P Hᵀ + R."""


@compiled
def observation_for(size: int) -> Observation:
    return Observation(
        np.zeros(3), np.zeros((3, size)), np.zeros((3, 3)), np.zeros(3), np.zeros((3, size + 1)), np.zeros((3, 3))
    )


@compiled
def _arc(predicted: Vec, measured: Vec) -> Vec:
    """The great-circle step from one direction to another, times the first's length.

    Unlike the difference of the vectors it stays linear in the attitude error, up to half a turn.
    """
    normal = cross(predicted, measured)
    angle = math.atan2(norm(normal), dot(predicted, measured))
    return scale(angle, cross(unit(normal), predicted))


@compiled
def _distort(timeline: Timeline, row: int, first: int, state: Floats, true: Vec, slopes: Floats) -> Vec:
    """What a vector sensor reads, given the states of its calibration's errors; and the slopes to match."""
    matrices, offsets = timeline.mode_matrices[timeline.sensor[row]], timeline.mode_offsets[row]
    reading, (x, y, z) = true, IDENTITY
    for mode in range(len(matrices)):
        matrix, amount = matrix_of(matrices[mode]), state[first + mode + SHIFT]
        reading = add_scaled(reading, amount, add(times(matrix, true), vector_at(offsets[mode], 0)))
        x, y, z = (add_scaled(x, amount, matrix[0]), add_scaled(y, amount, matrix[1]), add_scaled(z, amount, matrix[2]))
    for index in range(slopes.shape[1]):
        slope, mode = times((x, y, z), column(slopes, 0, index)), index - first
        if 0 <= mode < len(matrices):
            slope = add(times(matrix_of(matrices[mode]), true), vector_at(offsets[mode], 0))
        put_column(slopes, 0, index, slope)
    return reading


@compiled
def observe(
    model: Model, noise: Noise, timeline: Timeline, row: int, state: Floats, motion: Motion, out: Observation
) -> None:
    """Markley and Sedlak's (56) to (64), with the sensor's bias and the error of its mounting."""
    sensor, measured, slopes = timeline.sensor[row], timeline.measured[row], out.slopes
    kind, bias_at, mounting_at = model.kind[sensor], model.bias_at[sensor], model.mounting_at[sensor]
    tilt = add(block(state, mounting_at), block(state, bias_at) if kind == QUATERNION else ZERO)
    mounting = from_rotation_vector(tilt)
    attitude, rate = multiply(motion.attitude, mounting), unrotate(mounting, motion.rate)
    predicted = rate if kind == GYRO else unrotate(attitude, vector_at(timeline.reference[row], 0))

    fill(slopes, 0.0)
    if kind == GYRO:
        changes = model.inertia_changes
        for index in range(slopes.shape[1]):
            by_inertia = inertia_times(changes, index - model.inertia_at, motion.rate)
            put_column(slopes, 0, index, unrotate(mounting, rate_slope(model.form, motion, index, by_inertia)))
    for i in range(3):
        by_attitude, by_tilt = unrotate(mounting, axis(i)), add_scaled(axis(i), -0.5, cross(tilt, axis(i)))
        if kind != QUATERNION:
            by_attitude, by_tilt = cross(predicted, by_attitude), cross(predicted, by_tilt)
        if kind != GYRO:
            put_column(slopes, 0, i, by_attitude)
        if mounting_at != ABSENT:
            put_column(slopes, 0, mounting_at + i, by_tilt)
        if bias_at != ABSENT and kind != VECTOR:
            put_column(slopes, 0, bias_at + i, axis(i) if kind == GYRO else by_tilt)

    if kind == GYRO:
        drift, residual = ZERO, subtract(vector_at(measured, 0), add(rate, block(state, bias_at)))
    elif kind == QUATERNION:
        drift, residual = rate, turn_between(attitude, quaternion_of(measured))
    else:
        if model.modes_at[sensor] != ABSENT:
            predicted = _distort(timeline, row, model.modes_at[sensor], state, predicted, slopes)
        if bias_at != ABSENT:
            predicted = add(predicted, block(state, bias_at))
            for i in range(3):
                put_column(slopes, 0, bias_at + i, axis(i))
        if bias_at != ABSENT or model.modes_at[sensor] != ABSENT:
            direction = unit(predicted)
            for index in range(slopes.shape[1]):  # Only the direction is measured.
                slope = column(slopes, 0, index)
                put_column(slopes, 0, index, add_scaled(slope, -dot(slope, direction), direction))
        drift, residual = cross(predicted, rate), _arc(predicted, vector_at(measured, 0))
    for i in range(3):
        jitter = scale(noise.timing[sensor] * drift[i], drift)
        put_column(out.covariance, 0, i, add_scaled(jitter, noise.sample[sensor], axis(i)))
    put_vector(out.residual, 0, residual)
    put_vector(out.drift, 0, drift)


@compiled
def discount(observation: Observation, error: Floats) -> None:
    """Take from the residual what is already known of the state's error."""
    residual, slopes = observation.residual, observation.slopes
    for i in range(3):
        for j in range(len(error)):
            residual[i] -= slopes[i, j] * error[j]


@compiled
def innovate(observation: Observation, covariance: Floats, state_weight: float, noise_weight: float) -> float:
    """The residual's chi-square against state_weight · H P Hᵀ + noise_weight · R."""
    residual, slopes, own, _, whitened, factor = observation
    size = len(covariance)
    product(slopes, covariance, whitened)
    for i in range(3):
        whitened[i, size] = residual[i]
        for j in range(i + 1):
            factor[i, j] = state_weight * row_dot(whitened, i, slopes, j, size) + noise_weight * own[i, j]
    cholesky(factor)
    solve_lower(factor, whitened)
    return whitened[0, size] ** 2 + whitened[1, size] ** 2 + whitened[2, size] ** 2


@compiled
def surprise(observation: Observation, chi_square: float, gate: float) -> float:
    """Twice the negative log-likelihood of an innovation, with a heavy tail past the gate."""
    tempered = chi_square if chi_square < gate else gate + 3.0 * math.log(chi_square / gate)
    return tempered + 2.0 * math.log(observation.factor[0, 0] * observation.factor[1, 1] * observation.factor[2, 2])


@compiled
def update(observation: Observation, weight: float, error: Floats, covariance: Floats) -> None:
    """The Kalman update after `innovate`, as if its covariance had been divided by the weight."""
    whitened, size = observation.whitened, len(error)
    for i in range(3):
        for j in range(size):
            error[j] += weight * whitened[i, j] * whitened[i, size]
    add_transposed_product(-weight, whitened, whitened, covariance)


@compiled
def residuals_along(
    model: Model, noise: Noise, timeline: Timeline, states: Floats, residuals: Floats, covariances: Floats
) -> None:
    """Every observation's residual against a trajectory, and its own covariance."""
    observation = observation_for(len(model.decay))
    for k in range(len(states)):
        motion = motion_of(model, states[k], forcing_at(timeline, k).wheel)
        for row in range(timeline.first[k], timeline.first[k + 1]):
            observe(model, noise, timeline, row, states[k], motion, observation)
            put_vector(residuals[row], 0, vector_at(observation.residual, 0))
            copy(observation.covariance, covariances[row])

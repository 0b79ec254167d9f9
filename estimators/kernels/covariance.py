"""Carry a covariance over a step, and add the step's noise."""

import math

from estimators.kernels.linear import copy_row, product, row_dot
from estimators.kernels.types import ABSENT, NOISE_INPUTS, TORQUE_WALK, Model, Noise, column, put_column
from spacecraft.algebra import Quat, put_vector, unrotate, vector_at
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled


@compiled
def persistence(decay: float, duration: float) -> float:
    return math.exp(-decay * abs(duration)) if decay else 1.0


@compiled
def drift_variance(decay: float, diffusion: float, duration: float) -> float:
    """What a Gauss-Markov state, or a random walk, gains in a step."""
    return diffusion * (-math.expm1(-2.0 * decay * abs(duration)) / (2.0 * decay) if decay else abs(duration))


@compiled
def scale_noise_inputs(noise: Noise, step: int, duration: float, sensitivity: Floats) -> None:
    """Make each noise column the effect of one standard deviation of that noise's mean over the step."""
    size = len(noise.diffusion)
    for j in range(NOISE_INPUTS):
        sigma = math.sqrt((noise.process[j // 3] + noise.extra[step, j // 3]) / abs(duration))
        for i in range(6):
            sensitivity[i, size + j] *= sigma


@compiled
def diffusion_in(model: Model, noise: Noise, step: int, diffusion: Floats) -> None:
    """The densities that drive the other states in one step."""
    copy_row(noise.diffusion, diffusion)
    if model.torque_at != ABSENT:
        for i in range(3):
            diffusion[model.torque_at + i] += noise.extra[step, TORQUE_WALK]


@compiled
def predict_covariance(
    decay: Floats, diffusion: Floats, duration: float, sensitivity: Floats, before: Floats, moved: Floats, after: Floats
) -> None:
    """moved = Φ P, and after = Φ P Φᵀ + Q. `after` may be `before`."""
    size = len(decay)
    product(sensitivity, before, moved)
    for i in range(6, size):
        keep = persistence(decay[i], duration)
        for j in range(size):
            moved[i, j] = keep * before[i, j]
    for j in range(6):
        for i in range(j, size):
            after[i, j] = row_dot(moved, i, sensitivity, j, size)
            if i < 6:
                for k in range(size, size + NOISE_INPUTS):
                    after[i, j] += sensitivity[i, k] * sensitivity[j, k]
            after[j, i] = after[i, j]
    for j in range(6, size):
        keep = persistence(decay[j], duration)
        for i in range(j, size):
            after[i, j] = after[j, i] = keep * moved[i, j]
        after[j, j] += drift_variance(decay[j], diffusion[j], duration)


@compiled
def turn_covariance(rotation: Quat, matrix: Floats) -> None:
    """Express the first three rows and columns in body axes that have turned."""
    for j in range(len(matrix)):
        put_column(matrix, 0, j, unrotate(rotation, column(matrix, 0, j)))
    for i in range(len(matrix)):
        put_vector(matrix[i], 0, unrotate(rotation, vector_at(matrix[i], 0)))

"""The one measurement update that all Kalman filters share."""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.linear import add_transposed_product, cholesky, product, row_dot, solve_lower
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled


class Observation(NamedTuple):
    """One observation, linearised about a state, and room to weigh it."""

    residual: Floats
    """(3,). A reading of one number leaves the other two at zero."""
    slopes: Floats
    """(3, n): H."""
    covariance: Floats
    """(3, 3): R."""
    drift: Floats
    """How fast the reading changes, which turns an error in its time tag into one in its value."""
    rebate: Floats
    """(1,): what to take off its surprise, where R was widened for an error that many readings share."""
    whitened: Floats
    """(3, n + 1): H P and the residual, after `innovate` both multiplied by the factor's inverse."""
    factor: Floats
    """(3, 3): the Cholesky factor of H P Hᵀ + R."""


@compiled
def observation_for(size: int) -> Observation:
    return Observation(
        np.zeros(3),
        np.zeros((3, size)),
        np.zeros((3, 3)),
        np.zeros(3),
        np.zeros(1),
        np.zeros((3, size + 1)),
        np.zeros((3, 3)),
    )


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
    residual, slopes, own, _, _, whitened, factor = observation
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
    return (
        tempered
        - observation.rebate[0]
        + 2.0 * math.log(observation.factor[0, 0] * observation.factor[1, 1] * observation.factor[2, 2])
    )


@compiled
def update(observation: Observation, weight: float, error: Floats, covariance: Floats) -> None:
    """The Kalman update after `innovate`, as if its covariance had been divided by the weight."""
    whitened, size = observation.whitened, len(error)
    for i in range(3):
        for j in range(size):
            error[j] += weight * whitened[i, j] * whitened[i, size]
    add_transposed_product(-weight, whitened, whitened, covariance)

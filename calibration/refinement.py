"""Robust Gauss-Newton fit of a magnetometer model to the field's strength.

The parameters are, in order: bias (3), matrix − I (xx, yy, zz, xy, xz, yz), and then for each spline
of the drift its bias (3) and gain. Biases are in units of the field's RMS strength.

Each group of parameters has a zero-mean prior whose width is learned from the fit (MacKay's
evidence rule). A direction that the data cannot see therefore stays as small as the ones they can.
"""

from dataclasses import dataclass

import numpy as np

from calibration.twostep import COLUMNS, ROWS, symmetric
from spacecraft.arrays import Flags, Floats, Integers, Vectors
from spacecraft.robust import robust_sigma

STATIC = 9
_FOLDS = 5
_SPIKE_SIGMAS = 6.0
"""Where Tukey's biweight reaches zero."""
_NARROWEST_PRIOR = np.array([0.01, 0.01, 0.01, 1e-3, 1e-3])
_WIDEST_PRIOR = np.array([10.0, 0.1, 0.02, 0.1, 0.05])
"""Of bias, scale, skew, the bias's drift and the gain's drift."""
_BIAS, _SCALE, _SKEW, _BIAS_DRIFT, _GAIN_DRIFT = range(5)


@dataclass(frozen=True, eq=False)
class Samples:
    readings: Vectors
    strength: Floats
    """Both in units of the field's RMS strength."""
    block: Integers
    """Runs of neighbouring samples, which share the reference field's errors and are withheld together."""


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: Floats
    covariance: Floats
    misfit: Floats
    """Each sample's error in strength, from a fit that had not seen its block."""
    spikes: Flags


def misfit_and_slopes(samples: Samples, basis: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """Each reading's distance from the ellipsoid, and its derivatives.

    The distance is measured among the readings, where the noise is. Measured among the calibrated
    fields it could be made small by shrinking an axis, and the noise with it.
    """
    matrix, drift = np.eye(3) + symmetric(parameters[3:STATIC]), basis @ parameters[STATIC:].reshape(-1, 4)
    offset, gain = samples.readings - parameters[:3] - drift[:, :3], 1.0 + drift[:, 3]
    field = offset @ matrix
    length = np.linalg.norm(field, axis=1) + 1e-12
    along = field / length[:, None]
    normal = along @ matrix
    stretch = np.linalg.norm(normal, axis=1) + 1e-12
    distance = (length - samples.strength / gain) / stretch

    normal /= stretch[:, None]
    on_surface = offset - distance[:, None] * normal
    by_matrix = along[:, ROWS] * on_surface[:, COLUMNS] + along[:, COLUMNS] * on_surface[:, ROWS]
    by_matrix *= np.where(ROWS == COLUMNS, 0.5, 1.0) / stretch[:, None]
    by_drift = np.column_stack([-normal, samples.strength / gain**2 / stretch])
    return distance, np.hstack([-normal, by_matrix, (basis[:, :, None] * by_drift[:, None]).reshape(len(gain), -1)])


def refine(samples: Samples, basis: Floats, start: Floats, free: int) -> Fit:
    """Fit the first `free` parameters from a start near enough; the others are zero."""
    parameters = np.zeros(STATIC + 4 * basis.shape[1])
    parameters[: min(free, len(start))] = start[:free]
    groups = np.array([_BIAS] * 3 + [_SCALE] * 3 + [_SKEW] * 3 + ([_BIAS_DRIFT] * 3 + [_GAIN_DRIFT]) * basis.shape[1])
    groups, widths = groups[:free], _WIDEST_PRIOR * 0.5

    for _ in range(60):
        distance, slopes = misfit_and_slopes(samples, basis, parameters)
        slopes = slopes[:, :free]
        sigma = robust_sigma(distance) + 1e-7
        robust = np.clip(1.0 - (distance / (_SPIKE_SIGMAS * sigma)) ** 2, 0.0, None) ** 2
        weights = robust / (sigma**2 * _redundancy(robust * distance, samples.block))
        prior = 1.0 / widths[groups] ** 2
        information = slopes.T @ (weights[:, None] * slopes) + np.diag(prior)
        gradient = slopes.T @ (weights * distance) + prior * parameters[:free]
        covariance = np.linalg.inv(information)
        step = -covariance @ gradient
        parameters[:free] += step * min(1.0, 0.2 / np.abs(step).max(initial=0.2))
        widths = _learn_widths(parameters[:free], 1.0 - prior * np.diag(covariance), groups)
        if step @ information @ step < 1e-3:
            break

    withheld = np.empty(len(distance))
    for fold in range(_FOLDS):
        out = samples.block % _FOLDS == fold
        weighted = weights[out, None] * slopes[out]
        change = np.linalg.solve(information - weighted.T @ slopes[out], weighted.T @ distance[out] - gradient)
        withheld[out] = distance[out] + slopes[out] @ change
    return Fit(parameters, covariance, withheld, robust == 0)


def _redundancy(misfit: Floats, block: Integers) -> float:
    """How many samples are worth one independent sample, from how much the blocks' sums scatter."""
    scatter = max(np.sum(np.bincount(block // joined, misfit) ** 2) for joined in (1, 4))
    return max(1.0, float(scatter / (np.sum(misfit**2) + 1e-30)))


def _learn_widths(parameters: Floats, determined: Floats, groups: Integers) -> Floats:
    squares, seen = (np.bincount(groups, weights, len(_WIDEST_PRIOR)) for weights in (parameters**2, determined))
    return np.clip(np.sqrt(squares / np.maximum(seen, 1e-6)), _NARROWEST_PRIOR, _WIDEST_PRIOR)

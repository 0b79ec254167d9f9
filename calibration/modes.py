"""Reduce a fit's uncertainty to the few combinations of parameters that turn the field most.

The field's strength says least about the errors that matter most for attitude: those across the
field. An estimator that carries these few as states corrects them, and its sigma includes the rest.
"""

import numpy as np

from calibration.refinement import STATIC, Samples
from calibration.twostep import symmetric
from spacecraft.arrays import Floats
from spacecraft.rotations import directions

MOST_MODES = 6
SMALLEST_TURN = 3e-5
"""Radians RMS: a mode that turns the field by less is dropped."""
_ENOUGH_SAMPLES = 1000


def leading_modes(samples: Samples, basis: Floats, parameters: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The matrices and offsets of the modes, as `MagnetometerCalibration` holds them."""
    variances, axes = np.linalg.eigh(covariance)
    changes = (axes * np.sqrt(np.maximum(variances, 0.0))).T
    matrix = np.eye(3) + symmetric(parameters[3:STATIC])
    matrices = np.array([symmetric(change[3:STATIC]) for change in changes]) @ np.linalg.inv(matrix)
    drifts = changes[:, STATIC:].reshape(len(changes), -1, 4)[:, :, :3]
    offsets = -np.concatenate([changes[:, None, :3], drifts], axis=1) @ matrix

    rows = np.random.default_rng(0).permutation(len(basis))[:_ENOUGH_SAMPLES]
    drift = basis[rows] @ parameters[STATIC:].reshape(-1, 4)[:, :3]
    field = (samples.readings[rows] - parameters[:3] - drift) @ matrix
    errors = field @ np.swapaxes(matrices, 1, 2) + offsets[:, :1] + basis[rows] @ offsets[:, 1:]
    turns = np.cross(directions(field), errors) / samples.strength[rows, None]
    mixtures, sizes, _ = np.linalg.svd(turns.reshape(len(changes), -1) / np.sqrt(len(rows)), full_matrices=False)
    leading = mixtures[:, sizes > SMALLEST_TURN][:, :MOST_MODES].T
    return np.tensordot(leading, matrices, 1), np.tensordot(leading, offsets, 1)

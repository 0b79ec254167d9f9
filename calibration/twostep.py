"""TWOSTEP: a magnetometer's bias, scale and skew from the field's strength alone, with no first guess.

The method is Alonso and Shuster's, in its form with scale and skew. With field = (I + D) reading − b,
the difference |reading|² − |field|² is linear in c = (I + D) b and E = 2 D + D², but for the term
−|b|². That term is the same in every sample, so centring removes it; a second step restores it.
"""

import numpy as np

from spacecraft.arrays import Floats, Vectors
from spacecraft.calibrations import COLUMNS, ROWS, symmetric

_TWICE_OFF_DIAGONAL = np.where(ROWS == COLUMNS, 1.0, 2.0)
_PRIOR_SIGMA = np.array([10.0] * 3 + [0.1] * 6)
"""Of c, in field strengths, and of E. It holds only the directions that the data leave free."""


def twostep(readings: Vectors, strength: Floats) -> tuple[Floats, Floats] | None:
    """The matrix and bias for which |matrix (reading − bias)| is the strength, if they form an ellipsoid."""
    # Scaling to the field and shifting to the readings' middle keeps the equations well conditioned.
    size, middle = np.sqrt(np.mean(strength**2)), np.median(readings, axis=0)
    m = (readings - middle) / size
    z = np.sum(m**2, axis=1) - (strength / size) ** 2
    design = np.hstack([2 * m, -m[:, ROWS] * m[:, COLUMNS] * _TWICE_OFF_DIAGONAL])
    centred, centred_z = design - design.mean(axis=0), z - z.mean()

    misfit = centred_z - centred @ np.linalg.lstsq(centred, centred_z)[0]
    information = centred.T @ centred + np.diag((np.mean(misfit**2) + 1e-12) / _PRIOR_SIGMA**2)
    first = np.linalg.solve(information, centred.T @ centred_z)

    theta = first.copy()
    for _ in range(50):
        bias = np.linalg.lstsq(np.eye(3) + symmetric(theta[3:]), theta[:3])[0]
        slope = design.mean(axis=0) - np.append(2 * bias, -bias[ROWS] * bias[COLUMNS] * _TWICE_OFF_DIAGONAL)
        centre_misfit = z.mean() - design.mean(axis=0) @ theta + theta[:3] @ bias
        gradient = len(z) * slope * centre_misfit - information @ (theta - first)
        step = np.linalg.lstsq(information + len(z) * np.outer(slope, slope), gradient)[0]
        theta += step
        if not np.abs(step).max() > 1e-10:
            break

    squares, axes = np.linalg.eigh(np.eye(3) + symmetric(theta[3:]))
    if squares[0] <= 0:
        return None
    bias = axes @ (axes.T @ theta[:3] / squares)
    return axes * np.sqrt(squares) @ axes.T, middle + size * bias

"""What calibration hands to the estimators, to storage and to the report."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from spacecraft.arrays import SECOND, Floats, Times
from spacecraft.telemetry import ErrorModes, Series


@dataclass(frozen=True, eq=False)
class MagnetometerCalibration:
    """field = gain(t) · matrix · (reading − bias − drift(t)), in sensor axes and nT."""

    start: int
    stop: int
    """The span of the fitted samples, as `Times`."""
    terms: tuple[str, ...]
    """What the data supported, of "bias", "scale", "skew" and "drift". Empty leaves readings alone."""
    matrix: Floats
    """(3, 3), symmetric: a rotation cannot be seen without an attitude."""
    bias: Floats
    drift: Floats
    """(K, 4) coefficients of `drift_basis`: the bias's drift in x, y, z, then gain − 1. K is 0 for none."""
    covariance: Floats
    """(9, 9) of bias x, y, z and matrix xx, yy, zz, xy, xz, yz."""
    mode_matrices: Floats
    mode_offsets: Floats
    """(M, 3, 3) and (M, 1 + K, 3): the `ErrorModes` that turn the field most, each offset as a constant
    and then coefficients of `drift_basis`. The estimators carry them as states."""
    rms_before: float
    rms_after: float
    """RMS of |field| − |IGRF| in nT, spikes left out. The second is on samples withheld from the fit."""

    def apply(self, series: Series) -> Series:
        """The calibrated samples, with what is still uncertain about them."""
        basis = drift_basis(series.time, self.start, self.stop, len(self.drift))
        drift = basis @ self.drift
        values = (series.values - self.bias - drift[:, :3]) @ self.matrix.T * (1.0 + drift[:, 3:])
        offsets = self.mode_offsets[:, 0] + np.einsum("nk,mki->nmi", basis, self.mode_offsets[:, 1:])
        return Series(series.time, values, series.housekeeping, ErrorModes(self.mode_matrices, offsets))


def drift_basis(time: Times, start: int, stop: int, terms: int) -> Floats:
    """(N, terms) cubic B-splines on even knots from start to stop, held at their end values outside."""
    if terms == 0:
        return np.zeros((len(time), 0))
    fraction = np.clip((time - start) / max(stop - start, SECOND), 0.0, 1.0)
    knots = np.concatenate([np.zeros(3), np.linspace(0.0, 1.0, terms - 2), np.ones(3)])
    return BSpline.design_matrix(fraction, knots, 3).toarray()

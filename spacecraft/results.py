"""What calibration and estimation hand to storage and to the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from spacecraft.arrays import SECOND, Flags, Floats, Quaternions, Times, Vectors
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


@dataclass(frozen=True, eq=False)
class History:
    """The attitude at every distinct measurement time of a pass."""

    time: Times
    quaternion: Quaternions
    """Body to GCRF, with continuous signs."""
    rate: Vectors
    """Body rate against inertial space, rad/s."""
    covariance: Floats
    """(N, 3, 3) of the attitude error about the body axes, rad²."""
    mode: NDArray[np.str_]
    """The sensors in use at each time: their names in order, joined by "+"; "none" while coasting."""
    suspect: Flags
    states: Mapping[str, Vectors] = field(default_factory=dict)
    """Whatever else was estimated, in body axes, by a name that ends in its unit: "torque_nm",
    "dipole_am2", "SENSOR.bias_rad_s", "SENSOR.bias_rad", "SENSOR.mounting_rad"."""

    @property
    def sigma(self) -> Vectors:
        """1σ about the body axes, rad."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


@dataclass(frozen=True, eq=False)
class Residuals:
    """One sensor's measurements less what the history predicts, in body axes."""

    unit: str
    """"nT", "rad" or "rad/s"."""
    time: Times
    values: Vectors
    sigma: Vectors
    """The 1σ that each residual is expected to have."""
    rejected: Flags
    """Samples that the outlier gate kept out of the solution."""


@dataclass(frozen=True)
class Event:
    """Something that the operator should know about a span of the pass."""

    kind: str
    """"suspect" for a reason to distrust the span; "warning" for one that changes no verdict."""
    start: int
    stop: int
    message: str


@dataclass(frozen=True, eq=False)
class Estimate:
    estimator: str
    """The estimator that ran: never "auto"."""
    choice: str
    """Why it was chosen, as a sentence."""
    history: History
    residuals: Mapping[str, Residuals]
    events: tuple[Event, ...]
    learned: Mapping[str, float]
    """Noise levels and weights found from the data, by a name that ends in its unit."""

"""Calibrate a magnetometer without an attitude, keeping only the terms that the data support."""

import numpy as np

from calibration.modes import leading_modes
from calibration.refinement import STATIC, Fit, Samples, refine
from calibration.twostep import COLUMNS, ROWS, symmetric, twostep
from spacecraft.arrays import SECOND, Flags, Floats, Times
from spacecraft.calibrations import MagnetometerCalibration, drift_basis
from spacecraft.field import field_gcrf
from spacecraft.orbit import Orbit
from spacecraft.robust import robust_sigma
from spacecraft.telemetry import Series

FEWEST_SAMPLES = 30
MOST_SAMPLES = 20_000
BLOCK_SECONDS = 20
DRIFT_KNOT_SECONDS = (3000, 1500, 750)
"""The spacings tried for the drift: from half a low orbit to an eighth."""
FIELD_MODEL_ERROR = 0.002
"""About how far the real field's strength strays from IGRF. A smaller gain is no sign of a sensor fault."""


def calibrate_magnetometer(series: Series, orbit: Orbit) -> MagnetometerCalibration:
    """Fit the readings' strength to IGRF's along the orbit.

    Richer models are tried in turn: bias, scale and skew; then a drift. One is taken only if it predicts
    withheld samples clearly better, so a good magnetometer is left exactly as it is.
    """
    start, stop = int(series.time[0]), int(series.time[-1])
    if len(series) > MOST_SAMPLES:
        # A fixed stride could keep step with the spin.
        series = series.take(np.sort(np.random.default_rng(0).choice(len(series), MOST_SAMPLES, replace=False)))
    strength = np.linalg.norm(field_gcrf(series.time, orbit.states(series.time)[0]), axis=1)
    size = float(np.sqrt(np.mean(strength**2)))
    samples = Samples(series.values / size, strength / size, _blocks(series.time))

    steady = np.zeros((len(series), 0))
    best = static = raw = refine(samples, steady, np.zeros(STATIC), 0)
    if len(series) >= FEWEST_SAMPLES:
        static = _best_of([refine(samples, steady, guess, STATIC) for guess in _first_guesses(samples)])
        best = static if _gain(static, raw, samples) > FIELD_MODEL_ERROR else raw
        for terms in sorted({3 + round((stop - start) / SECOND / spacing) for spacing in DRIFT_KNOT_SECONDS}):
            if terms > 3 and len(series) >= 10 * (STATIC + 4 * terms):
                basis = drift_basis(series.time, start, stop, terms)
                drifting = refine(samples, basis, static.parameters, STATIC + 4 * terms)
                best = drifting if _gain(drifting, best, samples) > FIELD_MODEL_ERROR else best

    parameters, uncertainty = best.parameters, best.covariance
    if best is raw:
        # An error too small to tell from the field model's is not corrected, but is not forgotten.
        seen = _gain(static, raw, samples) > 0
        uncertainty = static.covariance + np.outer(*[static.parameters] * 2) if seen else np.zeros((STATIC, STATIC))
    drift = parameters[STATIC:].reshape(-1, 4) * [size, size, size, 1.0]
    matrices, offsets = leading_modes(
        samples, drift_basis(series.time, start, stop, len(drift)), parameters, uncertainty
    )
    units = np.array([size] * 3 + [1.0] * 6)
    return MagnetometerCalibration(
        start=start,
        stop=stop,
        terms=() if best is raw else ("bias", "scale", "skew", "drift")[: 4 if len(drift) else 3],
        matrix=np.eye(3) + symmetric(parameters[3:STATIC]),
        bias=size * parameters[:3],
        drift=drift,
        covariance=uncertainty[:STATIC, :STATIC] * np.outer(units, units),
        mode_matrices=matrices,
        mode_offsets=size * offsets,
        rms_before=size * _rms(raw.misfit, best.spikes),
        rms_after=size * _rms(best.misfit, best.spikes),
    )


def _blocks(time: Times) -> Times:
    seconds = (time - time[0]) / SECOND
    length = min(BLOCK_SECONDS, max(seconds[-1], 1e-9) / FEWEST_SAMPLES)
    return np.unique(seconds // length, return_inverse=True)[1]


def _first_guesses(samples: Samples) -> list[Floats]:
    """No error at all, and TWOSTEP's answer after it has been cleared of spikes."""
    from_middle = np.linalg.norm(samples.readings - np.median(samples.readings, axis=0), axis=1)
    kept = from_middle <= 3 * np.quantile(from_middle, 0.75)
    guesses = [np.zeros(STATIC)]
    for _ in range(4):
        if (found := twostep(samples.readings[kept], samples.strength[kept])) is None:
            break
        matrix, bias = found
        guesses[1:] = [np.append(bias, (matrix - np.eye(3))[ROWS, COLUMNS])]
        misfit = np.linalg.norm((samples.readings - bias) @ matrix, axis=1) - samples.strength
        kept = np.abs(misfit) <= 3 * robust_sigma(misfit)
    return guesses


def _best_of(fits: list[Fit]) -> Fit:
    """The first, unless another is well ahead: mirror images of the ellipsoid can fit almost alike."""
    spreads = [robust_sigma(fit.misfit) for fit in fits]
    return next(fit for fit, spread in zip(fits, spreads, strict=True) if not spread > 1.05 * np.nanmin(spreads))


def _gain(rich: Fit, plain: Fit, samples: Samples) -> float:
    """The RMS of the withheld misfit that the richer fit explains, or zero if that could be chance."""
    ceiling = (6 * robust_sigma(plain.misfit)) ** 2
    gain = np.minimum(plain.misfit**2, ceiling) - np.minimum(rich.misfit**2, ceiling)
    by_block = np.bincount(samples.block, gain)
    significant = by_block.mean() > 3 * by_block.std() / np.sqrt(len(by_block))
    return float(np.sqrt(gain.mean())) if significant else 0.0


def _rms(misfit: Floats, spikes: Flags) -> float:
    return float(np.sqrt(np.mean(misfit[~spikes] ** 2)))

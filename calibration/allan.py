"""A gyro's noise, from the overlapping Allan deviation of its readings with the motion taken out."""

import numpy as np
from scipy.optimize import nnls

from spacecraft.arrays import SECOND, Floats, Times, Vectors, true_runs
from spacecraft.calibrations import AllanDeviation
from spacecraft.mission import Mission
from spacecraft.results import Estimate
from spacecraft.telemetry import Series

FEWEST_SAMPLES = 200
FEWEST_CLUSTERS = 9
"""Of the longest averaging time, which gives its deviation to about a quarter."""
_STILL_BLOCK = 20


def allan_deviation(time: Times, rates: Vectors) -> tuple[Floats, Vectors, Floats]:
    """Averaging times in octaves (s), the deviation of each axis, and about how many independent clusters gave it.

    Clusters that span a gap are left out.
    """
    seconds, taus, deviations, clusters = (time - time[0]) / SECOND, [], [], []
    steps = np.diff(seconds)
    interval = float(np.mean(steps[steps < 1.5 * np.median(steps)]))
    sums = np.vstack([np.zeros(3), np.cumsum(rates - rates.mean(axis=0), axis=0)])
    for size in 2 ** np.arange(int(np.log2(len(time) / FEWEST_CLUSTERS)) + 1):
        whole = seconds[2 * size - 1 :] - seconds[: 1 - 2 * size] < (1.1 * (2 * size - 1) + 0.4) * interval
        if whole.sum() < (FEWEST_CLUSTERS - 2) * size:
            break
        changes = (sums[2 * size :] - 2 * sums[size:-size] + sums[: -2 * size])[whole] / size
        taus.append(size * interval)
        deviations.append(np.sqrt(np.mean(changes**2, axis=0) / 2))
        clusters.append(whole.sum() / size)
    return np.array(taus), np.reshape(deviations, (-1, 3)), np.array(clusters)


def gyro_noise(mission: Mission, name: str, series: Series, estimate: Estimate | None = None) -> list[AllanDeviation]:
    """For each sensor axis that shows white noise, from the first of these that does.

    A bench's longest rest; the readings less the estimated rate; and the readings themselves.
    """
    sources = {"rest": _longest_rest(series)} if mission.site else {}
    if estimate is not None and name in estimate.residuals:
        sources["residuals"] = _without_motion(name, estimate, mission.sensors[name].to_body)
    found: dict[str, AllanDeviation] = {}
    for basis, source in (sources | {"readings": series}).items():
        if len(source) >= FEWEST_SAMPLES and len(found) < 3:
            tau, deviations, clusters = allan_deviation(source.time, source.values)
            for axis, deviation in zip("xyz", deviations.T, strict=True):
                if axis not in found and (noise := _read_curve(axis, basis, tau, deviation, clusters)):
                    found[axis] = noise
    return [found[axis] for axis in sorted(found)]


def _longest_rest(series: Series) -> Series:
    """Where blocks of readings are as quiet as the quietest, and each has the mean of the one before."""
    count = len(series) // _STILL_BLOCK
    if count < 2:
        return series.take(slice(0))
    blocks = series.values[: count * _STILL_BLOCK].reshape(count, _STILL_BLOCK, 3)
    spread = np.linalg.norm(blocks.std(axis=1), axis=1)
    steps = np.linalg.norm(np.diff(blocks.mean(axis=1), axis=0, prepend=np.inf), axis=1)
    noise = np.quantile(spread, 0.02)
    first, beyond = max(true_runs((spread < 2 * noise) & (steps < 1.5 * noise)), key=np.ptp, default=(0, 0))
    return series.take(slice(first * _STILL_BLOCK, max(beyond - 1, 0) * _STILL_BLOCK))


def _without_motion(name: str, estimate: Estimate, to_body: Floats) -> Series:
    """The residuals with the estimated bias put back, since its wander is what is sought."""
    residuals, history = estimate.residuals[name], estimate.history
    errors = residuals.values
    if (bias := history.states.get(f"{name}.bias_rad_s")) is not None:
        errors = errors + bias[np.minimum(np.searchsorted(history.time, residuals.time), len(bias) - 1)]
    return Series(residuals.time, errors @ to_body).take(~residuals.rejected & np.isfinite(errors).all(axis=1))


def _read_curve(axis: str, basis: str, tau: Floats, deviation: Floats, clusters: Floats) -> AllanDeviation | None:
    """Fit white noise, a floor, and a random walk or motion to the variance, from where it first falls as white."""
    if len(tau) < 3 or not deviation.all():
        return None
    error = np.hypot(0.03, 1 / np.sqrt(2 * clusters))
    white = np.abs(np.diff(np.log2(deviation)) + 0.5) < 0.15
    # A sensor's own filter flattens the first points. Residuals must be white from the start.
    if not white[: 1 if basis == "residuals" else 4].any():
        return None
    first = int(np.argmax(white))
    if basis == "residuals" and np.any(deviation < deviation[0] * np.sqrt(tau[0] / tau) * np.exp(-3 * error)):
        return None  # No gyro is quieter than its white noise: the estimated rate has followed this one.

    lowest = first + int(np.argmin(deviation[first:]))
    used = slice(first, max(lowest, first + 1) + 1 if basis == "readings" else None)
    rising = tau**2 if basis == "readings" else tau / 3
    shapes, variance = np.column_stack([1 / tau, np.ones(len(tau)), rising]), deviation**2
    expected = variance
    for _ in range(3):
        design = (shapes / (expected * error)[:, None])[used]
        sizes = np.linalg.norm(design, axis=0)
        levels = nnls(design / sizes, (variance / (expected * error))[used])[0] / sizes
        expected = shapes @ levels
    if not levels[0]:
        return None
    shares = shapes * levels / expected[:, None]
    walks = basis != "readings" and shares[-1, 2] > 0.7 and lowest < len(tau) - 2
    return AllanDeviation(
        axis=axis,
        basis=basis,
        tau=tau,
        deviation=deviation,
        angle_random_walk=float(np.sqrt(levels[0])),
        bias_stability=float(deviation[lowest]),
        bias_stability_tau=float(tau[lowest]),
        is_upper_bound=bool(basis == "readings" or lowest == len(tau) - 1 or shares[-1, 0] > 0.5),
        rate_random_walk=float(np.sqrt(levels[2])) if walks else None,
    )

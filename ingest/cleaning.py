"""From a sensor's raw rows to a clean `Series`, with a count of what was dropped and why."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from spacecraft.arrays import Flags, Floats, true_runs
from spacecraft.mission import QuaternionSensor, Sensor, SlitSunSensor
from spacecraft.rotations import directions
from spacecraft.telemetry import Series

UNIT_NORM_TOLERANCE = 0.05
"""Coarse quantisation stays inside this; a quaternion beyond it is corrupt."""

LARGEST_VALUE = 1e15
"""Beyond any real reading in any unit, and far from overflowing: larger cells are fill values."""

FROZEN_SAMPLES = 5

SEPARATE_READINGS = ("sun_cells", "gps_phase")
"""Kinds whose columns stand each for itself, so that a row is of use with some of them blank."""


def absent_zeros(raw: Floats, sensor: Sensor) -> Flags:
    """Rows of zeros that stand for no reading.

    Zero is a real torque, and what a cell reads in the dark. It is a real wheel momentum too when
    the wheel was seen to run down to it or up from it, or never turned; a wheel cannot stop between
    two samples at full speed.
    """
    zero = np.all(raw == 0, axis=1)
    if sensor.kind in ("torque", "sun_cells") or (sensor.kind == "wheel" and zero.all()):
        return np.zeros(len(raw), bool)
    if sensor.kind == "wheel":
        for first, beyond in true_runs(zero):
            if _ramps(raw[max(first - 2, 0) : first][::-1]) or _ramps(raw[beyond : beyond + 2]):
                zero[first:beyond] = False
    return zero


def _ramps(neighbours: Floats) -> bool:
    """Whether the nearer of two readings is within a few of their own steps of zero."""
    if len(neighbours) < 2 or not neighbours[1].any():
        return False
    return bool(np.linalg.norm(neighbours[0]) <= 3 * np.linalg.norm(neighbours[1] - neighbours[0]))


def impossible(raw: Floats, sensor: Sensor) -> Flags:
    """Rows that no working sensor of this kind can give."""
    huge = np.any(np.abs(raw) > LARGEST_VALUE, axis=1)
    if isinstance(sensor, QuaternionSensor):
        return np.abs(np.linalg.norm(np.where(huge[:, None], 0.0, raw), axis=1) - 1) > UNIT_NORM_TOLERANCE
    if isinstance(sensor, SlitSunSensor):
        return (raw[:, 0] < 0) | (raw[:, 0] * sensor.factor > np.pi)
    return huge


def frozen(raw: Floats, sensor: Sensor) -> Flags:
    """Rows that repeat one reading to the last digit, from a sensor whose noise otherwise never lets it.

    A coarse or noiseless sensor repeats itself when it is at rest, and is left alone.
    """
    changes = np.append(True, np.any(raw[1:] != raw[:-1], axis=1))[: len(raw)]
    distinct, lengths = raw[changes], np.diff(np.flatnonzero(changes), append=len(raw))
    if (
        sensor.kind in ("wheel", "torque", *SEPARATE_READINGS)
        or len(distinct) < 15
        or not 0 < np.mean(lengths > 1) < 0.1
    ):
        return np.zeros(len(raw), bool)
    # Noise grows when it is differenced, where a smooth motion shrinks.
    second, third = (np.median(np.abs(np.diff(distinct, order, axis=0))) for order in (2, 3))
    noisy = third > second > 2 * np.diff(np.unique(distinct)).min()
    return noisy & ~changes & np.repeat(lengths >= FROZEN_SAMPLES, lengths)


def wheel_spikes(raw: Floats, sensor: Sensor) -> Flags:
    """Wheel readings that leap away and back. They drive the dynamics, so no estimator's gate sees them."""
    if sensor.kind != "wheel" or len(raw) < 5:
        return np.zeros(len(raw), bool)
    trend = median_filter(raw, size=(5, 1), mode="mirror")
    steps, trend_steps = (np.linalg.norm(np.diff(rows, axis=0, prepend=rows[:1]), axis=1) for rows in (raw, trend))
    usual = np.maximum(np.quantile(steps, 0.8), maximum_filter1d(trend_steps, 9))
    return np.linalg.norm(raw - trend, axis=1) > 5 * usual + 0.01 * np.linalg.norm(trend, axis=1)


def internal_values(raw: Floats, sensor: Sensor) -> Floats:
    """The file's numbers in the form that `Series` states."""
    values = raw * sensor.factor
    if isinstance(sensor, SlitSunSensor):
        polar, azimuth = values[:, 0], np.radians(sensor.slit_azimuth_deg)
        return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    if isinstance(sensor, QuaternionSensor):
        quaternions = directions(values) * ([-1, -1, -1, 1] if sensor.conjugate else 1)
        return np.where(quaternions[:, 3:] < 0, -quaternions, quaternions)
    return directions(values) if sensor.kind == "sun" else values


def _widened(values: Floats, width: int) -> Floats:
    """Files differ in the most GPS satellites that they hold at one time."""
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)


def merge(parts: Sequence[Series]) -> tuple[Series, Counter[str]]:
    """One sensor's samples in order of time. Of those that share a time, the last given is kept."""
    names = dict.fromkeys(name for part in parts for name in part.housekeeping)
    joined = Series(
        np.concatenate([part.time for part in parts]),
        np.concatenate([_widened(part.values, max(other.values.shape[1] for other in parts)) for part in parts]),
        {
            name: np.concatenate([part.housekeeping.get(name, np.full(len(part), np.nan)) for part in parts])
            for name in names
        },
    )
    ordered = joined.take(np.argsort(joined.time, kind="stable"))
    last_at_that_time = np.searchsorted(ordered.time, ordered.time, side="right") - 1
    kept = last_at_that_time == np.arange(len(ordered))
    same = np.isclose(ordered.values, ordered.values[last_at_that_time], 0, 0, equal_nan=True).all(axis=1)
    dropped = Counter({"repeat": int(np.sum(~kept & same)), "conflicting repeat": int(np.sum(~kept & ~same))})
    return ordered.take(kept), +dropped

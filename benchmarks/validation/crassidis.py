"""A pass like the flight data of Crassidis, Markley, Lightsey and Ketchum.

"Predictive Attitude Estimation Using Global Positioning System Signals".
"""

from functools import partial

import numpy as np

from benchmarks.validation.flights import Case, Errors, Flight, rms
from benchmarks.validation.rows import Row, Table
from estimators import stated
from spacecraft.arrays import SECOND
from spacecraft.rotations import turns_between

_NOISE = {"gps": np.radians(np.hypot(0.43, 0.5)), "magnetometer": float(np.linalg.norm([100, 500, 400 / 12**0.5]))}
"""The filter has no state for a slow error, which so counts as noise."""
_WEIGHTS = np.logspace(13, 3, 21)
"""Per (N m)², from one that allows no model error to one that costs nothing."""


def settled_error(errors: Errors) -> float:
    """In the last five minutes, where the paper reads what its filters converge to."""
    return rms(errors.between(1200, np.inf).attitude)


def worst_axis(errors: Errors) -> float:
    return float(np.sqrt(np.mean(errors.attitude**2, axis=0)).max())


def _run(horizon: int, flight: Flight) -> stated.Forward:
    """From rest in LVLH, with the heaviest weight that meets the covariance constraint, or else the nearest."""
    observations = flight.observations()
    first, later = flight.lvlh(observations.time[0] + np.array([0, SECOND])).as_quat()
    settings = stated.Stated(first, turns_between(first, later), 0.0, 0.0, _NOISE)
    trials = [stated.predictive(observations, settings, weight, horizon) for weight in _WEIGHTS]
    return min(trials, key=lambda trial: max(trial[1], 1.0))[0]


_FILTERS = [partial(_run, horizon) for horizon in (1, 10)]
_ROWS = [
    Row("GPS; the worst axis", Case("rex-ii", without=["magnetometer"]), worst_axis, [1.0], _FILTERS),
    Row("Magnetometer; at the end", Case("rex-ii", without=["gps"]), settled_error, [2.0], _FILTERS),
    Row("Both; at the end", Case("rex-ii"), settled_error, [2.0], _FILTERS),
]
TABLES = [Table("crassidis", "1 / 10 samples ahead", _ROWS)]

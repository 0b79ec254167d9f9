"""Markley and Sedlak, "Kalman Filter for Spinning Spacecraft Attitude Estimation", Tables 1 to 5."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.validation.flights import Case, Errors, Flight, rms, with_wrong_inertia
from benchmarks.validation.rows import DIVERGED, Row, Run, Table
from estimators import stated

_FILTERS = "SpinKF1 / 2 / 3 / 4 / UVF"
_UVF = 0
"""By (65) it has the states of `model-ekf`."""
_RATE_ERROR_DEG_S = (5, 5, 10)
_SHAPE = np.array([1, 1, 3])
_Q_V, _Q_U = 1e-6, 1e-7
"""(67), each times `_SHAPE`."""


def pointing_error(errors: Errors) -> float:
    return rms(errors.between(180, np.inf).attitude[:, :2])


def _run(variant: int, error_deg: Sequence[float], flight: Flight) -> stated.Forward:
    observations, (attitude, rate) = flight.observations(), flight.start()
    settings = stated.Stated(
        attitude=(Rotation.from_quat(attitude) * Rotation.from_euler("XYZ", error_deg, degrees=True)).as_quat(),
        rate=rate + np.radians(_RATE_ERROR_DEG_S),
        attitude_sigma=np.radians([20, 20, 180]),
        rate_sigma=np.radians(10),
        noise={"magnetometer": 100, "sun": np.radians(0.16), "gyro": np.radians(0.01)},
        torque_density=np.square(np.array(flight.mission.spacecraft.inertia)) @ (_Q_U * _SHAPE),
        attitude_density=_Q_V,
        phase_density=_Q_V * (_SHAPE[2] - 1),
    )
    if variant == _UVF:
        return stated.extended(observations, settings)
    return stated.spinkf(observations, settings, variant)


def _filters(*error_deg: float) -> list[Run]:
    return [partial(_run, variant, error_deg) for variant in (1, 2, 3, 4, _UVF)]


_USUAL = _filters(10, 10, 45)
_SCENARIOS = {
    "Nominal": "markley-nominal",
    "With a gyro": "markley-gyro",
    "Misaligned": "markley-misaligned",
    "30° slew": "markley-slew",
}
_DENSE = {label: Case(name) for label, name in _SCENARIOS.items()}
_THINNED = {"sensors.magnetometer.interval_s": 3 / 2.1}
_SPARSE = {label: Case(name, _THINNED) for label, name in _SCENARIOS.items()}
_SPARSE["With a gyro"] = Case("markley-gyro", _THINNED | {"sensors.gyro.interval_s": 3 / 2.1})
_NO_TOLERANCES = Case(
    "markley-nominal", {"withhold": ["spacecraft.inertia_sigma", "sensors.magnetometer.mounting_sigma_deg"]}
)

_TABLE_1 = {
    "Nominal": (0.0810, 0.0873, 0.0873, 0.0874, 0.0873),
    "With a gyro": (0.0769, 0.0249, 0.0249, 0.0249, 0.0249),
    "Misaligned": (0.1325, 0.1388, 0.1387, 0.1390, 0.1392),
    "30° slew": (0.1142, 0.7224, 0.7139, 0.7348, 0.7110),
}
_TABLE_2 = {
    "Nominal": (0.1171, DIVERGED, 0.1097, 0.1098, 0.1097),
    "With a gyro": (0.1120, 0.0364, 0.0367, 0.0370, 0.0367),
    "Misaligned": (0.1596, DIVERGED, 0.1538, 0.1537, 0.1538),
    "30° slew": (0.1625, 1.2726, 1.2662, 1.2654, 1.2764),
}
_TABLE_3 = {
    "Nominal": (0.7027, DIVERGED, DIVERGED, DIVERGED, DIVERGED),
    "Misaligned": (0.7115, DIVERGED, DIVERGED, 0.1816, DIVERGED),
    "30° slew": (0.1631, DIVERGED, 1.4762, 1.2690, DIVERGED),
}
_TABLE_4 = {
    (30, 30, 0): (0.0802, 0.0873, 0.0873, 0.0874, 0.0873),
    (60, 60, 0): (0.0802, 0.0873, 3.1932, 0.1119, 0.0873),
    (80, 80, 0): (DIVERGED, 0.0873, 14.4281, DIVERGED, 0.1199),
    (90, 0, 0): (0.0808, 0.0873, 0.0873, 0.0874, 0.0873),
    (-90, 0, 0): (0.0810, 16.9711, 0.0891, 0.0874, 0.0873),
    (120, 0, 0): (0.0810, 2.2748, DIVERGED, 0.0875, 0.0874),
    (0, 120, 0): (DIVERGED,) * 5,
    (170, 0, 0): (11.2017, DIVERGED, 0.0873, DIVERGED, DIVERGED),
    (-170, 0, 0): (3.7612, DIVERGED, DIVERGED, 0.0876, DIVERGED),
    (30, 30, -175): (0.0804, 16.9142, 0.0833, DIVERGED, 0.0815),
    (0, 0, 175): (0.0807, 0.0890, 0.0875, 0.0881, 0.0873),
}
_TABLE_5: dict[str, tuple[list[list[float]], Sequence[float]]] = {
    "Asymmetric": (
        [[12.4, -5.3, -0.02], [-5.3, 14, -0.01], [-0.02, -0.01, 21.7]],
        (1.9872, 1.1143, 1.1134, 1.1164, 1.1137),
    ),
    "Tipped 6.6°": ([[12.4, -2, -1], [-2, 14, 0], [-1, 0, 21.7]], (7.4997, 6.5419, 7.0813, 6.8028, 7.3736)),
    "Tipped 10.3°": ([[14, 0, -1.5], [0, 12, 0], [-1.5, 0, 22]], (11.9418, 10.3834, 14.5196, 10.5923, 13.7981)),
    "Tipped 14.1°": ([[14, -2, -2], [-2, 12, 0], [-2, 0, 22]], (15.9104, 17.8481, 30.1164, 13.9457, 38.6044)),
}

_ROWS = (
    [
        *(Row(label, _DENSE[label], pointing_error, figures, _USUAL) for label, figures in _TABLE_1.items()),
        Row("Nominal, no tolerances stated", _NO_TOLERANCES, pointing_error, _TABLE_1["Nominal"], _USUAL),
    ],
    [Row(label, _SPARSE[label], pointing_error, figures, _USUAL) for label, figures in _TABLE_2.items()],
    [Row(label, _SPARSE[label], pointing_error, figures, _USUAL) for label, figures in _TABLE_3.items()],
    [
        Row("{}°, {}°, {}°".format(*error), _DENSE["Nominal"], pointing_error, figures, _filters(*error))
        for error, figures in _TABLE_4.items()
    ],
    [
        Row(label, with_wrong_inertia("markley-nominal", inertia), pointing_error, figures, _USUAL)
        for label, (inertia, figures) in _TABLE_5.items()
    ],
)
TABLES = [Table(f"markley-{number}", _FILTERS, rows) for number, rows in enumerate(_ROWS, 1)]

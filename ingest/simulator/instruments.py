"""Simulated sensors. Each gives its table of the mission file, and its readings of the truth."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from ingest.simulator.motion import Truth, markov
from spacecraft.arrays import SECOND, Floats, Integers, Times, Vectors
from spacecraft.field import field_gcrf
from spacecraft.frames import lvlh_to_gcrf
from spacecraft.sun import in_eclipse, sun_direction

Keys = dict[str, object]


class Instrument(Protocol):
    def keys(self) -> Keys:
        """Its table of the mission file, but for the file and its time column."""

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        """Times, and the columns that `keys` names, in its unit."""


def _every(truth: Truth, seconds: float) -> Integers:
    return np.arange(0, len(truth.time), max(1, round(seconds * SECOND / (truth.time[1] - truth.time[0]))))


def _in_body(truth: Truth, rows: Integers, vectors: Vectors) -> Vectors:
    return Rotation.from_quat(truth.quaternion[rows]).apply(vectors, inverse=True)


def _sunlight(truth: Truth, rows: Integers) -> Vectors:
    """The Sun's direction in body axes; zero in eclipse."""
    to_sun = sun_direction(truth.time[rows], truth.position[rows])
    return _in_body(truth, rows, to_sun) * ~in_eclipse(truth.position[rows], to_sun)[:, None]


@dataclass(frozen=True)
class Magnetometer:
    interval_s: float
    noise_nt: float
    bias_nt: float = 0.0
    scale_error: float = 0.0
    """These two are the 1σ from which the sensor's own bias, and scale and skew, are drawn."""

    def keys(self) -> Keys:
        columns = ["bx", "by", "bz"]
        return {
            "kind": "magnetometer",
            "columns": columns,
            "unit": "nT",
            "noise": self.noise_nt,
            "mounting_sigma_deg": 0,
        }

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows, error = _every(truth, self.interval_s), rng.normal(0, self.scale_error, (3, 3))
        field = _in_body(truth, rows, field_gcrf(truth.time[rows], truth.position[rows]))
        readings = field @ (np.eye(3) + (error + error.T) / 2) + rng.normal(0, self.bias_nt, 3)
        return truth.time[rows], readings + rng.normal(0, self.noise_nt, field.shape)


@dataclass(frozen=True)
class SunSensor:
    interval_s: float
    noise_deg: float

    def keys(self) -> Keys:
        return {"kind": "sun", "columns": ["sx", "sy", "sz"], "noise_deg": self.noise_deg}

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        error = Rotation.from_rotvec(rng.normal(0, self.noise_deg, (len(rows), 3)), degrees=True)
        return truth.time[rows], error.apply(_sunlight(truth, rows))


@dataclass(frozen=True)
class SlitSunSensor:
    """For a spacecraft that spins about +z."""

    azimuth_deg: float
    noise_deg: float

    def keys(self) -> Keys:
        keys = {"kind": "sun_slit", "columns": ["angle"], "unit": "deg"}
        return keys | {"slit_azimuth_deg": self.azimuth_deg, "noise_deg": self.noise_deg}

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        sun = Rotation.from_euler("z", -self.azimuth_deg, degrees=True).apply(_sunlight(truth, _every(truth, 0)))
        rows = np.flatnonzero((sun[:-1, 1] > 0) & (sun[1:, 1] <= 0) & (sun[1:, 0] > 0))
        sun, rate = (sun[rows], Rotation.from_euler("z", -self.azimuth_deg, degrees=True).apply(truth.rate[rows]))
        change = Rotation.from_euler("z", -self.azimuth_deg, degrees=True).apply(truth.rate[rows + 1]) - rate
        step, delay = (truth.time[1] - truth.time[0]) / SECOND, np.zeros((len(rows), 1))
        for _ in range(5):
            seen = Rotation.from_rotvec(-(rate + change * delay / (2 * step)) * delay).apply(sun)
            delay -= seen[:, 1:2] / np.cross(seen, rate)[:, 1:2]
        polar_error, across = rng.normal(0, np.radians(self.noise_deg), (2, len(rows)))
        delay = delay[:, 0] + across / np.cross(seen, rate)[:, 1]
        angle = np.degrees(np.arccos(seen[:, 2]) + polar_error)
        return truth.time[rows] + np.rint(delay * SECOND).astype(np.int64), angle[:, None]


@dataclass(frozen=True)
class Gyro:
    interval_s: float
    noise_rad_s: float
    bias_walk: float
    bias_rad_s: float = 0.0

    def keys(self) -> Keys:
        keys = {"kind": "gyro", "columns": ["wx", "wy", "wz"], "unit": "rad/s"}
        return keys | {"noise": self.noise_rad_s, "bias_walk": self.bias_walk}

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        walk = np.cumsum(rng.normal(0, self.bias_walk * np.sqrt(self.interval_s), (len(rows), 3)), axis=0)
        bias = rng.normal(0, self.bias_rad_s, 3) + walk
        return truth.time[rows], truth.rate[rows] + bias + rng.normal(0, self.noise_rad_s, bias.shape)


@dataclass(frozen=True)
class GpsAttitude:
    """Quaternions against LVLH, with multipath as a Gauss-Markov error."""

    interval_s: float
    noise_deg: float
    multipath_deg: float = 0.0
    multipath_time_s: float = 2700.0
    outage_s: tuple[float, float] = (0.0, 0.0)

    def keys(self) -> Keys:
        keys: Keys = {"kind": "quaternion", "columns": ["qx", "qy", "qz", "qw"], "reference": "LVLH"}
        multipath = {"bias_deg": self.multipath_deg, "bias_time_s": self.multipath_time_s}
        return keys | {"noise_deg": self.noise_deg} | (multipath if self.multipath_deg else {})

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        seconds = (truth.time[rows] - truth.time[0]) / SECOND
        rows = rows[(seconds < self.outage_s[0]) | (seconds >= self.outage_s[1])]
        error = markov(rng, truth.time[rows], self.multipath_deg, self.multipath_time_s)
        error += rng.normal(0, self.noise_deg, error.shape)
        lvlh = Rotation.from_matrix(lvlh_to_gcrf(truth.position[rows], truth.velocity[rows]))
        measured = lvlh.inv() * Rotation.from_quat(truth.quaternion[rows]) * Rotation.from_rotvec(error, degrees=True)
        return truth.time[rows], measured.as_quat()


@dataclass(frozen=True)
class Tachometer:
    interval_s: float

    def keys(self) -> Keys:
        return {"kind": "wheel", "columns": ["hx", "hy", "hz"], "unit": "N m s"}

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        return truth.time[rows], truth.wheel[rows]

"""Simulated sensors. Each gives its table of the mission file, and its readings of the truth."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from ingest.simulator.motion import Truth, markov
from spacecraft.algebra import Vec
from spacecraft.arrays import SECOND, Floats, Integers, Times, Vectors
from spacecraft.field import field_gcrf
from spacecraft.frames import lvlh_to_gcrf
from spacecraft.rotations import directions
from spacecraft.sun import EARTH_RADIUS, in_eclipse, sun_direction, sunlight_strength

Keys = dict[str, object]


class Instrument(Protocol):
    def keys(self) -> Keys:
        """Its table of the mission file, but for the file and its time column."""

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        """Times, and the columns that `keys` names, in its unit, followed by any sight lines."""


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
class StarTracker:
    interval_s: float
    noise_deg: float

    def keys(self) -> Keys:
        return {
            "kind": "quaternion",
            "columns": ["qx", "qy", "qz", "qw"],
            "reference": "GCRF",
            "noise_deg": self.noise_deg,
        }

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        error = Rotation.from_rotvec(rng.normal(0, self.noise_deg, (len(rows), 3)), degrees=True)
        return truth.time[rows], (Rotation.from_quat(truth.quaternion[rows]) * error).as_quat()


@dataclass(frozen=True)
class GpsPhases:
    """A receiver that tracks the highest satellites of 24 in circular orbits, one in each channel."""

    interval_s: float
    noise_m: float
    baselines: tuple[Vec, ...]
    channels: int = 4

    def keys(self) -> Keys:
        channels, baselines = range(self.channels), range(len(self.baselines))
        return {
            "kind": "gps_phase",
            "columns": [f"phase{channel}_{baseline}" for channel in channels for baseline in baselines],
            "sight_lines": [f"sight{channel}_{axis}" for channel in channels for axis in "xyz"],
            "baselines": self.baselines,
            "reference": "GCRF",
            "unit": "m",
            "noise": self.noise_m,
        }

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows, slot = _every(truth, self.interval_s), np.arange(24)
        planes = Rotation.from_euler(
            "ZX", np.column_stack([60 * (slot % 6), np.full(24, 55)]), degrees=True
        ).as_matrix()
        along = np.radians(15 * slot) + (truth.time[rows, None] / SECOND % 43_082) * 2 * np.pi / 43_082
        satellites = 26_560e3 * (
            np.cos(along)[..., None] * planes[:, :, 0] + np.sin(along)[..., None] * planes[:, :, 1]
        )
        sights = directions(satellites - truth.position[rows, None])
        highest = np.argsort(-np.einsum("nsi,ni->ns", sights, truth.position[rows]), axis=1)[:, : self.channels]
        sights = np.take_along_axis(sights, highest[..., None], axis=1)
        phases = np.einsum(
            "nsi,nij,bj->nsb", sights, Rotation.from_quat(truth.quaternion[rows]).as_matrix(), self.baselines
        )
        phases += rng.normal(0, self.noise_m, phases.shape)
        return truth.time[rows], np.hstack([phases.reshape(len(rows), -1), sights.reshape(len(rows), -1)])


@dataclass(frozen=True)
class Photodiodes:
    """Cells that read 1 in full sunlight, and also see an Earth whose albedo differs from place to place."""

    interval_s: float
    noise: float
    normals: tuple[Vec, ...]
    gain_error: float = 0.03
    field_of_view_deg: float = 80.0

    def keys(self) -> Keys:
        keys: Keys = {"kind": "sun_cells", "columns": [f"cell{cell}" for cell in range(len(self.normals))]}
        return keys | {
            "normals": self.normals,
            "gain": 1.0,
            "noise": self.noise,
            "field_of_view_deg": self.field_of_view_deg,
        }

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows, normals = _every(truth, self.interval_s), directions(np.array(self.normals, float))
        ground = directions(rng.normal(size=(4000, 3)))
        albedo = np.clip(
            0.3 + 0.06 * np.sin(ground @ rng.normal(0, 5, (3, 12)) + rng.uniform(0, 7, 12)).sum(axis=1), 0.05, 0.8
        )
        to_sun = sun_direction(truth.time[rows], truth.position[rows])
        light = self._response(_sunlight(truth, rows) @ normals.T)
        for k, (row, attitude) in enumerate(
            zip(rows, Rotation.from_quat(truth.quaternion[rows]).as_matrix(), strict=True)
        ):
            seen = ground @ truth.position[row] > EARTH_RADIUS
            rays = ground[seen] - truth.position[row] / EARTH_RADIUS
            sky = 4 / len(ground) * -np.sum(ground[seen] * directions(rays), axis=1) / np.sum(rays**2, axis=1)
            light[k] += (
                sky
                * albedo[seen]
                * np.maximum(ground[seen] @ to_sun[k], 0)
                @ self._response(directions(rays) @ attitude @ normals.T)
            )
        light *= sunlight_strength(truth.time[rows])[:, None] * rng.normal(1, self.gain_error, len(normals))
        return truth.time[rows], light + rng.normal(0, self.noise, light.shape)

    def _response(self, cosines: Floats) -> Floats:
        return cosines * (cosines > np.cos(np.radians(self.field_of_view_deg)))


@dataclass(frozen=True)
class Tachometer:
    interval_s: float

    def keys(self) -> Keys:
        return {"kind": "wheel", "columns": ["hx", "hy", "hz"], "unit": "N m s"}

    def read(self, truth: Truth, rng: np.random.Generator) -> tuple[Times, Floats]:
        rows = _every(truth, self.interval_s)
        return truth.time[rows], truth.wheel[rows]

"""Simulate a pass, and write it as the ordinary files that a mission would deliver."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ingest.simulator.instruments import Instrument
from ingest.simulator.motion import Truth, integrate, make_tle, markov
from spacecraft.algebra import ZERO, Mat, Vec
from spacecraft.arrays import SECOND, Times, Vectors
from spacecraft.field import field_gcrf
from spacecraft.frames import lvlh_to_gcrf
from spacecraft.orbit import parse_orbit
from spacecraft.sun import in_eclipse, sun_direction
from spacecraft.timescales import DAY, parse_time, to_utc


@dataclass(frozen=True)
class Scenario:
    """The seed draws the date, the orbit's orientation, the attitude and every error."""

    name: str
    inertia: Mat
    seconds: float
    step_s: float
    """Of the truth. The instruments' intervals are whole multiples of it."""
    perigee_km: float
    inclination_deg: float
    rate: Vec
    """At the start, rad/s in body axes: against LVLH for an Earth pointer, else against inertial space."""
    instruments: Mapping[str, Instrument]
    eccentricity: float = 0.001
    """The pass is centred on perigee."""
    in_sunlight: bool = False
    """Whether to draw the orbit again until none of the pass is in eclipse."""
    earth_pointing_deg: float | None = None
    """The 1σ of the first attitude about LVLH; None for any attitude at all."""
    wheel_nms: Vec = ZERO
    dipole_am2: float = 0.0
    disturbance_nm: float = 0.0
    """These two are 1σ on each axis. The torque has a correlation time of 1500 s."""
    burn: tuple[float, float, Vec] = (0.0, 0.0, ZERO)
    """From and to which second a thruster gives what torque, unreported in the telemetry."""
    pulses: tuple[float, float] = (1.0, 1.0)
    """The period in seconds at which that thruster fires, and the share of it for which it is on."""


@dataclass(frozen=True, eq=False)
class Simulation:
    mission_file: Path
    files: tuple[Path, ...]
    truth: Truth


def simulate(scenario: Scenario, folder: Path, seed: int) -> Simulation:
    """Write a mission file, a TLE and a CSV file for each instrument into a folder."""
    rng = np.random.default_rng(seed)
    start = parse_time("2020-01-01T00:00:00") + int(rng.integers(6 * 365 * DAY // SECOND)) * SECOND
    time = start + np.arange(round(scenario.seconds / scenario.step_s) + 1) * round(scenario.step_s * SECOND)
    tle, position, velocity = _draw_orbit(scenario, time, rng)
    truth = _fly(scenario, time, position, velocity, rng)

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "orbit.tle").write_text(tle)
    tables: dict[str, Mapping[str, object]] = {
        "spacecraft": {"name": scenario.name, "inertia": scenario.inertia, "inertia_sigma": 0},
        "orbit": {"file": "orbit.tle"},
    }
    for name, instrument in scenario.instruments.items():
        keys = tables[f"sensors.{name}"] = {"files": f"{name}.csv", "time": "time"} | instrument.keys()
        time, values = instrument.read(truth, rng)
        stamps = pd.Index(np.datetime_as_string(to_utc(time), unit="us"), name="time")
        pd.DataFrame(
            values, stamps, np.hstack([np.array(keys.get(key, []), str) for key in ("columns", "sight_lines")])
        ).to_csv(folder / f"{name}.csv", float_format="%.9g")
    sections = (
        f"[{title}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for title, keys in tables.items()
    )
    (folder / "mission.toml").write_text("\n".join(sections))
    return Simulation(folder / "mission.toml", tuple(folder / f"{name}.csv" for name in scenario.instruments), truth)


def _draw_orbit(scenario: Scenario, time: Times, rng: np.random.Generator) -> tuple[str, Vectors, Vectors]:
    middle = int(time[0]) + round(scenario.seconds / 2) * SECOND
    for _ in range(100):
        node, perigee = rng.uniform(0, 2 * np.pi, 2)
        tle = make_tle(middle, scenario.perigee_km, scenario.eccentricity, scenario.inclination_deg, (node, perigee, 0))
        position, velocity = parse_orbit(tle.encode(), "orbit.tle").covering(time[0], time[-1]).states(time)
        if not (scenario.in_sunlight and in_eclipse(position, sun_direction(time, position)).any()):
            return tle, position, velocity
    raise ValueError(f"{scenario.name}: no orbit stays in sunlight for the whole pass. Shorten it.")


def _fly(scenario: Scenario, time: Times, position: Vectors, velocity: Vectors, rng: np.random.Generator) -> Truth:
    seconds = (time - time[0]) / SECOND
    attitude, rate = np.zeros((len(time), 4)), np.zeros((len(time), 3))
    first, rate[0] = Rotation.from_quat(rng.normal(size=4)), scenario.rate
    if scenario.earth_pointing_deg is not None:
        offset = Rotation.from_rotvec(rng.normal(0, scenario.earth_pointing_deg, 3), degrees=True)
        first = Rotation.from_matrix(lvlh_to_gcrf(position[:1], velocity[:1])[0]) * offset
        rate[0] += first.apply(np.cross(position[0], velocity[0]) / (position[0] @ position[0]), inverse=True)
    attitude[0] = first.as_quat()

    wheel, (begins, ends, thrust) = np.tile(scenario.wheel_nms, (len(time), 1)), scenario.burn
    period, share = scenario.pulses
    firing = (seconds >= begins) & (seconds < ends) & ((seconds - begins) / period % 1 < share)
    torque = markov(rng, time, scenario.disturbance_nm, 1500.0) + np.outer(firing, thrust)
    forcing = np.hstack([position, field_gcrf(time, position), wheel, torque])
    integrate(
        np.array(scenario.inertia, float), rng.normal(0, scenario.dipole_am2, 3), seconds, forcing, attitude, rate
    )
    return Truth(time, attitude, rate, wheel, position, velocity)

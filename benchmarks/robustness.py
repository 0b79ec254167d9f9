"""Seeded passes of random sensors, attitude, rate and date, solved by `auto`. Prints a table of docs/accuracy.md.

Usage: python benchmarks/robustness.py [PASSES [FIRST_SEED]]
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from calibration import calibrate_magnetometer
from estimators import estimate
from ingest import read_file
from ingest.simulator.instruments import (
    GpsPhases,
    Gyro,
    Instrument,
    Magnetometer,
    Photodiodes,
    SlitSunSensor,
    StarTracker,
    SunSensor,
)
from ingest.simulator.scenario import Scenario, simulate
from ingest.simulator.scenarios import GYROLESS, SPINNER
from spacecraft import EstimationError, load_mission, load_orbit
from spacecraft.algebra import Vec
from spacecraft.rotations import directions, turns_between

WRONG_SIGMAS = 5.0
"""A sample is wrong if its error is this many times its stored sigma, both taken over all axes."""
SOLVED_SHARE = 0.9
"""Of a pass's samples, which must be good."""

_FACES = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1))
_BASELINES = ((0.7, 0.0, 0.0), (0.1, 0.6, 0.0), (0.6, 0.6, 0.1))


def _between(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _vector(rng: np.random.Generator, size: float) -> Vec:
    x, y, z = size * directions(rng.normal(size=3))
    return x, y, z


def _spinner(rng: np.random.Generator, per_spin: float, sun: bool) -> Scenario:
    spin = _between(rng, 0.3, 2.5) * rng.choice([-1, 1] if not sun else [1])
    step = round(2 * np.pi / abs(spin) / 24, 3)
    sensors: dict[str, Instrument] = {"mag": Magnetometer(step * round(24 / per_spin), 100)}
    x, y, _ = _vector(rng, 0.06 * spin)
    sensors |= {"sun": SlitSunSensor(rng.uniform(0, 360), 0.16)} if sun else {}
    return replace(SPINNER, step_s=step, rate=(x, y, spin), seconds=1000, in_sunlight=False, instruments=sensors)


def _tumbler(rng: np.random.Generator, fastest_deg_s: float, **sensors: Instrument) -> Scenario:
    """From a CubeSat to a hundred kilograms, of any shape."""
    size, extent = _between(rng, 0.02, 10), rng.uniform(0.15, 1, 3)
    axes = Rotation.from_rotvec(rng.normal(0, 0.1, 3)).as_matrix()
    inertia = axes @ np.diag(size * (extent.sum() - extent)) @ axes.T
    return Scenario(
        name="tumbler",
        inertia=((inertia + inertia.T) / 2).tolist(),
        seconds=3000,
        step_s=1,
        perigee_km=rng.uniform(400, 900),
        inclination_deg=rng.uniform(30, 100),
        rate=_vector(rng, np.radians(_between(rng, 0.1, fastest_deg_s))),
        dipole_am2=0.1 * size**0.6,
        disturbance_nm=2e-7 * size,
        instruments=sensors,
    )


def _burning(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    begins, lasts = rng.uniform(0.2, 0.7) * scenario.seconds, _between(rng, 3, 200)
    x, y, z = np.array(scenario.inertia) @ _vector(rng, np.radians(_between(rng, 0.05, 3)) / lasts)
    return replace(scenario, burn=(begins, begins + lasts, (x, y, z)))


_MAG, _SUN, _GYRO = Magnetometer(2, 200), SunSensor(2, 0.5), Gyro(1, 3e-4, 3e-6, 0.005)
_RAW_MAG, _FINE_GYRO = Magnetometer(2, 200, 3000, 0.02), Gyro(1, 1e-5, 1e-8, 1e-5)

SUITES: dict[str, Callable[[np.random.Generator], Scenario]] = {
    "Spinner: magnetometer, slit": lambda rng: _spinner(rng, 8, sun=True),
    "The same at 2.2 samples a spin": lambda rng: _spinner(rng, 2.2, sun=True),
    "Spinner: magnetometer": lambda rng: _spinner(rng, 8, sun=False),
    "Uncalibrated magnetometer, Sun, gyro": lambda rng: _tumbler(rng, 10, mag=_RAW_MAG, sun=_SUN, gyro=_GYRO),
    "Magnetometer, gyro": lambda rng: _tumbler(rng, 10, mag=_MAG, gyro=_GYRO),
    "Magnetometer": lambda rng: _tumbler(rng, 10, mag=_MAG),
    "Magnetometer, Sun; a burn": lambda rng: _burning(
        rng, replace(_tumbler(rng, 10, mag=_MAG, sun=_SUN), in_sunlight=True)
    ),
    "Magnetometer, 3 to 6 cells": lambda rng: _tumbler(
        rng, 5, mag=_MAG, cells=Photodiodes(4, 0.01, _FACES[: rng.integers(3, 7)])
    ),
    "Star tracker, gyro, no inertia; a burn": lambda rng: _burning(
        rng, _tumbler(rng, 2, star=StarTracker(5, 0.003), gyro=_FINE_GYRO)
    ),
    "Star tracker, no inertia": lambda rng: _tumbler(rng, 3, star=StarTracker(2, 0.01)),
    "GPS phases on 2 or 3 baselines": lambda rng: _tumbler(
        rng, 2, gps=GpsPhases(5, 0.005, _BASELINES[: rng.integers(2, 4)])
    ),
    "GPS phases on 1 baseline, gyro": lambda rng: _tumbler(rng, 2, gps=GpsPhases(5, 0.005, _BASELINES[:1]), gyro=_GYRO),
    "Earth pointer: GPS attitude, magnetometer, wheel": lambda rng: replace(GYROLESS, rate=_vector(rng, 5e-4)),
}


@dataclass(frozen=True)
class Trial:
    suite: str
    estimator: str
    good: float
    """The share of samples."""
    wrong: float
    """The share that are good and wrong."""
    error_deg: float
    ratio: float
    """These two are the RMS of the good samples' error, and of that over their sigma."""
    reasons: tuple[str, ...]


def trial(seed: int) -> Trial:
    """The mission file has an inertia that is 3 % off, and in half the passes no noise figures."""
    rng, suite = np.random.default_rng([seed, 1]), list(SUITES)[seed % len(SUITES)]
    scenario = SUITES[suite](rng)
    true, error = np.array(scenario.inertia), np.eye(3) + rng.normal(0, 0.015, (3, 3))
    settings: dict[str, object] = {"spacecraft.inertia_sigma": 0.05, "spacecraft.inertia": None}
    if "no inertia" not in suite:
        stated = error @ true @ error.T
        settings["spacecraft.inertia"] = ((stated + stated.T) / 2).tolist()
    for name, instrument in scenario.instruments.items() if rng.random() < 0.5 else ():
        settings |= {
            f"sensors.{name}.{key}": None for key in instrument.keys().keys() & {"noise", "noise_deg", "bias_walk"}
        }

    with tempfile.TemporaryDirectory() as folder:
        flown = simulate(scenario, Path(folder), seed)
        mission, truth = load_mission(flown.mission_file, settings), flown.truth
        orbit = load_orbit(Path(folder) / "orbit.tle").covering(truth.time[0], truth.time[-1])
        telemetry = {
            name: series for path in flown.files for name, series in read_file(path, mission).telemetry.items()
        }
    for name in (name for name in telemetry if mission.sensors[name].kind == "magnetometer"):
        telemetry[name] = calibrate_magnetometer(telemetry[name], orbit).apply(telemetry[name])
    try:
        found = estimate(mission, telemetry, orbit)
    except EstimationError as failure:
        return Trial(suite, "none", 0.0, 0.0, np.nan, np.nan, (str(failure),))

    history, reasons = found.history, tuple(dict.fromkeys(event.message for event in found.events))
    _, true_rows, rows = np.intersect1d(truth.time, history.time[~history.suspect], return_indices=True)
    if not len(rows):
        return Trial(suite, found.estimator, 0.0, 0.0, np.nan, np.nan, reasons)
    errors = np.linalg.norm(
        turns_between(truth.quaternion[true_rows], history.quaternion[~history.suspect][rows]), axis=1
    )
    ratios = errors / np.linalg.norm(history.sigma[~history.suspect][rows], axis=1)
    rms_deg, ratio = np.degrees(np.sqrt(np.mean(errors**2))), np.sqrt(np.mean(ratios**2))
    return Trial(
        suite, found.estimator, 1 - history.suspect.mean(), np.mean(ratios > WRONG_SIGMAS), rms_deg, ratio, reasons
    )


def main(passes: int = 200, first: int = 0) -> None:
    trials = [trial(seed) for seed in range(first, first + passes)]
    print("| Sensors | Passes | Solved | Good while wrong | Median error | Worst error | Error / σ |")
    print("| --- " * 7 + "|")
    for suite in (*SUITES, "All"):
        own = [one for one in trials if suite in (one.suite, "All")]
        errors, ratios = np.transpose([(one.error_deg, one.ratio) for one in own])
        solved, wrong = sum(one.good >= SOLVED_SHARE for one in own), sum(one.wrong > 0 for one in own)
        print(
            f"| {suite} | {len(own)} | {solved} | {wrong} "
            f"| {np.nanmedian(errors):.2g}° | {np.nanmax(errors):.2g}° | {np.sqrt(np.nanmean(ratios**2)):.2f} |"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

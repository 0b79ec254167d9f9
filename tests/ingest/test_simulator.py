from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from ingest.simulator.instruments import SlitSunSensor
from ingest.simulator.scenario import simulate
from ingest.simulator.scenarios import GYROLESS
from spacecraft.sun import sun_direction
from tests.support import SHORT_SPINNER, fly


def test_a_seed_fixes_every_file(tmp_path):
    first, again, other = (simulate(GYROLESS, tmp_path / name, seed) for name, seed in (("a", 1), ("b", 1), ("c", 2)))
    assert [path.read_bytes() for path in first.files] == [path.read_bytes() for path in again.files]
    assert first.files[0].read_bytes() != other.files[0].read_bytes()


def test_a_slit_sensor_fires_once_a_spin_as_the_sun_crosses_it():
    flown = fly(replace(SHORT_SPINNER, instruments={"sun": SlitSunSensor(35, 1e-6)}), 1)
    pulses, truth = flown.telemetry["sun"], flown.truth
    attitude = Slerp(truth.time - truth.time[0], Rotation.from_quat(truth.quaternion))(pulses.time - truth.time[0])
    sun = sun_direction(pulses.time, flown.orbit.states(pulses.time)[0])
    assert len(pulses) == pytest.approx(400 / 3, abs=1)
    # The tolerance is that of interpolating a nutating attitude along a straight turn.
    np.testing.assert_allclose(attitude.apply(pulses.values), sun, atol=1e-3)

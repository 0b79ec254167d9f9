import numpy as np
import pytest

from calibration.allan import allan_deviation, gyro_noise
from spacecraft import Mission, Series
from tests.scenarios import CUBESAT, GpsAttitude, Gyro, varied
from tests.support import fly

GYRO = {"kind": "gyro", "files": "a.csv", "time": "t", "columns": ["x", "y", "z"], "unit": "rad/s"}
IN_ORBIT = Mission(spacecraft={"name": "a"}, sensors={"gyro": GYRO})
BENCH = Mission(spacecraft={"name": "a"}, sensors={"gyro": GYRO}, site={"latitude_deg": 0, "longitude_deg": 0})
STEP, WHITE, WALK = 0.1, 1e-4, 1e-5


def at_rest(count=100_000, walk=WALK):
    rng = np.random.default_rng(0)
    rates = rng.normal(0, WHITE / STEP**0.5, (count, 3)) + np.cumsum(rng.normal(0, walk * STEP**0.5, (count, 3)), 0)
    return Series(np.arange(count) * round(STEP * 1e9), rates + 0.01)


def test_the_deviation_is_that_of_its_definition():
    series = at_rest(500)
    tau, deviation, _ = allan_deviation(series.time, series.values)
    means = np.lib.stride_tricks.sliding_window_view(series.values, 8, axis=0).mean(axis=2)
    assert tau[3] == pytest.approx(8 * STEP)
    np.testing.assert_allclose(deviation[3], np.sqrt(np.mean((means[8:] - means[:-8]) ** 2, axis=0) / 2))


def test_a_jump_during_a_gap_is_not_counted():
    series = at_rest(4000, walk=0)
    late = np.arange(4000) >= 2000
    tau, deviation, _ = allan_deviation(series.time + late * 10**12, series.values + late[:, None])
    np.testing.assert_allclose(deviation[:6] * np.sqrt(tau[:6, None]), WHITE, rtol=0.25)


def test_random_walks_and_bias_stability_agree_with_their_closed_forms():
    for noise in (found := gyro_noise(BENCH, "gyro", at_rest())):
        assert noise.angle_random_walk == pytest.approx(WHITE, rel=0.03)
        assert noise.rate_random_walk == pytest.approx(WALK, rel=0.2)
        assert noise.bias_stability == pytest.approx(np.sqrt(2 * WHITE * WALK / 3**0.5), rel=0.1)
        assert 0.5 < noise.bias_stability_tau / (3**0.5 * WHITE / WALK) < 2
    assert [(noise.axis, noise.basis, noise.is_upper_bound) for noise in found] == [(x, "rest", False) for x in "xyz"]


def test_a_curve_that_is_still_falling_gives_only_a_bound():
    found = gyro_noise(BENCH, "gyro", at_rest(5000, walk=0))
    assert [(noise.is_upper_bound, noise.rate_random_walk) for noise in found] == [(True, None)] * 3


def test_a_bench_is_judged_while_it_rests():
    series = at_rest(20_000, walk=0)
    series.values[8000:] += np.sin(np.arange(12_000) / 7)[:, None]
    assert [noise.angle_random_walk for noise in gyro_noise(BENCH, "gyro", series)] == pytest.approx([WHITE] * 3, 0.05)


def test_motion_is_not_taken_for_noise():
    series = at_rest(20_000, walk=0)
    series.values[:, :2] += np.sin(np.arange(20_000)[:, None] / [3, 2000]) * [0.1, 0.01]
    found = gyro_noise(IN_ORBIT, "gyro", series)
    assert [(noise.axis, noise.is_upper_bound) for noise in found] == [("y", True), ("z", True)]
    assert found[0].angle_random_walk == pytest.approx(WHITE, rel=0.05)
    assert gyro_noise(IN_ORBIT, "gyro", at_rest(100)) == []


def test_in_a_tumble_the_estimated_rate_is_taken_out():
    sensors = {"gps": GpsAttitude(5, 0.1), "gyro": Gyro(1, 1e-4, 5e-6, 0.005)}
    flown = fly(varied(CUBESAT, sensors=sensors, dipole_am2=0, disturbance_nm=0), 1)
    for noise in (found := gyro_noise(flown.mission, "gyro", flown.telemetry["gyro"], flown.solve("model-ekf"))):
        assert noise.angle_random_walk == pytest.approx(1e-4, rel=0.05)
        assert noise.bias_stability == pytest.approx(np.sqrt(2 * 1e-4 * 5e-6 / 3**0.5), rel=0.25)
    assert [noise.basis for noise in found] == ["residuals"] * 3

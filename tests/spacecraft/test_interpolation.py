import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from spacecraft.interpolation import gaps, interpolate


def free_body(inertia, rate, seconds):
    """Euler's equations by SciPy's integrator."""

    def slope(_, state):
        v, w, omega = state[:3], state[3], state[4:]
        return [*(w * omega + np.cross(v, omega)) / 2, -v @ omega / 2, *np.cross(inertia * omega, omega) / inertia]

    found = solve_ivp(
        slope, seconds[[0, -1]], [0.5, 0.5, 0.5, 0.5, *rate], "DOP853", seconds, rtol=1e-11, atol=1e-12
    ).y.T
    return np.rint(seconds * 1e9).astype(np.int64), found[:, :4], found[:, 4:]


@pytest.mark.parametrize(
    ("inertia", "rate", "step_s", "limit_deg"),
    [
        ([13, 13, 22], [0.12, 0, 2.1], 1.5, 1e-5),
        ([13, 13, 22], [0.12, 0, 2.1], 4.0, 1e-3),
        ([12.5, 13.5, 22], [0.12, 0, 2.1], 0.5, 0.01),
        ([100, 200, 250], [0.01, 0.02, -0.02], 5.0, 0.001),
    ],
    ids=["half a turn a step", "over a turn a step", "not symmetric", "tumble"],
)
def test_the_path_between_samples_is_that_of_the_rigid_body(inertia, rate, step_s, limit_deg):
    time, quaternion, omega = free_body(np.array(inertia), rate, np.arange(101) * step_s / 5)
    found = interpolate(time[::5], quaternion[::5], omega[::5], time)
    errors = (Rotation.from_quat(quaternion).inv() * Rotation.from_quat(found.quaternion)).magnitude()
    assert found.is_known.all()
    assert np.degrees(errors.max()) < limit_deg
    assert np.degrees(np.abs(found.rate - omega).max()) * step_s < 5 * limit_deg


def test_with_no_rates_a_small_turn_is_shared_out_and_a_large_one_is_not_known():
    quaternion = Rotation.from_rotvec(np.outer([0, 20, 170], [0, 0, 1]), degrees=True).as_quat()
    found = interpolate(np.array([0, 100, 200]), quaternion, np.full((3, 3), np.nan), np.array([25, 150, 200]))
    assert found.is_known.tolist() == [True, False, True]
    np.testing.assert_allclose(Rotation.from_quat(found.quaternion[0]).as_rotvec(degrees=True), [0, 0, 5])
    assert np.isnan(found.rate).all()


def test_a_gap_is_told_from_a_change_of_sample_rate_and_from_bursts():
    def found(*steps):
        return np.flatnonzero(gaps(np.cumsum([0, *steps]) * 10**9)).tolist()

    assert found(*[1] * 40, 60, *[1] * 40) == [40]
    assert found(7, 7, 300, 7) == [2]
    assert found(*[1] * 40, *[30] * 40) == []
    assert found(*[1, 29] * 20) == []

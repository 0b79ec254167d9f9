import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from spacecraft.dynamics import EARTH_GM, Body, Forcing, between, external_torque, rigid_body_step

ZERO = (0.0, 0.0, 0.0)
START = Rotation.from_rotvec([0.3, -1.0, 0.5])


def body_of(inertia, dipole=ZERO):
    return Body(*(tuple(map(tuple, matrix)) for matrix in (inertia, np.linalg.inv(inertia))), dipole)


def fly(body, momentum, first, last, seconds, steps):
    attitude, momentum = tuple(START.as_quat()), tuple(momentum)
    for k in range(steps):
        start, end = between(first, last, k / steps), between(first, last, (k + 1) / steps)
        attitude, momentum = rigid_body_step(body, attitude, momentum, start, end, seconds / steps)
    return Rotation.from_quat(attitude), np.array(momentum)


def test_a_free_symmetric_top_follows_the_closed_form():
    momentum, seconds, free = np.array([1.5, 0, 46.0]), 30.0, Forcing(ZERO, ZERO, ZERO, ZERO)
    found, _ = fly(body_of(np.diag([13.0, 13, 22])), momentum, free, free, seconds, 1000)
    spin = momentum[2] * (1 / 22 - 1 / 13)
    expected = START * Rotation.from_rotvec(momentum / 13 * seconds) * Rotation.from_rotvec([0, 0, spin * seconds])
    assert (expected.inv() * found).magnitude() < 1e-6


def test_gravity_gradient_is_the_torque_on_point_masses():
    arms = np.random.default_rng(3).normal(0, 5, (4, 3))
    arms = np.vstack([arms, -arms])
    position = np.array([4e6, -3e6, 4.5e6])
    places = START.inv().apply(position) + arms
    pull = -EARTH_GM * places / np.linalg.norm(places, axis=1, keepdims=True) ** 3
    body = body_of(np.sum(arms**2) * np.eye(3) - arms.T @ arms)
    found = external_torque(body, tuple(START.as_quat()), Forcing(tuple(position), ZERO, ZERO, ZERO))
    np.testing.assert_allclose(found, np.cross(arms, pull).sum(axis=0), rtol=1e-6)


def test_wheels_dipole_and_torques_agree_with_scipys_integration_of_eulers_equation():
    inertia, dipole = np.array([[10.0, 1, -0.5], [1, 20, 4], [-0.5, 4, 25]]), np.array([30.0, -20, 10])
    first = np.array([[7e6, 0, 0], [2e4, 0, 1e4], [0, -0.3, 0], [1e-3, 0, 0]])
    last = np.array([[6.9e6, 7e5, 0], [1.5e4, 9e3, 1e4], [0.2, 0.1, 0], [0, 2e-3, 0]])
    rate, seconds = np.array([0.02, -0.01, 0.03]), 100.0

    def slopes(t, y):
        matrix, omega = y[:9].reshape(3, 3), y[9:]
        position, field, wheel, torque = first + (last - first) * t / seconds
        r = matrix.T @ position
        torque = torque + 3 * EARTH_GM / np.linalg.norm(r) ** 5 * np.cross(r, inertia @ r)
        torque = torque + np.cross(dipole, 1e-9 * matrix.T @ field) - (last[2] - first[2]) / seconds
        change = np.linalg.solve(inertia, torque - np.cross(omega, inertia @ omega + wheel))
        return np.append(np.cross(matrix, omega), change)

    end = solve_ivp(slopes, (0, seconds), np.append(START.as_matrix(), rate), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    forcings = (Forcing(*map(tuple, rows)) for rows in (first, last))
    attitude, momentum = fly(body_of(inertia, tuple(dipole)), inertia @ rate + first[2], *forcings, seconds, 200)
    np.testing.assert_allclose(attitude.as_matrix(), end[:9].reshape(3, 3), atol=1e-7)
    np.testing.assert_allclose(momentum, inertia @ end[9:] + last[2], atol=1e-7)

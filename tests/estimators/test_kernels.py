"""The compiled cores against finite differences, the papers' equations and plain NumPy twins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from estimators.kernels import linear
from estimators.kernels.measurement import observation_for, observe
from estimators.kernels.predictive import predictive_filter
from estimators.kernels.propagation import propagate, scratch_for
from estimators.kernels.smoother import Evidence, Sweep, filter_errors, smooth_errors
from estimators.kernels.spin import spin_attitude, spin_state, spin_step
from estimators.kernels.states import add_difference, convert_all, correct, motion_of
from estimators.kernels.types import NOISE_INPUTS, RATE_FORM, SHIFT, SPIN_FORM, forcing_at
from estimators.layout import lay_out
from estimators.observations import gather
from ingest.simulator.instruments import GpsAttitude, Gyro, Magnetometer, SunSensor, Tachometer
from ingest.simulator.scenarios import SPINNER
from spacecraft.dynamics import Body, Forcing, rigid_body_step
from spacecraft.telemetry import ErrorModes
from tests.support import CUBESAT, fly

FORMS = pytest.mark.parametrize("form", [RATE_FORM, SPIN_FORM])
ZERO = (0.0, 0.0, 0.0)


def skew(v):
    return np.cross(np.eye(3), v)


class Problem:
    """A few epochs of a spacecraft that has every kind of sensor and state."""

    def __init__(self, form, step_s=1.0, instruments=None, settings=None):
        everything = {
            "mag": Magnetometer(step_s, 100),
            "sun": SunSensor(step_s, 0.5),
            "gps": GpsAttitude(step_s, 0.3, 0.2, 100),
            "gyro": Gyro(step_s, 1e-3, 1e-4),
            "wheel": Tachometer(step_s),
        }
        scenario = replace(
            CUBESAT,
            inertia=((10, 1, -0.5), (1, 20, 4), (-0.5, 4, 25)),
            perigee_km=20_000 if instruments else 500,
            seconds=8 * step_s,
            step_s=step_s,
            in_sunlight=True,
            wheel_nms=ZERO if instruments else (0.1, -0.3, 0),
            rate=(0.03, -0.02, 0.06),
            instruments=instruments or everything,
        )
        tilted = {f"sensors.{name}.mounting_sigma_deg": 1 for name in ("mag", "gps", "gyro")}
        flown = fly(scenario, 1, settings or tilted | {"spacecraft.inertia_sigma": 0.05}, calibrate=False)
        self.rng = rng = np.random.default_rng(0)
        if "mag" in flown.telemetry:
            modes = ErrorModes(rng.normal(0, 0.01, (2, 3, 3)), rng.normal(0, 100, (9, 2, 3)))
            flown.telemetry["mag"] = replace(flown.telemetry["mag"], error_modes=modes)
        self.layout = lay_out(gather(flown.mission, flown.telemetry, flown.orbit), torque_states=True)
        self.model, self.timeline, self.size = (
            self.layout.model(form),
            self.layout.observations.timeline,
            self.layout.size,
        )
        self.noise, self.prior = self.layout.noise(self.layout.guesses())
        self.states = np.zeros((9, self.size + SHIFT))
        self.states[:, :7] = np.hstack([flown.truth.quaternion, flown.truth.rate])
        self.states[:, 8:] = 0 if instruments else 0.1 * rng.normal(0, np.sqrt(self.prior[6:]))
        convert_all(self.layout.model(RATE_FORM), self.timeline, self.states, form)
        self.scales = np.append([1e-2] * 3 + [1e-2 if form == SPIN_FORM else 1e-3] * 3, np.sqrt(self.prior[6:]))

    def moved(self, epoch, error):
        state = self.states[epoch].copy()
        correct(self.model, state, error, forcing_at(self.timeline, epoch).wheel)
        return state

    def step(self, epoch, state):
        """The propagated state's error against the next epoch's, and the step's sensitivity."""
        state, sensitivity, error = state.copy(), np.zeros((6, self.size + NOISE_INPUTS)), np.zeros(self.size)
        propagate(self.model, self.timeline, epoch, epoch + 1, state, sensitivity, scratch_for(self.size))
        add_difference(self.model, self.states[epoch + 1], state, forcing_at(self.timeline, epoch + 1).wheel, error)
        return error, sensitivity

    def observe(self, epoch, row, state):
        observation, motion = (
            observation_for(self.size),
            motion_of(self.model, state, forcing_at(self.timeline, epoch).wheel),
        )
        observe(self.model, self.noise, self.timeline, row, state, motion, observation)
        return observation

    def slopes_of(self, function):
        """By central differences, for errors of the size of `scales`."""
        steps = np.diag(1e-2 * self.scales)
        return np.transpose([function(self.moved(0, step)) - function(self.moved(0, -step)) for step in steps]) / 2e-2


@FORMS
def test_the_transition_agrees_with_finite_differences(form):
    problem = Problem(form)
    numeric = problem.slopes_of(lambda state: problem.step(0, state)[0][:6])
    analytic = problem.step(0, problem.states[0])[1][:, : problem.size] * problem.scales
    for rows in (slice(0, 3), slice(3, 6)):
        sizes = np.linalg.norm(numeric[rows], axis=0)
        assert np.all(np.linalg.norm(analytic[rows] - numeric[rows], axis=0) <= 0.02 * sizes + 1e-4 * sizes.max())


@FORMS
@pytest.mark.parametrize("row", range(4))
def test_each_sensors_slopes_agree_with_finite_differences(form, row):
    problem = Problem(form)
    numeric = -problem.slopes_of(lambda state: problem.observe(0, row, state).residual)
    analytic = problem.observe(0, row, problem.states[0]).slopes * problem.scales
    # Slopes are those at zero residual, and the residual here is up to a degree.
    assert np.all(
        np.linalg.norm(analytic - numeric, axis=0)
        <= 0.03 * np.linalg.norm(numeric, axis=0) + 1e-4 * np.abs(numeric).max()
    )


@FORMS
def test_a_spinners_nutation_stays_in_phase_over_a_whole_pass(form):
    flown = fly(replace(SPINNER, dipole_am2=0, instruments={"gps": GpsAttitude(0.125, 0.1)}), 1)
    layout = lay_out(gather(flown.mission, flown.telemetry, flown.orbit), torque_states=False)
    timeline, model, states = layout.observations.timeline, layout.model(form), np.zeros((1, layout.size + SHIFT))
    timeline.forcing[:], states[0, 3:7] = 0, (1, 0.12, 0, 2.1)
    convert_all(layout.model(RATE_FORM), timeline, states, form)
    sensitivity, scratch = np.zeros((6, layout.size + NOISE_INPUTS)), scratch_for(layout.size)
    for epoch in range(12_000):
        propagate(model, timeline, epoch, epoch + 1, states[0], sensitivity, scratch)
    phase = (22 / 13 - 1) * 2.1 * 1500
    expected = 0.12 * np.cos(phase), 0.12 * np.sin(phase), 2.1
    np.testing.assert_allclose(motion_of(model, states[0], ZERO).rate, expected, atol=2e-5)


def test_the_spinkf_transition_is_that_of_markley_and_sedlaks_equation_55():
    problem = Problem(SPIN_FORM, 0.01, {"gps": GpsAttitude(0.01, 0.3)}, {"spacecraft.inertia_sigma": 0})
    motion = motion_of(problem.model, problem.states[0], ZERO)
    inverse, to_body = np.array(motion.body.inverse_inertia), Rotation.from_quat(motion.attitude).as_matrix().T
    top = np.hstack([inverse @ skew(motion.momentum) - skew(motion.rate), inverse @ to_body])
    expected = expm(0.01 * np.vstack([top, np.zeros((3, 6))]))
    np.testing.assert_allclose(problem.step(0, problem.states[0])[1][:, :6], expected, atol=1e-6)


@pytest.mark.parametrize("momentum", [(0, 0, 40.0), (0, 0, -40.0), (40.0, 0, 0), (0, -40.0, 0)])
def test_the_seven_element_state_has_no_singularity_where_the_momenta_oppose(momentum):
    upside_down = Rotation.from_rotvec(np.pi * np.roll(momentum, 1) / 40)
    spin, frame = spin_state(tuple(upside_down.as_quat()), tuple(map(float, momentum)))
    assert (Rotation.from_quat(spin_attitude(spin, frame)).inv() * upside_down).magnitude() < 1e-12
    assert np.dot(spin.body, spin.inertial) >= 0


def test_the_seven_element_state_follows_a_flip_about_the_middle_axis_as_the_quaternion_does():
    inertia = np.diag([10.0, 15, 22])
    body = Body(tuple(map(tuple, inertia)), tuple(map(tuple, np.linalg.inv(inertia))), (50.0, 0.0, 20.0))
    forcing = Forcing((7e6, 0.0, 0.0), (2e4, 1e4, 0.0), (0.05, 0.0, 0.0), (0.0, 1e-3, 2e-3))
    attitude, momentum = (0.0, 0.0, 0.0, 1.0), (0.3, 15.0, 0.2)
    (spin, frame), frames = spin_state(attitude, momentum), set()
    for _ in range(2000):
        attitude, momentum = rigid_body_step(body, attitude, momentum, forcing, forcing, 0.02)
        spin, frame = spin_step(body, spin, frame, forcing, forcing, 0.02)
        frames.add(frame)
    assert len(frames) > 1
    assert (Rotation.from_quat(spin_attitude(spin, frame)).inv() * Rotation.from_quat(attitude)).magnitude() < 1e-6


def batch_twin(problem, first_error, first_covariance):
    """All epochs' errors and covariances at once, from the joint Gaussian of states and observations."""
    size, noise, decay = problem.size, problem.noise, problem.model.decay
    mean, joint = [first_error], first_covariance
    for epoch in range(8):
        defect, sensitivity = problem.step(epoch, problem.states[epoch])
        transition = np.diag(np.exp(-decay))
        transition[:6] = sensitivity[:, :size]
        added = np.diag(noise.diffusion * np.where(decay > 0, (1 - np.exp(-2 * decay)) / (2 * decay + 1e-300), 1))
        added[:6, :6] = sensitivity[:, size:] * np.repeat(noise.process, 3)[:NOISE_INPUTS] @ sensitivity[:, size:].T
        mean.append(transition @ mean[-1] + defect)
        across = transition @ joint[-size:]
        joint = np.block([[joint, across.T], [across, across[:, -size:] @ transition.T + added]])
    mean = np.concatenate(mean)
    for row in range(36):
        seen, slopes = problem.observe(row // 4, row, problem.states[row // 4]), np.zeros((3, len(mean)))
        slopes[:, row // 4 * size :][:, :size] = seen.slopes
        gain = np.linalg.solve(slopes @ joint @ slopes.T + seen.covariance, slopes @ joint).T
        mean, joint = mean + gain @ (seen.residual - slopes @ mean), joint - gain @ slopes @ joint
    return mean.reshape(9, size), np.diag(joint).reshape(9, size)


def swept(problem, noise):
    size = problem.size
    sweep = Sweep(*(np.zeros((9, *shape)) for shape in ((size,), (size, size), (size,), (6, size + NOISE_INPUTS))))
    sweep.covariances[0], rejected = np.diag(problem.scales**2), np.zeros(36, bool)
    evidence = Evidence(*(np.zeros((rows, 2)) for rows in (3, size, 4, 4)))
    surprise = filter_errors(problem.model, noise, problem.timeline, problem.states, rejected, sweep)
    smooth_errors(problem.model, noise, problem.timeline, problem.states, rejected, sweep, evidence)
    return sweep, evidence, surprise


@FORMS
def test_the_smoother_agrees_with_a_batch_solution(form):
    problem = Problem(form)
    sweep, _, _ = swept(problem, problem.noise)
    errors, variances = batch_twin(problem, np.zeros(problem.size), np.diag(problem.scales**2))
    np.testing.assert_allclose(np.diagonal(sweep.covariances, axis1=1, axis2=2), variances, rtol=1e-6)
    np.testing.assert_allclose(sweep.errors / np.sqrt(variances), errors / np.sqrt(variances), atol=1e-6)


@pytest.mark.parametrize(
    ("source", "index"),
    [("process", 0), ("process", 1), ("process", 2), ("sample", 0), ("sample", 1), ("timing", 2), ("diffusion", -1)],
)
def test_the_evidence_on_each_noise_is_the_slope_of_the_likelihood(source, index):
    problem = Problem(RATE_FORM)
    noise = problem.noise._replace(
        process=np.array([1e-5, 1e-6, 1e-6]),
        timing=np.full(4, 0.01),
        diffusion=1e4 * problem.noise.diffusion,
        gate=np.full(4, 1e9),
    )

    def surprise(factor):
        values = getattr(noise, source).copy()
        values[index] *= factor
        return swept(problem, noise._replace(**{source: values}))[2]

    power, freedom = getattr(swept(problem, noise)[1], source)[index]
    assert freedom - power == pytest.approx((surprise(1.001) - surprise(0.999)) / 0.002, abs=0.003 * freedom + 0.03)


def test_one_sample_ahead_the_predictive_filter_is_crassidis_equation_36():
    step = 0.01
    problem = Problem(RATE_FORM, step, {"gps": GpsAttitude(step, 0.01)}, {"spacecraft.inertia_sigma": 0})
    inertia, variance, weight = problem.model.inertia, problem.noise.sample[0] / 4, 1e-4
    inverse, rate = np.linalg.inv(inertia), problem.states[0, 4:7].copy()
    turn = (Rotation.from_quat(problem.states[0, :4]).inv() * Rotation.from_quat(problem.timeline.measured[1])).as_quat(
        True
    )
    bracket = 4 / step**2 * turn[:3] + inverse @ np.cross(rate, inertia @ rate) - 2 / step * rate
    # The paper prints the constant as 8; its own (19) and (35) give 16.
    expected = np.linalg.solve(inverse @ inverse + 16 * variance / step**4 * weight * np.eye(3), inverse @ bracket)
    predictive_filter(problem.model, problem.noise, problem.timeline, np.zeros(9, bool), 1, weight, problem.states)
    found = problem.layout.values(problem.states[0], "torque_nm")
    assert np.linalg.norm(found - expected) < 0.005 * np.linalg.norm(expected)


def test_cholesky_solves_agree_with_numpy():
    rng = np.random.default_rng(0)
    root, solved = rng.normal(size=(7, 9)), rng.normal(size=(7, 4))
    factor, expected = root @ root.T, np.linalg.solve(root @ root.T, solved)
    linear.cholesky(factor)
    linear.solve_lower(factor, solved)
    linear.solve_upper(factor, solved)
    np.testing.assert_allclose(solved, expected, rtol=1e-9)

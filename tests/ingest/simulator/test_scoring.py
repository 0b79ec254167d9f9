import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.simulator import Truth, score_history
from spacecraft import History, UsageError

RATE = np.array([0.3, -0.1, 2.0])


def steady(seconds):
    time = 10**18 + np.rint(1e9 * seconds).astype(np.int64)
    return time, Rotation.from_rotvec(np.outer(seconds, RATE)), np.tile(RATE, (len(seconds), 1))


def history_of(seconds, errors_deg, suspect):
    time, attitude, rate = steady(seconds)
    quaternion = -(attitude * Rotation.from_rotvec(errors_deg, degrees=True)).as_quat()
    covariance = np.tile(np.radians(0.1) ** 2 * np.eye(3), (len(time), 1, 1))
    return History(time, quaternion, rate + np.radians([0, 0.02, 0]), covariance, np.full(len(time), "a"), suspect)


TIME, ATTITUDE, RATES = steady(np.arange(0, 100.1, 0.25))
TRUTH = Truth(TIME, ATTITUDE.as_quat(), RATES)


def test_planted_errors_are_scored_about_the_body_axes_between_the_steps_of_the_truth():
    seconds = np.arange(-5, 105) + 0.4
    errors = np.tile([0.1, 0.0, -0.2], (110, 1))
    errors[15:35, 1] = 2.0
    score = score_history(history_of(seconds, errors, (seconds > 15) & (seconds < 30)), TRUTH)
    np.testing.assert_allclose(score.rms_deg, [0.1, 0.8**0.5, 0.2])
    np.testing.assert_allclose(score.rate_rms_deg_s, [0, 0.02, 0], atol=1e-9)
    assert [score.total_deg, score.worst_deg, score.total_sigma_deg] == pytest.approx(np.sqrt([0.85, 4.05, 0.03]))
    assert [len(score.time), score.within_3_sigma, score.good, score.wrong] == pytest.approx([100, 28 / 30, 0.85, 0.05])
    assert score_history(history_of(seconds, errors, seconds < 0), TRUTH, skip_s=30).worst_deg == pytest.approx(
        0.05**0.5
    )


def test_a_history_of_rates_alone_has_no_attitude_error():
    history = history_of(np.arange(9.0), np.zeros((9, 3)), np.zeros(9, bool))
    history.quaternion[:], history.covariance[:] = np.nan, np.nan
    score = score_history(history, TRUTH)
    assert np.isnan([score.total_deg, score.worst_deg, score.within_3_sigma]).all()
    assert score.rate_rms_deg_s[1] == pytest.approx(0.02)


def test_a_history_of_another_time_is_an_error():
    with pytest.raises(UsageError, match="no sample in the truth's span"):
        score_history(history_of(np.arange(200.0, 209), np.zeros((9, 3)), np.zeros(9, bool)), TRUTH)

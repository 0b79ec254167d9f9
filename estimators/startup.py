"""Find the motion with no first attitude: race many extended filters, and keep those that fit.

Each runner has its own guess at the attitude and the rate. They race in leagues, one for each guess
at how well the model holds, since a tight model leads at first and may fail at a later manoeuvre.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from estimators.guesses import PHASES, RateGuess, attitude_guesses, find_anchor, rate_guesses
from estimators.kernels.extended import extended_filter
from estimators.kernels.types import RATE_FORM, SHIFT
from estimators.layout import ATTITUDE_NOISE, PHASE_NOISE, TORQUE_NOISE, Layout, Levels
from estimators.solution import Start
from spacecraft.arrays import Floats
from spacecraft.errors import EstimationError
from spacecraft.rotations import turns_between

ATTITUDE_SIGMA = 0.3
LOOSENESS = (1.0, 30.0, 1000.0)
"""Factors on the torque noise: a quiet spacecraft, a disturbed one, and one under control."""
LARGE_GYRO_BIAS = 0.05
"""rad/s: an uncalibrated MEMS gyro."""
FIRST_LAP = 40
"""Attitude observations before the first runners drop out. Each lap is three times the last."""
MOST_STARTS = 3


@dataclass(eq=False)
class _Runner:
    state: Floats
    covariance: Floats
    levels: Levels
    surprise: float = 0.0


class _Track:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.model, self.timeline = layout, layout.model(RATE_FORM), layout.observations.timeline
        epochs = len(self.timeline.seconds)
        self.states, self.covariances = np.zeros((epochs, layout.size + SHIFT)), np.zeros((epochs, 3, 3))
        self.rejected = np.zeros(len(self.timeline.sensor), bool)

    def run(self, runner: _Runner, epoch: int, beyond: int, *, resume: bool) -> None:
        noise, _ = self.layout.noise(runner.levels)
        runner.surprise += extended_filter(
            self.model,
            noise,
            self.timeline,
            epoch,
            beyond,
            resume,
            runner.state,
            runner.covariance,
            self.states,
            self.covariances,
            self.rejected,
        )


def find_starts(layout: Layout) -> list[Start]:
    """The likeliest trajectory, and after it any different ones that cannot yet be ruled out."""
    observations, track = layout.observations, _Track(layout)
    first, end = find_anchor(observations), len(observations.time)
    anchor = int(first.epochs[0])
    sightings = np.sort(np.concatenate([np.unique(channel.epochs) for channel in observations.attitude_channels]))
    sightings = sightings[sightings >= anchor]
    rates, attitudes = rate_guesses(observations, anchor), attitude_guesses(observations, first)
    leagues = [
        [_runner(layout, attitude, rate, _levels(layout, rate, *guess)) for rate in rates for attitude in attitudes]
        for guess in itertools.product(LOOSENESS, (False, True) if _gyro_biases(layout) else (False,))
    ]

    epoch, lap = anchor, FIRST_LAP
    while True:
        beyond = int(sightings[lap]) + 1 if lap < len(sightings) else end
        for runner in itertools.chain(*leagues):
            track.run(runner, epoch, beyond, resume=lap > FIRST_LAP)
        leagues = [_survivors(league, lap) for league in leagues]
        if beyond == end:
            break
        epoch, lap = beyond - 1, 3 * lap

    starts = []
    for runner in _survivors(list(itertools.chain(*leagues)), len(sightings))[:MOST_STARTS]:
        # Coming back from the end, the filter has converged all the way, and reaches before the anchor.
        track.states[-1] = runner.state
        track.run(runner, end - 1, -1, resume=True)
        if np.isfinite(runner.surprise):
            starts.append(Start(layout, track.states.copy(), track.rejected.copy(), runner.levels, np.zeros((end, 4))))
    if not starts:
        raise EstimationError(
            "No attitude fits this pass: every start diverged. Check the sensors' units, columns and mounting."
        )
    return starts


def _levels(layout: Layout, rate: RateGuess, looseness: float, large_bias: bool) -> Levels:
    levels, speed, drive = layout.guesses(), float(np.linalg.norm(rate.value)), layout.observations.drive
    # Whatever the model gets wrong about a spinning body, or a gyro about its rate, grows with the spin.
    if drive:
        briskest = np.quantile(np.linalg.norm(drive.rates, axis=1), 0.95)
        levels[ATTITUDE_NOISE] += 1e-4 * (looseness - 1) * briskest
    else:
        levels[TORQUE_NOISE] *= looseness + 100 * speed**1.5 * looseness**0.5
        levels[ATTITUDE_NOISE] *= 1 + 10 * speed * looseness**0.5
    levels[PHASE_NOISE] *= 1 + 30 * speed * looseness**0.5
    for name in _gyro_biases(layout) if large_bias else ():
        levels[name] = max(LARGE_GYRO_BIAS, levels[name])
    return levels


def _gyro_biases(layout: Layout) -> list[str]:
    return [name for name in layout.sources if name.endswith(".bias_rad_s")]


def _runner(layout: Layout, attitude: Floats, rate: RateGuess, levels: Levels) -> _Runner:
    state = np.zeros(layout.size + SHIFT)
    state[:4] = attitude
    state[4:7] = Rotation.from_quat(attitude).apply(rate.value, inverse=True) if rate.in_gcrf else rate.value
    _, variances = layout.noise(levels)
    variances[:3] = ATTITUDE_SIGMA**2
    variances[3:6] += rate.sigma**2
    return _Runner(state, np.diag(variances), levels)


def _survivors(runners: list[_Runner], sightings: int) -> list[_Runner]:
    """Those within reach of the leader, best first, without any that have merged with a better one."""
    ranked = sorted((runner for runner in runners if np.isfinite(runner.surprise)), key=lambda r: r.surprise)
    kept: list[_Runner] = []
    for runner in ranked:
        if runner.surprise > ranked[0].surprise + 100 + 0.5 * sightings or len(kept) == PHASES:
            break
        if not any(_same(runner, other) for other in kept):
            kept.append(runner)
    return kept


def _same(a: _Runner, b: _Runner) -> bool:
    angle = np.linalg.norm(turns_between(a.state[:4], b.state[:4]))
    rate_sigma = np.sqrt(np.trace(a.covariance[3:6, 3:6] + b.covariance[3:6, 3:6]))
    rate_gap = np.linalg.norm(a.state[4:7] - b.state[4:7])
    return bool(angle < 0.15 and rate_gap < 3 * rate_sigma + 0.05 * np.linalg.norm(a.state[4:7]))

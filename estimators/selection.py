"""Run an estimator over one unbroken stretch of telemetry, or choose which to run."""

import numpy as np

from estimators import kalman
from estimators.kalman import Solution
from estimators.kernels.types import QUATERNION, RATE_FORM, SPIN_FORM
from estimators.layout import Layout, lay_out
from estimators.observations import Observations
from estimators.predictive import predict
from estimators.results import assemble
from estimators.startup import Start, find_starts
from estimators.verdict import doubts
from spacecraft.errors import EstimationError
from spacecraft.results import Estimate
from spacecraft.rotations import is_spinning, turns_between

TRY_PREDICTIVE_ABOVE = 0.02
"""The share of suspect samples at which `auto` asks whether the predictive filter does better."""


def run_estimator(observations: Observations, name: str) -> Estimate:
    with np.errstate(all="ignore"):  # Diverging starts overflow on their way to being discarded.
        layout = lay_out(observations, torque_states=name != "spinkf" and _shows_torque(observations))
        starts = find_starts(layout)
        if name == "auto":
            return _choose(layout, starts)
        solutions = _solve(layout, SPIN_FORM if name == "spinkf" else RATE_FORM, starts)
        choice = f"{name} was asked for."
        return _predictive(choice, solutions) if name == "predictive" else _kalman(name, choice, solutions)


def _choose(layout: Layout, starts: list[Start]) -> Estimate:
    observations, rate = layout.observations, starts[0].states[:, 4:7]
    if observations.mission.spacecraft.inertia is None:
        choice = "The mission file gives no inertia, so model-ekf follows the rate with no dynamics."
        return _kalman("model-ekf", choice, _solve(layout, RATE_FORM, starts))

    speed_deg_s = np.degrees(np.linalg.norm(rate, axis=1))
    if is_spinning(rate):
        name, why = "spinkf", f"The spacecraft spins at {np.median(speed_deg_s):.3g}°/s about a steady axis"
        spinning = lay_out(observations, torque_states=False)
        # Torque states come last, so a start loses them by losing its last columns.
        width = starts[0].states.shape[1] - layout.size + spinning.size
        solutions = _solve(spinning, SPIN_FORM, [Start(s.states[:, :width], s.rejected, s.levels) for s in starts])
    else:
        gyro = "a gyro" if observations.gyros else "no gyro"
        name = "model-ekf"
        why = f"The spacecraft turns at {np.median(speed_deg_s):.3g}°/s with no fast steady spin, and has {gyro}"
        solutions = _solve(layout, RATE_FORM, starts)
    chosen = _kalman(name, f"{why}, which suits {name}.", solutions)

    suspect = chosen.history.suspect.mean()
    if suspect > TRY_PREDICTIVE_ABOVE and not observations.gyros:
        choice = (
            f"With no gyro to follow unreported torques, {name} left {suspect:.0%} of the pass suspect. "
            "The predictive filter, which solves for them, left less."
        )
        try:
            other = _predictive(choice, solutions)
        except EstimationError:
            return chosen
        if other.history.suspect.mean() < suspect / 2:
            return other
    return chosen


def _shows_torque(observations: Observations) -> bool:
    """A slow torque can be told from the attitude's error with a gyro, or with the whole attitude in view."""
    channels = observations.attitude_channels
    return bool(observations.gyros) or len(channels) > 1 or channels[0].kind == QUATERNION


def _solve(layout: Layout, form: int, starts: list[Start]) -> list[Solution]:
    """A solution from each start that leads somewhere new, the likeliest first."""
    solutions: list[Solution] = []
    failures = []
    for start in starts:
        if any(_alike(start, solution) for solution in solutions):
            continue
        try:
            solutions.append(kalman.smooth(layout, form, start))
        except EstimationError as failure:
            failures.append(failure)
    if not solutions:
        raise failures[0]
    return sorted(solutions, key=lambda solution: solution.surprise)


def _alike(start: Start, solution: Solution) -> bool:
    apart = np.linalg.norm(turns_between(start.states[:, :4], solution.states[:, :4]), axis=1)
    return solution.converged and bool(np.quantile(apart, 0.9) < 0.1)


def _kalman(name: str, choice: str, solutions: list[Solution]) -> Estimate:
    best, *rivals = solutions
    channels = best.layout.observations.channels
    found = doubts(best, channels, rivals)
    if not best.layout.observations.mission.estimator.smooth:
        best = kalman.forward(best, SPIN_FORM if name == "spinkf" else RATE_FORM)
        reasons = {doubt.reason for doubt in found}
        found += [doubt for doubt in doubts(best, channels, []) if doubt.reason not in reasons]
    states = [group for group in best.layout.blocks if not group.endswith(("inertia", ".calibration"))]
    return assemble(name, choice, best, channels, found, states, _learned(best))


def _predictive(choice: str, solutions: list[Solution]) -> Estimate:
    best, *rivals = solutions
    solution, learned = predict(best)
    channels = best.layout.observations.attitude_channels
    return assemble(
        "predictive",
        choice,
        solution,
        channels,
        doubts(solution, channels, rivals),
        ["torque_nm"],
        _learned(best) | learned,
    )


def _learned(solution: Solution) -> dict[str, float]:
    """The levels that the data set; a group of states has the 1σ of its prior."""
    layout = solution.layout
    return {
        f"prior.{name}" if name in layout.blocks else name: solution.levels[name]
        for name, source in layout.sources.items()
        if source.least < source.most
    }

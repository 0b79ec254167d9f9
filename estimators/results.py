"""Turn a solution into the `Estimate` that every estimator returns."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from estimators.kalman import Solution
from estimators.observations import Channel, in_use
from estimators.verdict import Doubt
from spacecraft.arrays import Flags, Times, true_runs
from spacecraft.results import Estimate, Event, History, Residuals
from spacecraft.rotations import continuous, directions


def assemble(
    estimator: str,
    choice: str,
    solution: Solution,
    channels: Sequence[Channel],
    doubts: Sequence[Doubt],
    states: Sequence[str],
    learned: Mapping[str, float],
) -> Estimate:
    """`channels` are the sensors that the estimator used, and `states` the groups that it estimated."""
    layout, observations = solution.layout, solution.layout.observations
    rows = observations.reported
    time, trajectory = observations.time[rows], solution.states[rows]
    used = {channel.name: solution.accepted(channel) for channel in channels}
    suspect = np.zeros(len(rows), bool)
    events = []
    for doubt in doubts:
        suspect |= doubt.epochs[rows]
        events += [Event("suspect", start, stop, doubt.reason) for start, stop in _spans(time, doubt.epochs[rows])]
    history = History(
        time=time,
        quaternion=continuous(trajectory[:, :4]),
        rate=trajectory[:, 4:7].copy(),
        covariance=solution.covariance[rows],
        mode=_modes(time, used | observations.inputs),
        suspect=suspect,
        states={name: layout.values(trajectory, name).copy() for name in states},
    )
    return Estimate(estimator, choice, history, _residuals(solution, channels), tuple(events), dict(learned))


def _spans(time: Times, flags: Flags) -> list[tuple[int, int]]:
    return [(int(time[first]), int(time[beyond - 1])) for first, beyond in true_runs(flags)]


def _modes(time: Times, used: Mapping[str, Times]) -> NDArray[np.str_]:
    names = sorted(used)
    active = np.column_stack([in_use(time, used[name]) for name in names])
    changes = np.append(True, np.any(active[1:] != active[:-1], axis=1))
    labels = ["+".join(name for name, on in zip(names, row, strict=True) if on) or "none" for row in active[changes]]
    return np.array(labels)[np.cumsum(changes) - 1]


def _residuals(solution: Solution, channels: Sequence[Channel]) -> dict[str, Residuals]:
    values, covariances = solution.residuals()
    sigma = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    residuals = {}
    for channel in channels:
        own = values[channel.rows]
        if channel.sensor.kind == "magnetometer":  # The filters use its direction alone; the user wants it all.
            excess = np.linalg.norm(channel.measured, axis=1) - np.linalg.norm(channel.reference, axis=1)
            own = own + excess[:, None] * directions(channel.measured)
        time = solution.layout.observations.time[channel.epochs]
        residuals[channel.name] = Residuals(
            channel.unit, time, own, sigma[channel.rows], solution.rejected[channel.rows]
        )
    return residuals

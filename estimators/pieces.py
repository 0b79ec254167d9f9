"""Cut a pass at its blind gaps, and join the estimates of the pieces."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.observations import Observations
from spacecraft.arrays import SECOND
from spacecraft.results import Estimate, History, Residuals
from spacecraft.rotations import continuous
from spacecraft.telemetry import Telemetry

SHORTEST_GAP_SECONDS = 120
SHORTEST_GAP_INTERVALS = 10


def blind_gaps(observations: Observations) -> list[tuple[int, int]]:
    """The long spans between two observations of the attitude."""
    channels = observations.attitude_channels
    time = observations.time[np.unique(np.concatenate([channel.epochs for channel in channels]))]
    shortest = max(SHORTEST_GAP_SECONDS, SHORTEST_GAP_INTERVALS * max(channel.interval for channel in channels))
    return [(int(time[k]), int(time[k + 1])) for k in np.flatnonzero(np.diff(time) > shortest * SECOND)]


def split(telemetry: Telemetry, gaps: Sequence[tuple[int, int]]) -> list[Telemetry]:
    middles = [(start + stop) // 2 for start, stop in gaps]
    rows = {name: [0, *np.searchsorted(series.time, middles), len(series)] for name, series in telemetry.items()}
    return [
        {name: series.take(slice(*rows[name][piece : piece + 2])) for name, series in telemetry.items()}
        for piece in range(len(gaps) + 1)
    ]


def join(estimates: Sequence[Estimate]) -> Estimate:
    """One estimate, with the choice and the learned levels of the first given. A state that a piece lacks is NaN."""
    ordered = sorted(estimates, key=lambda piece: piece.history.time[0])
    histories = [piece.history for piece in ordered]
    columns = _stacked(histories, "time", "quaternion", "rate", "covariance", "mode", "suspect")
    columns["quaternion"] = continuous(columns["quaternion"])
    states = {
        name: np.concatenate([history.states.get(name, history.rate * np.nan) for history in histories])
        for name in dict.fromkeys(itertools.chain(*(history.states for history in histories)))
    }
    residuals = {}
    for name in sorted({name for piece in ordered for name in piece.residuals}):
        own = [piece.residuals[name] for piece in ordered if name in piece.residuals]
        residuals[name] = Residuals(own[0].unit, **_stacked(own, "time", "values", "sigma", "rejected"))
    return replace(
        estimates[0],
        history=History(states=states, **columns),
        residuals=residuals,
        events=tuple(itertools.chain(*(piece.events for piece in ordered))),
    )


def _stacked(parts: Sequence[object], *names: str) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}

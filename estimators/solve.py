"""The estimators behind one function."""

from contextlib import suppress
from dataclasses import replace
from typing import get_args

from estimators.observations import gather
from estimators.pieces import blind_gaps, join, split
from estimators.selection import run_estimator
from estimators.verdict import UNSETTLED
from spacecraft.errors import EstimationError, suggest
from spacecraft.mission import EstimatorName, Mission
from spacecraft.orbit import Orbit
from spacecraft.results import Estimate, Event
from spacecraft.telemetry import Telemetry


def check_estimator(mission: Mission, name: str) -> None:
    if name not in get_args(EstimatorName):
        raise EstimationError(f'There is no estimator "{name}". {suggest(name, get_args(EstimatorName))}')
    if name in ("spinkf", "predictive") and mission.spacecraft.inertia is None:
        raise EstimationError(f"{name} needs the inertia. Set spacecraft.inertia, or use model-ekf or auto.")


def estimate(
    mission: Mission, telemetry: Telemetry, orbit: Orbit | None = None, estimator: str | None = None
) -> Estimate:
    """Solve one pass, with no first attitude and no tuning.

    `telemetry` should be calibrated already. `estimator` is "spinkf", "predictive", "model-ekf" or
    "auto", and by default the mission's. Raises `EstimationError` when there is no solution; a
    doubtful one is returned, with its samples marked suspect and the reasons in its events.
    """
    name = estimator or mission.estimator.name
    check_estimator(mission, name)
    observations = gather(mission, telemetry, orbit)
    gaps = blind_gaps(observations)
    try:
        whole = run_estimator(observations, name)
    except EstimationError:
        if not gaps:
            raise
        return _in_pieces(mission, telemetry, orbit, name, gaps)
    if gaps and any(event.message == UNSETTLED for event in whole.events):
        with suppress(EstimationError):
            return _in_pieces(mission, telemetry, orbit, name, gaps)
    return whole


def _in_pieces(
    mission: Mission, telemetry: Telemetry, orbit: Orbit | None, name: str, gaps: list[tuple[int, int]]
) -> Estimate:
    longest, *others = sorted(split(telemetry, gaps), key=lambda piece: -sum(map(len, piece.values())))
    main = run_estimator(gather(mission, longest, orbit), name)
    joined = join([main, *(run_estimator(gather(mission, piece, orbit), main.estimator) for piece in others)])
    message = "The motion could not be carried across the gaps, so each stretch between them was solved alone."
    return replace(joined, events=(*joined.events, *(Event("warning", *gap, message) for gap in gaps)))

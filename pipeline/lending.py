"""The magnetometer samples of other passes than the one being solved."""

import functools
from collections.abc import Sequence

from calibration.arcs import Arc
from pipeline.calibrating import Lenders, magnetometers
from pipeline.intake import is_stale
from pipeline.merging import merged
from pipeline.orbits import orbit_of_pass
from pipeline.planning import Window
from pipeline.vetting import vet
from spacecraft import Mission, ReadError, SunlineError, WorkspaceError
from storage import deliveries
from storage.deliveries import StoredFile
from storage.workspace import Workspace

MOST_SECONDS = 3 * 3600
"""No further neighbour is taken once those nearer cover this long."""


def arcs_of(workspace: Workspace, mission: Mission, files: list[StoredFile], window: Window) -> dict[str, Arc]:
    """Each magnetometer's. Raises `SunlineError` for a pass that no calibration should rest on."""
    for file in files:
        if file.status == "failed":
            raise ReadError(f"A file of this pass can no longer be read. {file.reason}")
    telemetry = merged(workspace, mission, files, window)[0]
    if not magnetometers(mission).keys() & telemetry.keys():
        return {}
    orbit = orbit_of_pass(workspace, mission, telemetry)[0]
    vetted = vet(mission, telemetry, orbit)
    if orbit is None:
        raise SunlineError("It has no orbit, and so no field to compare with. Give orbit.file.")
    if vetted.is_doubtful:
        raise SunlineError("Its data point to a mistake in the set-up. Run sunline check on its files.")
    return {name: Arc.along(vetted.telemetry[name], orbit) for name in magnetometers(mission).keys() & vetted.telemetry}


def lenders(workspace: Workspace, mission: Mission, neighbours: Sequence[Window]) -> Lenders:
    """A neighbour that cannot be used, or was read under another description, lends nothing."""

    @functools.cache
    def read(index: int) -> dict[str, Arc]:
        files = deliveries.load_files(workspace, neighbours[index].file_ids)
        if any(is_stale(file, mission) for file in files):
            return {}
        try:
            return arcs_of(workspace, mission, files, neighbours[index])
        except WorkspaceError:
            raise
        except Exception:  # The neighbour's own run reports it.
            return {}

    def lend(name: str) -> list[Arc]:
        arcs: list[Arc] = []
        for index in range(len(neighbours)):
            if sum(arc.seconds for arc in arcs) < MOST_SECONDS and name in read(index):
                arcs.append(read(index)[name])
        return arcs

    return lend

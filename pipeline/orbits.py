"""Where the spacecraft was during a pass."""

from spacecraft import Mission, Orbit, Site, Telemetry
from spacecraft.orbit import parse_orbit
from spacecraft.text import read_bytes
from storage.workspace import Workspace, archive


def orbit_of_pass(workspace: Workspace, mission: Mission, telemetry: Telemetry) -> tuple[Orbit | None, str | None]:
    """The orbit, if the mission has one; and where the archive keeps its file, if it came from one."""
    if mission.site:
        return Site(**mission.site.model_dump()), None
    if not mission.orbit_file:
        return None, None
    start = min(int(series.time[0]) for series in telemetry.values())
    stop = max(int(series.time[-1]) for series in telemetry.values())
    content = read_bytes(mission.orbit_file)
    return parse_orbit(content, mission.orbit_file.name).covering(start, stop), archive(workspace, content)[1]

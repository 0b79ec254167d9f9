"""One pass's samples, from all the files that hold some."""

import itertools

import numpy as np

from ingest.cleaning import merge
from pipeline.planning import Window
from spacecraft import Mission, Series, Telemetry
from storage import deliveries
from storage.deliveries import StoredFile
from storage.workspace import Workspace


def merged(
    workspace: Workspace, mission: Mission, files: list[StoredFile], window: Window
) -> tuple[Telemetry, dict[str, dict[str, int]], list[str]]:
    """The pass's samples, the repeats among its files, and warnings. Of two that disagree, the later delivery holds."""
    parts: dict[str, list[tuple[str, Series]]] = {}
    for file in files:
        for name, series in deliveries.load_measurements(workspace, file, window.start, window.stop).items():
            parts.setdefault(name, []).append((file.name, series))
    telemetry, repeats, warnings = {}, {}, [note for file in files for note in file.notes]
    for name in sorted(parts.keys() & mission.sensors.keys()):
        telemetry[name], dropped = merge([series for _, series in parts[name]])
        if dropped:
            repeats[name] = dict(dropped)
        if count := dropped["conflicting repeat"]:
            warnings.append(f'Files disagree about {count} samples of "{name}". The one delivered last was used.')
        for (file_name, earlier), (later_name, later) in itertools.combinations(parts[name], 2):
            if file_name == later_name and not np.isin(earlier.between(*later.time[[0, -1]]).time, later.time).all():
                warnings.append(
                    f"{file_name} was delivered twice with different time tags over the same span, and both were used. "
                    "If one is wrong, run the right files into a new workspace."
                )
    return telemetry, repeats, list(dict.fromkeys(warnings))

"""Small workspaces as releases stored them, each with the rows that its documented tables held.

For a release with a new format: python -m tests.release.stored, which adds one to `workspaces`.
"""

import contextlib
import hashlib
import json
import shutil
import sqlite3
import subprocess
import tempfile
import zipfile
from pathlib import Path

from storage import Workspace, schema
from storage.workspace import stream
from tests.pipeline.helpers import SUNLINE
from tests.release.interface import documented_columns

FOLDER = Path(__file__).with_name("workspaces")
_COMMANDS = (
    "simulate cubesat --seed 1 --set duration_s=210 --set orbit.sunlit=true --output . "
    + " ".join(f"--set sensors.{name}.interval_s=6" for name in ("mag", "cells", "torquers")),
    "run . --direct",
    "reprocess latest --direct --without gyro --set sensors.mag.scale=1.3 --set sensors.mag.calibration=off --draft",
    "reprocess latest --direct --without cells --without mag",
    "promote latest",
)
"""They leave a good run that was chosen, a suspect draft and a failed run."""


def digests(workspace, columns):
    """By table, the count of its rows and a digest of them in any order."""
    found = {}
    for table, names in columns.items():
        with stream(workspace, f"SELECT {', '.join(names)} FROM {table}") as (_, rows):
            lines = sorted(json.dumps(row) for row in rows)
        found[table] = [len(lines), hashlib.sha256("\n".join(lines).encode()).hexdigest()]
    return found


def _build(folder):
    for command in _COMMANDS:
        subprocess.run([SUNLINE, *command.split()], cwd=folder, check="--without" not in command)
    shutil.rmtree(folder / "workspace" / "reports")  # They are large, and written again on request.
    with contextlib.closing(sqlite3.connect(folder / "workspace" / "sunline.db")) as connection:
        connection.execute("VACUUM")
    columns = documented_columns()
    expected = {"columns": columns, "digests": digests(Workspace(folder / "workspace"), columns)}
    (folder / "expected.json").write_text(json.dumps(expected))
    assert not any(bytes(folder) in path.read_bytes() for path in folder.glob("workspace/**/*") if path.is_file())


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        _build(folder := Path(name))
        with zipfile.ZipFile(FOLDER / f"{schema.REVISION}.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in [folder / "expected.json", *sorted(folder.glob("workspace/**/*"))]:
                archive.write(path, path.relative_to(folder))

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from pipeline import open_workspace
from storage import schema
from tests.release.stored import FOLDER, digests


def test_todays_format_has_a_stored_workspace():
    assert (FOLDER / f"{schema.REVISION}.zip").is_file()


@pytest.mark.parametrize("archive", sorted(FOLDER.glob("*.zip")), ids=lambda path: path.name)
def test_a_released_workspace_opens_whole_and_can_be_worked_on(archive, sunline, tmp_path, monkeypatch):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    expected, workspace = json.loads(Path("expected.json").read_text()), open_workspace()
    assert digests(workspace, expected["columns"]) == expected["digests"]
    assert all(count for count, _ in expected["digests"].values())
    assert "0 fault(s), 0 leftover(s)" in sunline("verify")[1]

    runs = dict(workspace.query("SELECT status, run_id FROM runs").to_numpy())
    assert runs.keys() == {"good", "suspect", "failed"}
    history = workspace.history()
    before = workspace.attitude(history.tai_ns)
    for words in (
        ("show", runs["failed"]),
        ("report", runs["good"]),
        ("report", runs["suspect"]),
        ("compare", runs["good"], runs["suspect"]),
        ("export", "latest", "--output", "pass.aem"),
        ("reprocess", "latest", "--estimator", "mekf", "--direct"),
    ):
        code, _, err = sunline(*words)
        assert code == 0, err
    assert workspace.history().run_id[0] not in runs.values()
    assert np.degrees((before.inv() * workspace.attitude(history.tai_ns)).magnitude().max()) < 2

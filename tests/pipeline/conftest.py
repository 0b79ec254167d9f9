import shutil

import pytest

from ingest.simulator import simulate
from tests.scenarios import GYROLESS


@pytest.fixture(scope="session")
def simulation(tmp_path_factory):
    return simulate(GYROLESS, tmp_path_factory.mktemp("simulated"), 1)


@pytest.fixture
def downlink(simulation, tmp_path, monkeypatch):
    """The working folder, with a mission file, its orbit, and gps.csv, magnetometer.csv and wheel.csv."""
    folder = shutil.copytree(simulation.mission_file.parent, tmp_path / "downlink")
    mission = folder / "mission.toml"
    mission.write_text(mission.read_text().replace('.csv"', '*.csv"'))
    monkeypatch.chdir(folder)
    return folder

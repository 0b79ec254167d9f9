import shutil
import sys

import pytest

from ingest.simulator.scenario import simulate
from ingest.simulator.scenarios import GYROLESS
from pipeline.cli import main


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


@pytest.fixture
def sunline(capsysbinary, monkeypatch):
    """Runs the command in this process, for its exit code, output and messages."""

    def run(*words, binary=False):
        monkeypatch.setattr(sys, "argv", ["sunline", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsysbinary.readouterr()
        return ended.value.code, out if binary else out.decode(), err.decode()

    return run

import os

import pytest
from hypothesis import settings

os.environ |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_settings_of_the_developer(monkeypatch, tmp_path):
    for name in ("SUNLINE_DATABASE_URL", "PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect-home"))


@pytest.fixture(scope="session")
def postgresql():
    from tests.postgresql import started

    with started() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, monkeypatch, _no_settings_of_the_developer):
    """Runs a test on each. Gives the PostgreSQL server, or None."""
    if request.param == "sqlite":
        return None
    server = request.getfixturevalue("postgresql")
    monkeypatch.setenv("SUNLINE_DATABASE_URL", server.new_database())
    return server

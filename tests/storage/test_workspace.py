import os
import sqlite3

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from spacecraft import Series, UsageError, WorkspaceError
from storage import Workspace, columns, migrations, schema
from storage.workspace import stream, transaction, write_atomically

INTERFACE = {
    "attitude": "spacecraft pass_id run_id time_utc tai_ns qx qy qz qw wx wy wz roll_deg pitch_deg yaw_deg "
    "sigma_x_deg sigma_y_deg sigma_z_deg mode quality",
    "passes": "pass_id spacecraft start_utc stop_utc",
    "runs": "run_id pass_id estimator status is_current",
    "files": "name sha256 status reason",
    "calibrations": "calibration_id spacecraft sensor terms rms_before_nt rms_after_nt",
    "residual_stats": "run_id sensor axis unit samples rejected mean std",
    "events": "run_id kind start_utc stop_utc message",
}


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "odd name?#%20", create=True)


def test_the_migrations_build_the_schema_that_the_code_uses(workspace):
    assert migrations.revisions()[0] == schema.REVISION
    with transaction(workspace) as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


@pytest.mark.parametrize("table", INTERFACE)
def test_the_sql_interface_has_its_fixed_columns(workspace, table):
    assert set(INTERFACE[table].split()) <= set(workspace.query(f"SELECT * FROM {table}").columns)


def test_a_workspace_of_a_newer_sunline_is_refused(database, workspace):
    with transaction(workspace, writes=True) as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(WorkspaceError, match=r"format 9999.*Upgrade Sunline"):
        Workspace(workspace.folder)


def test_a_missing_workspace_is_not_made_by_reading_it(tmp_path):
    with pytest.raises(UsageError, match="no workspace here"):
        Workspace(tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


def test_a_damaged_database_is_named(tmp_path):
    (tmp_path / "sunline.db").write_text("not a database, but long enough to be read as one")
    with pytest.raises(WorkspaceError, match=r"sunline\.db failed: file is not a database"):
        Workspace(tmp_path)


def test_the_environment_selects_another_database(tmp_path, monkeypatch):
    monkeypatch.setenv("SUNLINE_DATABASE_URL", f"sqlite:///{tmp_path}/other.db")
    Workspace(tmp_path / "files", create=True)
    assert sqlite3.connect(tmp_path / "other.db").execute("SELECT count(*) FROM attitude").fetchone() == (0,)
    assert not (tmp_path / "files" / "sunline.db").exists()


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM files",
        "DROP VIEW attitude",
        "WITH x AS (SELECT 1) UPDATE runs SET status = 'good'",
        "PRAGMA user_version = 3",
        "ATTACH 'new.db' AS new",
        "VACUUM INTO 'new.db'",
        "SELECT 1; DROP VIEW attitude",
        "",
    ],
)
def test_a_query_changes_nothing(workspace, sql, monkeypatch):
    monkeypatch.chdir(workspace.folder)
    before = {path: path.read_bytes() for path in workspace.folder.iterdir()}
    with pytest.raises(UsageError):
        workspace.query(sql)
    assert {path: path.read_bytes() for path in workspace.folder.iterdir()} == before


def test_json_columns_and_table_descriptions_can_be_queried(workspace):
    assert workspace.query("""SELECT key FROM json_each('{"a": 1}')""").key.tolist() == ["a"]
    assert "pass_id" in workspace.query("PRAGMA TABLE_INFO(passes)").name.tolist()


def test_a_reader_that_pauses_holds_up_no_writer(workspace):
    with stream(workspace, "SELECT name FROM sqlite_master") as (_, rows):
        next(iter(rows))
        sqlite3.connect(workspace.folder / "sunline.db", timeout=0).executescript("CREATE TABLE notes (text)")
    assert workspace.query("SELECT * FROM notes").empty


def test_colons_and_percent_signs_in_a_query_are_its_own(workspace):
    assert workspace.query("SELECT ' :00' AS a, '100%' AS b").to_numpy().tolist() == [[" :00", "100%"]]


def test_measurements_come_back_from_parquet_exactly(tmp_path):
    rng = np.random.default_rng(0)
    time = 1_700_000_000_123_456_789 + np.arange(5)
    telemetry = {
        "mag": Series(time, rng.normal(size=(5, 3)), {"temperature": np.array([1, np.nan, 3, 4, 5])}),
        "gps": Series(time[::2], rng.normal(size=(3, 4))),
    }
    columns.write_table(tmp_path / "m.parquet", columns.measurements_table(telemetry))
    read = columns.read_measurements(tmp_path / "m.parquet", int(time[1]), int(time[4]))
    for name, series in telemetry.items():
        np.testing.assert_equal(vars(read[name]), vars(series.take(slice(1, None))))


def test_a_write_that_fails_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "out" / "file", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(WorkspaceError, match="No space left"):
        write_atomically(tmp_path / "out" / "file", b"new")
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"old"]


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(UsageError, match="Name a file"):
        write_atomically(pipe, b"new")
    assert pipe.is_fifo()

"""Connect to the catalogue, and bring it up to date."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa

from spacecraft.errors import WorkspaceError
from storage.schema import REVISION

_WAIT_SECONDS = 120
"""For another process to finish writing to SQLite."""


def connect(url: sa.URL) -> sa.Engine:
    """An engine that holds nothing open between uses."""
    if url.get_backend_name() != "sqlite":
        return sa.create_engine(url, poolclass=sa.NullPool)
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args={"timeout": _WAIT_SECONDS})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # The driver would leave reads and migrations out of transactions.
        connection.execute("PRAGMA foreign_keys = ON")
        # So that a slow reader holds up no writer. It can be refused while another process is doing the same.
        with suppress(sqlite3.OperationalError):
            connection.execute("PRAGMA journal_mode = WAL")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # Taking the write lock first makes two writers queue, where they would otherwise deadlock.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine


@contextmanager
def transaction(engine: sa.Engine, *, writes: bool) -> Iterator[sa.Connection]:
    try:
        with engine.execution_options(writes=writes).begin() as connection:
            yield connection
    except sa.exc.DBAPIError as error:
        raise WorkspaceError(
            f"The database {engine.url.set(query={})} failed: {first_line(error)}. What was stored before is "
            "unchanged. Check that it can be reached and written, and has room; then run the command again."
        ) from error


def first_line(error: sa.exc.DBAPIError) -> str:
    return (str(error.orig).strip().splitlines() or ["no reason given"])[0].rstrip(".")


def migrate(engine: sa.Engine) -> None:
    with transaction(engine, writes=False) as connection:
        known = sa.inspect(connection).has_table("alembic_version")
        found = connection.scalar(sa.text("SELECT version_num FROM alembic_version")) if known else None
    if found == REVISION:
        return
    from storage import migrations  # Alembic is slow to import, and seldom needed.

    if found is not None and found not in migrations.revisions():
        raise WorkspaceError(
            f"The database {engine.url.set(query={})} has format {found}, and this Sunline reads up to "
            f"{REVISION}. Upgrade Sunline."
        )
    with transaction(engine, writes=True) as connection:
        migrations.upgrade(connection)

"""Run a user's SQL so that it can read everything and change nothing."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from spacecraft.errors import UsageError
from storage import database

Result = tuple[list[str], Iterable[Sequence[Any]]]
"""Column names and rows."""

_DESCRIBING = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "foreign_key_list"}


def _authorise(action: int, subject: str | None, *_: str | None) -> int:
    """What `query_only` leaves open: creating a file with ATTACH, and changing the settings."""
    allowed = action != sqlite3.SQLITE_ATTACH and (
        action != sqlite3.SQLITE_PRAGMA or str(subject).lower() in _DESCRIBING
    )
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


@contextmanager
def select(engine: sa.Engine, sql: str) -> Iterator[Result]:
    with database.transaction(engine, writes=False) as connection:
        driver = connection.connection.driver_connection
        if isinstance(driver, sqlite3.Connection):
            driver.execute("PRAGMA query_only = ON")
            driver.set_authorizer(_authorise)
        else:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        try:
            result = connection.exec_driver_sql(sql, execution_options={"no_parameters": True, "stream_results": True})
            if not result.returns_rows:
                raise UsageError("The query is not one that returns rows. Begin it with SELECT.")
            yield list(result.keys()), result
        except sa.exc.DBAPIError as error:
            reason = database.first_line(error)
            if any(words in reason for words in ("authoriz", "cannot modify", "readonly")):
                raise UsageError("The query would change the database, and queries only read. Use SELECT.") from error
            raise UsageError(
                f"The query failed: {reason}. The tables are attitude, passes, runs, files, calibrations, "
                "calibration_parameters, run_calibrations, run_parameters, gyro_noise, residual_stats and events."
            ) from error
        finally:
            if isinstance(driver, sqlite3.Connection):
                driver.set_authorizer(None)

"""The catalogue of delivered files, and of the stretches of time that each one covers."""

import datetime
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from spacecraft.telemetry import Telemetry
from storage import columns
from storage.passes import retire_uncovered
from storage.schema import file_spans, files
from storage.workspace import Workspace, transaction


@dataclass(frozen=True)
class Delivery:
    """A file as it arrived. One that could not even be opened has no SHA-256 and no original."""

    spacecraft: str
    name: str
    sha256: str | None
    original_path: str | None
    reader_digest: str
    """Of the mission keys that it was read with. When those change, it is read again."""


@dataclass(frozen=True)
class StoredFile(Delivery):
    file_id: int
    status: str
    reason: str | None
    measurements_path: str | None
    dropped: dict[str, dict[str, int]]


def _stored(row: sa.RowMapping) -> StoredFile:
    fields = {name: row[name] for name in StoredFile.__dataclass_fields__}
    return StoredFile(**fields | {"dropped": json.loads(row["dropped"] or "{}")})


def _same_file(delivery: Delivery) -> list[sa.ColumnElement[bool]]:
    return [files.c[name] == getattr(delivery, name) for name in ("spacecraft", "name", "sha256")]


def find_file(workspace: Workspace, delivery: Delivery) -> StoredFile | None:
    with transaction(workspace) as connection:
        row = connection.execute(sa.select(files).where(*_same_file(delivery))).mappings().first()
    return None if row is None else _stored(row)


def _record(connection: sa.Connection, delivery: Delivery, **values: str | int | None) -> StoredFile:
    own = {name: getattr(delivery, name) for name in Delivery.__dataclass_fields__}
    if not connection.execute(files.update().where(*_same_file(delivery)).values(own | values)).rowcount:
        connection.execute(
            files.insert().values(own | values | {"received_utc": now(), "delivery_number": _next_number(connection)})
        )
    return _stored(connection.execute(sa.select(files).where(*_same_file(delivery))).mappings().one())


def _next_number(connection: sa.Connection) -> int:
    return (connection.scalar(sa.select(sa.func.max(files.c.delivery_number))) or 0) + 1


def note_return(workspace: Workspace, file: StoredFile) -> None:
    """A file that comes back after another version of it counts as delivered last."""
    versions = sa.select(files.c.file_id).where(files.c.spacecraft == file.spacecraft, files.c.name == file.name)
    with transaction(workspace, writes=True) as connection:
        if connection.scalar(versions.order_by(files.c.delivery_number.desc())) != file.file_id:
            _record(connection, file, delivery_number=_next_number(connection))


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC).replace(tzinfo=None)


def record_failure(workspace: Workspace, delivery: Delivery, reason: str) -> StoredFile:
    """A file that was read before keeps its spans, so that no pass is solved again without it."""
    with transaction(workspace, writes=True) as connection:
        return _record(connection, delivery, status="failed", reason=reason)


def record_reading(
    workspace: Workspace,
    delivery: Delivery,
    telemetry: Telemetry,
    spans: Sequence[tuple[int, int]],
    dropped: Mapping[str, Mapping[str, int]],
) -> StoredFile:
    digest = delivery.sha256 or ""
    path = f"measurements/{digest[:2]}/{digest}-{delivery.reader_digest[:16]}.parquet" if telemetry else None
    if path:
        columns.write_table(workspace.folder / path, columns.measurements_table(telemetry))
    with transaction(workspace, writes=True) as connection:
        stored = _record(
            connection, delivery, status="read", reason=None, measurements_path=path, dropped=json.dumps(dropped)
        )
        moved = connection.execute(file_spans.delete().where(file_spans.c.file_id == stored.file_id)).rowcount
        for start, stop in spans:
            connection.execute(file_spans.insert().values(file_id=stored.file_id, start_tai_ns=start, stop_tai_ns=stop))
        if moved:
            retire_uncovered(connection, delivery.spacecraft)
    return stored


def coverage(workspace: Workspace, spacecraft: str) -> list[tuple[StoredFile, int, int]]:
    """Every stretch of every file, in order of delivery."""
    joined = sa.select(files, file_spans.c.start_tai_ns, file_spans.c.stop_tai_ns).join(file_spans)
    with transaction(workspace) as connection:
        rows = connection.execute(
            joined.where(files.c.spacecraft == spacecraft).order_by(files.c.delivery_number)
        ).mappings()
        return [(_stored(row), row["start_tai_ns"], row["stop_tai_ns"]) for row in rows]


def spans_of(workspace: Workspace, file: StoredFile) -> list[tuple[int, int]]:
    spans = sa.select(file_spans.c.start_tai_ns, file_spans.c.stop_tai_ns).where(file_spans.c.file_id == file.file_id)
    with transaction(workspace) as connection:
        return [(start, stop) for start, stop in connection.execute(spans)]


def load_files(workspace: Workspace, file_ids: Iterable[int]) -> list[StoredFile]:
    with transaction(workspace) as connection:
        chosen = sa.select(files).where(files.c.file_id.in_(list(file_ids))).order_by(files.c.delivery_number)
        return [_stored(row) for row in connection.execute(chosen).mappings()]


def load_measurements(workspace: Workspace, file: StoredFile, start: int, stop: int) -> Telemetry:
    return columns.read_measurements(workspace.folder / str(file.measurements_path), start, stop)

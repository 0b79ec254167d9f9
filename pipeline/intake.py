"""The first step: archive a delivered file, and store its measurements."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

from ingest.passes import Span, stretches
from ingest.reading import read_content, sensors_in
from pipeline.job import FileOutcome, Job
from pipeline.wording import describe_dropped, explain
from spacecraft import Mission, ReadError
from spacecraft.text import read_bytes
from storage import deliveries
from storage.deliveries import Delivery, StoredFile
from storage.workspace import Workspace, archive

_READING_KEYS = {
    *("kind", "xtce", "time", "time_format", "time_scale", "epoch", "columns", "unit"),
    *("temperature", "conjugate", "slit_azimuth_deg", "sight_lines"),
}


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _reader_digest(name: str, mission: Mission) -> str:
    sensors = sensors_in(name, mission)
    keys = {key: sensor.model_dump(include=_READING_KEYS, exclude_defaults=True) for key, sensor in sensors.items()}
    return digest_of(keys, mission.passes.gap_minutes)


def ingest_file(job: Job, path: str) -> FileOutcome:
    """Archive a file and store its measurements, unless that has been done. A bad file is recorded as such."""
    mission, workspace = job.open()
    name = Path(path).name.encode(errors="backslashreplace").decode()
    delivery = Delivery(mission.spacecraft.name, name, None, None, _reader_digest(name, mission))
    try:
        content = read_bytes(Path(path))
    except ReadError as error:
        failed = deliveries.record_failure(workspace, delivery, str(error).encode(errors="backslashreplace").decode())
        return _outcome(failed, [])
    sha256, original_path = archive(workspace, content)
    delivery = replace(delivery, sha256=sha256, original_path=original_path)
    if known := deliveries.find_file(workspace, delivery):
        deliveries.note_return(workspace, known)
    before = deliveries.spans_of(workspace, known) if known else []
    if known and known.status == "read" and known.reader_digest == delivery.reader_digest:
        return FileOutcome(name, "unchanged", "", before)
    return _read(workspace, mission, delivery, content, before)


def is_stale(file: StoredFile, mission: Mission) -> bool:
    """Whether the mission file now describes a file differently from when it was read."""
    return bool(sensors_in(file.name, mission)) and file.reader_digest != _reader_digest(file.name, mission)


def read_again(workspace: Workspace, mission: Mission, file: StoredFile) -> FileOutcome:
    """From the archive."""
    content = read_bytes(workspace.folder / str(file.original_path))
    described = replace(file, reader_digest=_reader_digest(file.name, mission))
    return _read(workspace, mission, described, content, deliveries.spans_of(workspace, file))


def _read(
    workspace: Workspace, mission: Mission, delivery: Delivery, content: bytes, before: list[Span]
) -> FileOutcome:
    try:
        reading = read_content(content, delivery.name, mission)
    except Exception as error:  # Whatever one file does to a reader, the others go on.
        return _outcome(deliveries.record_failure(workspace, delivery, explain(error, delivery.name)), [])
    spans = stretches(reading.telemetry, mission.passes)
    stored = deliveries.record_reading(workspace, delivery, reading.telemetry, spans, reading.dropped)
    return _outcome(stored, before + spans)


def _outcome(file: StoredFile, spans: list[Span]) -> FileOutcome:
    notes = [] if file.measurements_path else ["no readings"]
    notes += [f"dropped {describe_dropped(file.dropped)}"] if file.dropped else []
    return FileOutcome(file.name, file.status, file.reason or "; ".join(notes), spans)

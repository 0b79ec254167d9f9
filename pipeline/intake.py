"""The first two steps: take files in, and find the passes that they touch."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ingest.passes import Span, stretches, windows
from ingest.reading import read_content, sensors_in
from pipeline.job import FileOutcome, Job
from pipeline.wording import describe_dropped, explain
from spacecraft import Mission, ReadError
from spacecraft.text import read_bytes
from storage import deliveries
from storage.deliveries import Delivery, StoredFile
from storage.passes import pass_spans
from storage.workspace import Workspace, archive

_READING_KEYS = {
    *("kind", "xtce", "time", "time_format", "time_scale", "epoch", "columns", "unit"),
    *("temperature", "conjugate", "slit_azimuth_deg"),
}


@dataclass(frozen=True)
class Window:
    """A pass to be solved."""

    start: int
    stop: int
    after: int
    """Where the pass before it stops."""
    file_ids: list[int]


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


def plan_passes(job: Job, spans: Sequence[Span]) -> list[Window]:
    """The passes that these spans touch, the latest first.

    Their other files are read again from the archive if the mission file now describes them
    differently, so that one pass never mixes two units or time scales. A file that it no longer
    names keeps the reading that it has.
    """
    mission, workspace = job.open()
    fresh = list(spans)
    while True:
        covered = deliveries.coverage(workspace, mission.spacecraft.name)
        candidates = windows((row[1:] for row in covered), mission.passes)
        touched = _touched(candidates, fresh, pass_spans(workspace, mission.spacecraft.name))
        files = {span: {row[0].file_id: row[0] for row in covered if _touches(span, [row[1:]])} for span in touched}
        stale = {
            file_id: replace(file, reader_digest=_reader_digest(file.name, mission))
            for own in files.values()
            for file_id, file in own.items()
            if sensors_in(file.name, mission) and file.reader_digest != _reader_digest(file.name, mission)
        }
        if not stale:
            after = dict(zip(candidates, [0, *(stop for _, stop in candidates)], strict=False))
            return [Window(*span, after[span], list(own)) for span, own in reversed(files.items()) if own]
        for file in stale.values():
            content = read_bytes(workspace.folder / str(file.original_path))
            fresh += _read(workspace, mission, file, content, deliveries.spans_of(workspace, file)).spans


def _touched(candidates: list[Span], fresh: list[Span], stored: list[Span]) -> list[Span]:
    """The windows with fresh data; and, since a pass that outgrows its limit is cut, the rest of any stored pass."""
    touched: list[Span] = []
    while True:
        reach = fresh + touched
        reach += [span for span in stored if _touches(span, reach)]
        if (wider := [span for span in candidates if _touches(span, reach)]) == touched:
            return touched
        touched = wider


def _touches(span: Span, others: Sequence[Span]) -> bool:
    return any(start <= span[1] and stop >= span[0] for start, stop in others)

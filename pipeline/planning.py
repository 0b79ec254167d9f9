"""The second step: find the passes that new files touch."""

from collections.abc import Sequence
from dataclasses import dataclass

from ingest.passes import Span, windows
from pipeline.intake import is_stale, read_again
from pipeline.job import Job
from storage import deliveries
from storage.passes import pass_spans


@dataclass(frozen=True)
class Window:
    """A pass to be solved."""

    start: int
    stop: int
    after: int
    """Where the pass before it stops."""
    file_ids: list[int]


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
        stale = {file_id: file for own in files.values() for file_id, file in own.items() if is_stale(file, mission)}
        if not stale:
            after = dict(zip(candidates, [0, *(stop for _, stop in candidates)], strict=False))
            return [Window(*span, after[span], list(own)) for span, own in reversed(files.items()) if own]
        for file in stale.values():
            fresh += read_again(workspace, mission, file).spans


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

"""The second step: find the passes that new files touch."""

import functools
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ingest.passes import Span, windows
from pipeline.intake import is_stale, read_again
from pipeline.job import Job
from spacecraft import Mission
from spacecraft.mission import Magnetometer
from spacecraft.timescales import DAY
from storage import deliveries
from storage.deliveries import StoredFile
from storage.passes import pass_spans

NEIGHBOURS = 4
NEIGHBOUR_DAYS = 14
"""A pass can borrow its calibration from so many passes on each side, within so many days."""

Coverage = Sequence[tuple[StoredFile, int, int]]


@dataclass(frozen=True)
class Window:
    """A pass to be solved."""

    start: int
    stop: int
    after: int
    """Where the pass before it stops."""
    file_ids: list[int]
    neighbours: tuple["Window", ...] = ()
    """That it may borrow from, the nearest first."""
    is_touched: bool = True
    """False if only a neighbour has new data, so that nothing but a borrowed calibration can have changed."""


def plan_passes(job: Job, spans: Sequence[Span]) -> list[Window]:
    """The passes that these spans touch, the latest first; and then those that may borrow from them.

    Their other files are read again from the archive if the mission file now describes them
    differently, so that one pass never mixes two units or time scales. A file that it no longer
    names keeps the reading that it has.
    """
    mission, workspace = job.open()
    fresh = list(spans)
    while True:
        covered = deliveries.coverage(workspace, mission.spacecraft.name)
        candidates = windows((row[1:] for row in covered), mission.passes)
        touched = _touched(candidates, fresh, list(pass_spans(workspace, mission.spacecraft.name).values()))
        files = {file.file_id: file for span in touched for file in files_in(span, covered)}
        stale = {file_id: file for file_id, file in files.items() if is_stale(file, mission)}
        if not stale:
            return _with_neighbours(mission, candidates, touched, fresh, covered)
        for file in stale.values():
            fresh += read_again(workspace, mission, file).spans


def files_in(span: Span, covered: Coverage) -> list[StoredFile]:
    return list({file.file_id: file for file, *own in covered if own[0] <= span[1] and own[1] >= span[0]}.values())


def borrowers(mission: Mission) -> list[str]:
    """The magnetometers that may borrow a calibration."""
    return [name for name, own in mission.sensors.items() if isinstance(own, Magnetometer) and own.choice == "auto"]


def _with_neighbours(
    mission: Mission, candidates: list[Span], touched: list[Span], fresh: list[Span], covered: Coverage
) -> list[Window]:
    """Neighbours follow from the files in the workspace alone, so the order of delivery changes nothing."""
    starts, stops = [start for start, _ in candidates], [stop for _, stop in candidates]

    @functools.cache
    def window(span: Span) -> Window:
        after = [0, *stops][bisect_left(starts, span[0])]
        return Window(*span, after, [file.file_id for file in files_in(span, covered)])

    def near(span: Span) -> list[Span]:
        before, after = bisect_left(stops, span[0]), bisect_right(starts, span[1])
        others = candidates[max(before - NEIGHBOURS, 0) : before] + candidates[after : after + NEIGHBOURS]
        gaps = sorted((max(other[0] - span[1], span[0] - other[1]), other) for other in others)
        return [other for gap, other in gaps if gap <= NEIGHBOUR_DAYS * DAY] if borrowers(mission) else []

    beside = {other for span in touched + fresh for other in near(span)} - set(touched)
    return [
        replace(window(span), neighbours=tuple(map(window, near(span))), is_touched=span not in beside)
        for span in touched[::-1] + sorted(beside, reverse=True)
        if window(span).file_ids
    ]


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

"""The order of the steps, written once for the flow and for a direct run."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.passes import Span
from pipeline.calibrating import check_pins
from pipeline.job import FileOutcome, Job, PassOutcome, Summary, log, prepare
from pipeline.operations.workers import Workers
from pipeline.planning import Order, Window, plan_passes
from spacecraft.timescales import format_utc
from storage.backlog import clear_pending
from storage.locks import turn


class Steps(NamedTuple):
    ingest: Callable[[Job, str], FileOutcome] = Workers(1).ingest
    plan: Callable[[Job, Sequence[Span]], list[Window]] = plan_passes
    solve_all: Callable[[Sequence[Order]], Iterable[PassOutcome | None]] = Workers(1).solve_all
    """May solve them at once, and gives their outcomes in order."""


def run_steps(job: Job, steps: Steps, spans: Sequence[Span] = ()) -> Summary:
    """Ingest the job's files; solve the passes that they or `spans` touch, and any that a command left undone."""
    mission, workspace = job.open(create=True)
    check_pins(mission, workspace)
    with turn(workspace, mission.spacecraft.name):
        files = []
        for path in job.files:
            files.append(file := steps.ingest(job, path))
            if file.status == "failed":
                log.error(file.detail)
            else:
                log.info("%s: %s%s", file.name, file.status, file.detail and f"; {file.detail}")
        windows = steps.plan(job, [*spans, *(span for file in files for span in file.spans)])
        passes = solve_orders([(job, window) for window in windows], steps)
        clear_pending(workspace, mission.spacecraft.name)
    return Summary(files, passes)


def solve_orders(orders: Sequence[Order], steps: Steps) -> list[PassOutcome]:
    """The outcomes are in order of time."""
    batches = [[order for order in orders if not order[1].follows], *([order] for order in orders if order[1].follows)]
    passes = {}
    for batch in filter(None, batches):
        outcomes = iter(steps.solve_all(batch))
        for _, window in batch:
            if window.is_touched:
                log.info("Pass from %s to %s", format_utc(window.start), format_utc(window.stop))
            if (solved := next(outcomes)) is None:
                continue
            passes[window.start] = solved
            if not window.is_touched:
                log.info("%s: solved again, since the passes that it borrows from have changed", solved.pass_id)
            level = logging.ERROR if solved.status == "failed" else logging.WARNING
            for message in [*solved.notes, *solved.messages]:
                log.log(logging.INFO if message in solved.notes else level, "%s: %s", solved.pass_id, message)
        next(outcomes, None)  # Lets it tidy up.
    return [passes[start] for start in sorted(passes)]


def process(
    paths: Iterable[Path | str],
    mission: Path | str = "mission.toml",
    workspace: Path | str = "workspace",
    settings: Mapping[str, object] | None = None,
) -> Summary:
    """Do in this process what `sunline run` does: ingest files and folders, and solve the passes they touch.

    `settings` override the mission file as `--set` does. Files and passes that fail are in the summary.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    return run_steps(prepare(paths, mission, workspace, dict(settings or {})), Steps())

"""The order of the steps, written once for the flow and for a direct run."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.passes import Span
from pipeline.calibrating import check_pins
from pipeline.intake import ingest_file
from pipeline.job import FileOutcome, Job, PassOutcome, Summary, log, prepare
from pipeline.planning import Window, plan_passes
from pipeline.solving import solve_pass
from spacecraft.timescales import format_utc


class Steps(NamedTuple):
    ingest: Callable[[Job, str], FileOutcome] = ingest_file
    plan: Callable[[Job, Sequence[Span]], list[Window]] = plan_passes
    solve: Callable[[Job, Window], PassOutcome | None] = solve_pass


def run_steps(job: Job, steps: Steps) -> Summary:
    check_pins(*job.open())
    files = []
    for path in job.files:
        files.append(file := steps.ingest(job, path))
        if file.status == "failed":
            log.error(file.detail)
        else:
            log.info("%s: %s%s", file.name, file.status, file.detail and f"; {file.detail}")
    passes = {}
    for window in steps.plan(job, [span for file in files for span in file.spans]):
        if window.is_touched:
            log.info("Pass from %s to %s", format_utc(window.start), format_utc(window.stop))
        if (solved := steps.solve(job, window)) is None:
            continue
        if not window.is_touched:
            log.info("%s: solved again, since the passes that it borrows from have changed", solved.pass_id)
        passes[window.start] = solved
        for message in solved.messages:
            log.log(logging.ERROR if solved.status == "failed" else logging.WARNING, "%s: %s", solved.pass_id, message)
    return Summary(files, [passes[start] for start in sorted(passes)])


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

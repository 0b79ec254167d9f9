"""The Prefect flow: one coarse task for each step. The workspace, not Prefect's cache, knows what is done."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prefect import flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.runtime import task_run
from prefect.server.api.server import SubprocessASGIServer
from prefect.settings import (
    PREFECT_API_URL,
    PREFECT_SERVER_DATABASE_CONNECTION_URL,
    PREFECT_SERVER_EPHEMERAL_ENABLED,
    temporary_settings,
)

from ingest.passes import Span
from pipeline.intake import ingest_file
from pipeline.job import FileOutcome, Job, PassOutcome, Summary
from pipeline.planning import Window, plan_passes
from pipeline.sequence import Steps, run_steps
from pipeline.solving import solve_pass
from spacecraft import SunlineError
from spacecraft.timescales import format_utc

START_SECONDS = 180
"""For a temporary server. Prefect's own 20 s runs out on a busy machine."""

_PLAIN: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}


@task(task_run_name=lambda: f"ingest {Path(task_run.parameters['path']).name}", **_PLAIN)
def ingest(job: Job, path: str) -> FileOutcome:
    return ingest_file(job, path)


@task(task_run_name="plan passes", **_PLAIN)
def plan(job: Job, spans: Sequence[Span]) -> list[Window]:
    return plan_passes(job, spans)


@task(task_run_name=lambda: f"solve {format_utc(task_run.parameters['window'].start)}", **_PLAIN)
def solve(job: Job, window: Window) -> PassOutcome | None:
    return solve_pass(job, window)


@flow(name="sunline-process", persist_result=False)
def process_flow(job: Job) -> Summary:
    """Ingest telemetry files, and solve the passes that they touch."""
    return run_steps(job, Steps(ingest, plan, solve))


@contextmanager
def server() -> Iterator[None]:
    """The configured Prefect server, or else a temporary one on loopback with a database of its own."""
    if PREFECT_API_URL.value():
        with get_client(sync_client=True) as client:
            if (failure := client.api_healthcheck()) is not None:
                raise SunlineError(
                    f"The Prefect server in PREFECT_API_URL does not answer ({type(failure).__name__}). "
                    "Start it, or add --direct to run without it."
                )
        yield
        return

    with tempfile.TemporaryDirectory() as folder:
        database = f"sqlite+aiosqlite:///{folder}/prefect.db"
        temporary = SubprocessASGIServer()
        try:
            with temporary_settings(
                {PREFECT_SERVER_EPHEMERAL_ENABLED: True, PREFECT_SERVER_DATABASE_CONNECTION_URL: database}
            ):
                temporary.start(timeout=START_SECONDS)
                yield
        finally:
            # Logs and events are sent in the background, and print tracebacks if the server goes first.
            APILogWorker.drain_all()
            EventsWorker.drain_all()
            temporary.stop()

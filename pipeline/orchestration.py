"""Decide whether a job is a Prefect flow run, and set Prefect up before it is first imported."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.job import Job, Summary
from pipeline.sequence import Steps, run_steps

_QUIET = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}


def execute(job: Job, *, as_flow: bool | None) -> Summary:
    """By default it is a flow run only if a server is configured, since a temporary one is slow to start."""
    if not (server_is_configured() if as_flow is None else as_flow):
        return run_steps(job, Steps())
    return execute_flows([job])[0]


def execute_flows(jobs: list[Job]) -> list[Summary]:
    for name, value in _QUIET.items():
        if name not in _profile():
            os.environ.setdefault(name, value)
    from pipeline.flows import process_flow, server

    with server():
        return [process_flow(job) for job in jobs]


def server_is_configured() -> bool:
    """Looks where Prefect does. Asking Prefect itself would cost seconds of importing."""
    dotenv = Path(".env").read_text(errors="replace") if Path(".env").is_file() else ""
    return bool(
        os.environ.get("PREFECT_API_URL")
        or re.search(r"""^\s*(export\s+)?PREFECT_API_URL\s*=\s*["']?\w""", dotenv, re.MULTILINE)
        or _toml(Path("prefect.toml")).get("api", {}).get("url")
        or _toml(Path("pyproject.toml")).get("tool", {}).get("prefect", {}).get("api", {}).get("url")
        or _profile().get("PREFECT_API_URL")
    )


def _profile() -> dict[str, Any]:
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    profiles = _toml(Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"))
    return dict(profiles.get("profiles", {}).get(os.environ.get("PREFECT_PROFILE") or profiles.get("active"), {}))


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.expanduser().read_text())
    except (OSError, RuntimeError, ValueError):
        return {}

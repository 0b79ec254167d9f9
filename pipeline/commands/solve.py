"""The commands that solve passes."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline import output
from pipeline.commands.options import FilesArgument, MissionOption, SettingsOption, WorkspaceOption, overrides


def run(
    paths: FilesArgument,
    mission: MissionOption = Path("mission.toml"),
    workspace: WorkspaceOption = Path("workspace"),
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="auto, spinkf, predictive, model-ekf, mekf, ukf, additive-ekf, request, triad, q-method, two-vector "
            "or mag-rate. By default the mission file's, else auto.",
        ),
    ] = None,
    settings: SettingsOption = None,
    prefect: Annotated[
        bool | None,
        typer.Option(
            "--prefect/--direct",
            help="Run as a Prefect flow, or in this process. By default a flow if a server is configured.",
        ),
    ] = None,
) -> None:
    """Ingest telemetry files, and solve the passes that they touch.

    Exits with 1 if some file or pass failed and the rest was done, and with 2 for bad usage or a bad mission file.
    """
    from pipeline.job import prepare
    from pipeline.orchestration import execute

    given = overrides(settings) | ({"estimator.name": estimator} if estimator else {})
    summary = execute(prepare(paths, mission, workspace, given), as_flow=prefect)
    rows = [
        (
            done.pass_id,
            done.status,
            done.estimator,
            done.sigma_deg and float(f"{done.sigma_deg:.2g}"),
            "new" if done.is_new else "unchanged",
            done.report and output.shortest(done.report),
        )
        for done in summary.passes
    ]
    if rows:
        output.write_table(("pass", "status", "estimator", "sigma_deg", "run", "report"), rows, sys.stdout)
    raise typer.Exit(1 if summary.failed else 0)


def demo(workspace: WorkspaceOption = Path("demo-workspace")) -> None:
    """Simulate three spacecraft, solve each with another estimator through the Prefect flow, and show the errors."""
    from pipeline.demo import run_demo

    raise typer.Exit(0 if run_demo(workspace, sys.stdout) else 1)

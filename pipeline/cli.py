"""The `sunline` command. Each command imports what it needs itself, so that help is quick."""

import enum
import io
import logging
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from pipeline import output

app = typer.Typer(
    help="Turn a spacecraft's telemetry into a definitive attitude history.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

WorkspaceOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds the results.")]


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    parquet = "parquet"


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sunline {version('sunline')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command(epilog="Example: sunline run downlink/ --mission mission.toml --workspace workspace")
def run(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE_OR_DIR...", readable=False, help="Telemetry files, or folders of them."),
    ],
    mission: Annotated[Path, typer.Option(metavar="FILE", help="The mission file.")] = Path("mission.toml"),
    workspace: WorkspaceOption = Path("workspace"),
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="auto, spinkf, predictive or model-ekf. By default the mission file's, else auto."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Override a mission key, such as smooth=false or sensors.mag.noise=0.3."
        ),
    ] = None,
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

    overrides = dict(map(_setting, settings or ())) | ({"estimator.name": estimator} if estimator else {})
    summary = execute(prepare(paths, mission, workspace, overrides), as_flow=prefect)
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


def _setting(text: str) -> tuple[str, Any]:
    """The value is read as TOML, and taken as text if it is not."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise typer.BadParameter(f'"{text}" is not KEY=VALUE, such as smooth=false.', param_hint="--set")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


@app.command(epilog='Example: sunline query "SELECT time_utc, qx, qy, qz, qw FROM attitude LIMIT 5" --format csv')
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One read-only statement.")],
    workspace: WorkspaceOption = Path("workspace"),
    form: Annotated[Format, typer.Option("--format", help="How to write the rows.")] = Format.table,
) -> None:
    """Query attitude, passes, runs, files, calibrations, residual_stats and events."""
    from storage.workspace import Workspace, stream

    if form is Format.parquet and sys.stdout.isatty():
        raise typer.BadParameter("Parquet is binary. Send it to a file with > result.parquet.", param_hint="--format")
    with stream(Workspace(workspace), sql) as (names, rows), output.until_closed(sys.stdout):
        if form is Format.parquet:
            output.write_parquet(names, rows, sys.stdout.buffer)
        else:
            writers = {Format.table: output.write_table, Format.csv: output.write_csv, Format.json: output.write_json}
            writers[form](names, rows, sys.stdout)


@app.command(epilog="Example: sunline report spinner-20240301T120000 --output pass.html")
def report(
    pass_id: Annotated[str, typer.Argument(metavar="PASS_ID", help="A pass, for its current run; or a run.")],
    target: Annotated[
        Path | None, typer.Option("--output", metavar="FILE", help="Write a single file that can be mailed.")
    ] = None,
    workspace: WorkspaceOption = Path("workspace"),
) -> None:
    """Write a pass's report as HTML, and print where it is."""
    from pipeline.report import export_report, keep_report
    from storage.runs import find_run, load_run
    from storage.workspace import Workspace

    opened = Workspace(workspace)
    stored = load_run(opened, find_run(opened, pass_id))
    print(output.shortest(export_report(stored, target) if target else keep_report(opened, stored)))


@app.command(epilog="Example: sunline demo --workspace demo-workspace")
def demo(workspace: WorkspaceOption = Path("demo-workspace")) -> None:
    """Simulate three spacecraft, solve each with another estimator through the Prefect flow, and show the errors."""
    from pipeline.demo import run_demo

    raise typer.Exit(0 if run_demo(workspace, sys.stdout) else 1)


class _Messages(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return label + output.printable(record.getMessage())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log, handler = logging.getLogger("sunline"), logging.StreamHandler()
    handler.setFormatter(_Messages())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="sunline")
    except Exception as error:
        from spacecraft import MissionError, SunlineError, UsageError

        if not isinstance(error, SunlineError):
            raise
        log.error(error)
        sys.exit(2 if isinstance(error, MissionError | UsageError) else 1)

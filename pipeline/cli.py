"""The `sunline` command: its list of commands, its messages and its exit codes."""

import contextlib
import io
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from pipeline import output
from pipeline.commands import calibrate, export, history, results, setup, simulate, solve, upkeep

app = typer.Typer(
    help="Turn a spacecraft's telemetry into a definitive attitude history.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_EXAMPLES: dict[Callable[..., None], str] = {
    setup.init: "init downlink.csv orbit.tle --output mission.toml",
    setup.check: "check downlink/ --mission mission.toml",
    solve.run: "run downlink/ --mission mission.toml --workspace workspace",
    solve.serve: "serve --inbox downlink/ --every 300",
    solve.reprocess: "reprocess latest --without gps --draft",
    history.passes: "passes --start 2024-03-01",
    history.runs: "runs latest",
    history.show: "show latest",
    history.compare: "compare latest spinner-20240301T120000-3f2a",
    history.promote: "promote spinner-20240301T120000-3f2a",
    results.query: 'query "SELECT time_utc, qx, qy, qz, qw FROM attitude LIMIT 5" --format csv',
    export.export: "export --start 2024-03-01 --stop 2024-03-07 --step 10 --format aem --output week.aem",
    results.report: "report spinner-20240301T120000 --output pass.html",
    calibrate.calibrate: "calibrate --start 2024-03-01 --stop 2024-03-07",
    upkeep.withdraw: "withdraw mag-0301.csv",
    upkeep.prune: "prune --older-than 90 --dry-run",
    upkeep.verify: "verify --clear",
    simulate.scenarios: "scenarios spinner > mine.toml",
    simulate.simulate: "simulate spinner --seed 1 --output trial",
    simulate.score: "score trial --workspace trial/workspace",
    solve.demo: "demo --workspace demo-workspace",
}
for _command, _example in _EXAMPLES.items():
    app.command(epilog=f"Example: sunline {_example}")(_command)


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


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        with contextlib.suppress(OSError):  # The work goes on when nobody reads its messages.
            print(label + output.printable(record.getMessage()), file=sys.stderr, flush=True)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("sunline")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="sunline")
    except Exception as error:
        from spacecraft import MissionError, SunlineError, UsageError

        if not isinstance(error, SunlineError):
            raise
        log.error(error)
        sys.exit(2 if isinstance(error, MissionError | UsageError) else 1)

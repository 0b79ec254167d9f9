"""Fill the report's template from a stored run."""

import importlib.metadata
import json
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from calibration.joint import describe_undetermined
from pipeline import calibration_text
from pipeline.report import figures
from pipeline.wording import describe_dropped
from spacecraft import UsageError
from spacecraft.rotations import is_spinning
from storage.calibrations import as_parameters, from_row
from storage.runs import Row, StoredRun
from storage.workspace import Workspace, write_atomically

MOST_SPANS_LISTED = 5


def keep_report(workspace: Workspace, stored: StoredRun) -> Path:
    """The run's report in the workspace, written if it is missing. All of them share one copy of plotly.js."""
    path = workspace.folder / "reports" / f"{stored.run['run_id']}.html"
    script = path.with_name(f"plotly-{importlib.metadata.version('plotly')}.min.js")
    if not script.exists():
        write_atomically(script, _plotly().encode())
    if not path.exists():
        write_atomically(path, _render(stored, script_file=script.name).encode())
    return path


def export_report(stored: StoredRun, path: Path) -> Path:
    """The report with plotly.js inside it."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Give --output a file's name, such as pass.html.")
    write_atomically(path, _render(stored, script=_plotly()).encode())
    return path


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _render(stored: StoredRun, **script: str) -> str:
    history, residuals = stored.table("history"), stored.table("residuals")
    suspect = [event for event in stored.events if event["kind"] == "suspect"]
    shaded = [_span(event) for event in suspect]
    caption, attitude = _attitude(stored.run, history.dropna(subset="qw"), shaded)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"figure": _figure, "dropped": lambda text: describe_dropped(json.loads(text or "{}"))}
    return environment.get_template("pass.html").render(
        script,
        run=stored.run,
        span=_span(stored.run),
        files=stored.files,
        notes=_notes(stored.events),
        learned=json.loads(stored.run["learned"]),
        modes=history["mode"].value_counts(normalize=True).to_dict(),
        attitude_caption=caption,
        attitude=attitude,
        rates=figures.rates(history, shaded),
        uncertainty=figures.uncertainty(history, shaded),
        torque=figures.torque(history, shaded) if "torque_nm.x" in history else None,
        sensors=[
            {
                "name": name,
                "plot": figures.residuals(table, shaded),
                "statistics": [_in_shown_unit(row) for row in stored.residual_stats if row["sensor"] == name],
            }
            for name, table in residuals.groupby("sensor")
        ],
        calibrations=[_calibration(row, stored) for row in stored.calibrations],
        parameters=[
            dict(row) | {"figures": calibration_text.with_error(row["value"], row["sigma"])}
            for row in stored.parameters
        ],
        undetermined=describe_undetermined(as_parameters(stored.parameters)),
        gyro_headings=calibration_text.GYRO_HEADINGS,
        gyros=[
            {"name": name, "rows": calibration_text.gyro_rows(rows), "plot": figures.allan(rows)}
            for name in dict.fromkeys(row["sensor"] for row in stored.gyro_noise)
            for rows in [[row for row in stored.gyro_noise if row["sensor"] == name]]
        ],
    )


def _attitude(run: Row, history: pd.DataFrame, shaded: figures.Spans) -> tuple[str, figures.Figure] | tuple[None, None]:
    if history.empty:
        return None, None
    on_ground, rate = "site" in json.loads(run["mission"]), history[["wx", "wy", "wz"]].dropna().to_numpy()
    spinning = not on_ground and len(rate) == len(history) and is_spinning(rate)
    return figures.attitude(history, shaded, spinning=spinning, frame="north, east, down" if on_ground else "LVLH")


def _span(row: Row) -> tuple[float, float]:
    start, stop = figures.milliseconds([row["start_utc"], row["stop_utc"]]).tolist()
    return start, stop


def _figure(value: float | None, digits: int = 3) -> str:
    """So many significant digits, without an exponent where a plain number is short."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _notes(events: list[Row]) -> list[dict[str, Any]]:
    """Each message once, with the first few of its spans."""
    spans: dict[tuple[str, str], list[str]] = {}
    for event in events:
        spans.setdefault((event["kind"], event["message"]), []).append(
            f"{event['start_utc']:%H:%M:%S} to {event['stop_utc']:%H:%M:%S}"
        )
    return [
        {
            "kind": kind,
            "message": message,
            "spans": own[:MOST_SPANS_LISTED],
            "more": max(len(own) - MOST_SPANS_LISTED, 0),
        }
        for (kind, message), own in spans.items()
    ]


def _in_shown_unit(row: Row) -> dict[str, Any]:
    unit, factor = figures.shown_unit(row["unit"])
    return (
        dict(row)
        | {"unit": unit}
        | {name: row[name] and factor * row[name] for name in ("mean", "std", "mean_abs", "abs_p68")}
    )


def _calibration(row: Row, run: StoredRun) -> dict[str, Any]:
    stored, plot = from_row(row), None
    if row["pass_rms_after_nt"] is not None:
        strengths = run.table("field_strength")
        plot = figures.calibration(strengths[strengths["sensor"] == row["sensor"]])
    return dict(row) | {
        "origin": calibration_text.origin(stored),
        "parameters": calibration_text.parameter_rows(stored),
        "uplink": calibration_text.uplink(stored),
        "plot": plot,
    }

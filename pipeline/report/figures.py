"""The report's plots, as the data and layout that plotly.js takes.

Plotly reads markup in its labels, so no name from a user goes into one: those stand in the page.
"""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from spacecraft.arrays import Floats, Integers
from spacecraft.robust import robust_sigma
from spacecraft.rotations import directions

Figure = dict[str, Any]
Spans = Sequence[tuple[float, float]]
"""In milliseconds of Unix time, as plotly takes dates."""

MOST_POINTS = 3000
"""In one trace."""
_BLUE, _ORANGE, _GREEN, _VERMILION, _GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#555555"
"""From Okabe and Ito's palette, which colour-blind readers can tell apart."""
_PANEL_PIXELS = 135
_DEGREES = {"rad": "deg", "rad/s": "deg/s"}


@dataclass(frozen=True, eq=False)
class Trace:
    values: Floats
    colour: str = _BLUE
    name: str = ""
    """For the legend."""
    style: str = "line"
    """"line", "dots", "crosses" or "bound"."""


def shown_unit(unit: str) -> tuple[str, float]:
    """The unit that people read, and the factor that converts to it."""
    return (_DEGREES[unit], 180 / np.pi) if unit in _DEGREES else (unit, 1.0)


def milliseconds(times: Any) -> Floats:
    return np.asarray(times, "datetime64[us]").astype(np.int64) / 1000


def thin(values: Floats) -> Integers:
    """The rows of the lowest and highest value in each short run of samples, so that spikes stay."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= MOST_POINTS:
        return rows
    width = -(-2 * len(rows) // MOST_POINTS)
    runs = np.pad(rows, (0, -len(rows) % width), mode="edge").reshape(-1, width)
    ends = [np.take_along_axis(runs, pick(values[runs], axis=1)[:, None], 1) for pick in (np.argmin, np.argmax)]
    return np.unique(ends)


def _packed(values: Floats, kind: str) -> dict[str, str]:
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _frame(panels: int) -> dict[str, Any]:
    return {
        "height": _PANEL_PIXELS * panels + 85,
        "margin": {"l": 80, "r": 15, "t": 28, "b": 55},
        "font": {"size": 12, "family": "system-ui, sans-serif"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"},
    }


def _figure(table: pd.DataFrame, panels: dict[str, list[Trace]], shaded: Spans) -> Figure:
    """Panels, by the title of their vertical axis, above one another on one time axis."""
    time, data, named = milliseconds(table["time_utc"]), [], set()
    layout = _frame(len(panels)) | {
        "xaxis": {
            "type": "date",
            "title": {"text": "UTC", "standoff": 4},
            "anchor": f"y{len(panels)}" if len(panels) > 1 else "y",
        },
        "shapes": [
            {"type": "rect", "yref": "paper", "x0": start, "x1": stop, "y0": 0, "y1": 1, "layer": "below"}
            | {"fillcolor": _VERMILION, "opacity": 0.15, "line": {"width": 1, "color": _VERMILION}}
            for start, stop in shaded
        ],
    }
    for index, (title, traces) in enumerate(panels.items()):
        suffix, top = str(index + 1) if index else "", 1 - index / len(panels)
        layout[f"yaxis{suffix}"] = {
            "title": {"text": title},
            "domain": [top - 0.88 / len(panels), top],
            "zeroline": False,
            "automargin": True,
            "exponentformat": "e",
            "minexponent": 5,
        }
        for trace in traces:
            if len(rows := thin(trace.values)):
                data.append(
                    {
                        "x": _packed(time[rows], "f8"),
                        "y": _packed(trace.values[rows], "f4"),
                        "yaxis": f"y{suffix}",
                        "name": trace.name,
                        "legendgroup": trace.name,
                        "showlegend": bool(trace.name) and trace.name not in named,
                        "mode": "lines" if trace.style in ("line", "bound") else "markers",
                        "line": {"color": trace.colour, "width": 1 if trace.style == "bound" else 1.3},
                        "marker": {"color": trace.colour, "size": 3 if len(rows) > 300 else 5}
                        | ({"symbol": "x", "size": 6} if trace.style == "crosses" else {}),
                    }
                )
                named.add(trace.name)
    return {"data": data, "layout": layout}


def _each(
    table: pd.DataFrame, titles: dict[str, str], factor: float = 1.0, style: str = "line"
) -> dict[str, list[Trace]]:
    return {title: [Trace(factor * table[column].to_numpy(float), style=style)] for title, column in titles.items()}


def attitude(history: pd.DataFrame, shaded: Spans, *, spinning: bool, frame: str) -> tuple[str, Figure]:
    """A caption and the plot, in the form that can be read for this motion."""
    if spinning:
        rate = history[["wx", "wy", "wz"]].to_numpy()
        turning = Rotation.from_quat(np.array(history[["qx", "qy", "qz", "qw"]]))
        x, y, z = turning.apply(directions(rate.mean(axis=0))).T
        ascension = np.unwrap(np.degrees(np.arctan2(y, x)) % 360, period=360)
        panels = {
            "RA (deg)": [Trace(ascension)],
            "Dec (deg)": [Trace(np.degrees(np.arcsin(np.clip(z, -1, 1))))],
        }
        caption = "Right ascension and declination of the body's mean spin axis. Nutation shows as a band."
        return caption, _figure(history, panels, shaded)
    if history["roll_deg"].isna().all():
        panels = _each(history, {name: name for name in ("qx", "qy", "qz", "qw")})
        return "The quaternion from body axes to GCRF.", _figure(history, panels, shaded)
    panels = _each(history, {f"{name} (deg)": f"{name}_deg" for name in ("roll", "pitch", "yaw")}, style="dots")
    return f"3-2-1 angles of the body in {frame}.", _figure(history, panels, shaded)


def rates(history: pd.DataFrame, shaded: Spans) -> Figure:
    return _figure(history, _each(history, {f"{axis} (deg/s)": f"w{axis}" for axis in "xyz"}, 180 / np.pi), shaded)


def uncertainty(history: pd.DataFrame, shaded: Spans) -> Figure:
    colours = zip("xyz", (_BLUE, _ORANGE, _GREEN), strict=True)
    traces = [Trace(3 * history[f"sigma_{axis}_deg"].to_numpy(), colour, f"about {axis}") for axis, colour in colours]
    figure = _figure(history, {"3σ (deg)": traces}, shaded)
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return figure


def torque(history: pd.DataFrame, shaded: Spans) -> Figure:
    return _figure(history, _each(history, {f"{axis} (µN m)": f"torque_nm.{axis}" for axis in "xyz"}, 1e6), shaded)


def residuals(table: pd.DataFrame, shaded: Spans) -> Figure:
    (unit, factor), rejected, panels = shown_unit(table["unit"].iloc[0]), table["rejected"].to_numpy(), {}
    for axis in (str(name).removeprefix("sigma_") for name in table.dropna(axis=1, how="all").filter(like="sigma_")):
        values, bound = factor * table[axis].to_numpy(), 3 * factor * table[f"sigma_{axis}"].to_numpy()
        # Or one spike would flatten the rest.
        edge = max(1.5 * np.nanmax(bound), np.nanmax(np.abs(values[~rejected]), initial=0))
        panels[f"{axis.replace('_', ' ')} ({unit})"] = [
            Trace(np.where(rejected, np.nan, values), _BLUE, "used", "dots"),
            Trace(np.where(rejected, np.clip(values, -edge, edge), np.nan), _VERMILION, "rejected", "crosses"),
            Trace(bound, _GREY, "±3σ", "bound"),
            Trace(-bound, _GREY, "±3σ", "bound"),
        ]
    return _figure(table, panels, shaded)


def calibration(table: pd.DataFrame) -> Figure:
    raw, calibrated, igrf = (table[name].to_numpy() for name in ("raw_nt", "calibrated_nt", "igrf_nt"))
    edge = 10 * robust_sigma(calibrated - igrf)  # Or one spike would flatten the rest.
    panels = {
        "|B| (nT)": [
            Trace(raw, _ORANGE, "before", "dots"),
            Trace(calibrated, _BLUE, "after", "dots"),
            Trace(igrf, _GREY, "IGRF"),
        ],
        "error before (nT)": [Trace(raw - igrf, _ORANGE, "before", "dots")],
        "error after (nT)": [Trace(np.clip(calibrated - igrf, -edge, edge), _BLUE, "after", "dots")],
    }
    return _figure(table, panels, ())


def allan(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """One gyro's rows of `gyro_noise`."""
    data = []
    for row in rows:
        curve, colour = json.loads(row["curve"]), dict(zip("xyz", (_BLUE, _ORANGE, _GREEN), strict=True))[row["axis"]]
        points = {"x": curve["tau_s"], "y": (3600 * np.degrees(curve["deviation_rad_s"])).tolist()}
        data.append(points | {"name": row["axis"], "mode": "lines+markers", "line": {"color": colour, "width": 1.3}})
    axes = {"xaxis": "averaging time (s)", "yaxis": "Allan deviation (deg/h)"}
    scale = {"type": "log", "dtick": "D2", "tickformat": "~g"}
    layout = {name: scale | {"title": {"text": title}} for name, title in axes.items()}
    return {"data": data, "layout": _frame(2) | layout}

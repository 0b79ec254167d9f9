"""What `show` and `compare` print."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from pipeline.output import printable, write_table
from pipeline.report.figures import shown_unit
from spacecraft.rotations import turns_between
from storage.runs import Row, StoredRun

_QUATERNION, _RATE = ["qx", "qy", "qz", "qw"], ["wx", "wy", "wz"]
_SIGMA = ["sigma_x_deg", "sigma_y_deg", "sigma_z_deg"]


def described(stored: StoredRun) -> dict[str, Any]:
    """A run's verdict and provenance, as plain values."""
    run = stored.run
    names = "run_id pass_id spacecraft status is_current estimator reason start_utc stop_utc samples suspect_samples"
    found = {name: run[name] for name in f"{names} sigma_deg created_utc software_version field_model orbit".split()}
    found |= {name: json.loads(run[name] or "null") for name in ("left_out", "settings", "mission")}
    parts: dict[str, tuple[Sequence[Row], str]] = {
        "files": (stored.files, "name sha256 status"),
        "calibrations": (stored.calibrations, "sensor calibration_id source terms pass_rms_after_nt"),
        "residuals": ([_shown(row) for row in stored.residual_stats], "sensor axis unit samples rejected mean std"),
        "events": (stored.events, "kind start_utc stop_utc message"),
    }
    return found | {
        part: [{key: row[key] for key in keys.split()} for row in rows] for part, (rows, keys) in parts.items()
    }


def _shown(row: Row) -> dict[str, Any]:
    unit, factor = shown_unit(row["unit"])
    return {**row, "unit": unit} | {name: row[name] and factor * row[name] for name in ("mean", "std")}


def compared(first: StoredRun, second: StoredRun) -> dict[str, Any]:
    """The attitude and rate of the second less those of the first, at the times that both have."""
    one, other = described(first), described(second)
    a, b = (_flat(own) for own in (one, other))
    always = ("run_id", "status", "estimator", "sigma_deg")
    keys = [key for key in a | b if key in always or a.get(key) != b.get(key)]
    both = first.table("history").merge(second.table("history"), on="tai_ns", suffixes=("", "_b"))
    stats = [{(row["sensor"], row["axis"], row["unit"]): row for row in own["residuals"]} for own in (one, other)]
    return {
        "runs": [{"what": key, "first": a.get(key), "second": b.get(key)} for key in keys],
        "shared_times": len(both),
        "differences": _differences(both),
        "residuals": [
            dict(zip(("sensor", "axis", "unit"), key, strict=True))
            | {
                f"{name}_{which}": own.get(key, {}).get(name)
                for name in ("mean", "std", "rejected")
                for which, own in zip(("first", "second"), stats, strict=True)
            }
            for key in sorted(stats[0] | stats[1])
        ],
    }


def _flat(run: Mapping[str, Any]) -> dict[str, Any]:
    def leaves(key: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            return {key: json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value}
        return {path: leaf for name, own in value.items() for path, leaf in leaves(f"{key}.{name}", own).items()}

    plain = "run_id status estimator sigma_deg samples suspect_samples software_version field_model orbit"
    found = {name: run[name] for name in plain.split()} | {"left_out": ", ".join(run["left_out"] or ())}
    found["files"] = ", ".join(f"{file['name']} ({file['sha256'][:8]})" for file in run["files"])
    found |= {f"calibration of {row['sensor']}": row["calibration_id"] for row in run["calibrations"]}
    return found | {path: leaf for table, own in run["mission"].items() for path, leaf in leaves(table, own).items()}


def _differences(both: pd.DataFrame) -> list[dict[str, Any]]:
    def pair(names: list[str], rows: pd.DataFrame) -> tuple[Any, Any]:
        return np.array(rows[names], float), np.array(rows[[f"{name}_b" for name in names]], float)

    found = []
    if len(known := both.dropna(subset=["qw", "qw_b"])):
        turns, sigma = np.degrees(turns_between(*pair(_QUATERNION, known))), np.hypot(*pair(_SIGMA, known))
        found += [_row(f"about {axis}", "deg", turns[:, at], sigma[:, at]) for at, axis in enumerate("xyz")]
        found.append(_row("angle", "deg", np.linalg.norm(turns, axis=1), np.linalg.norm(sigma, axis=1)))
    if len(known := both.dropna(subset=["wx", "wx_b"])):
        rates = -np.degrees(np.subtract(*pair(_RATE, known)))
        found += [_row(f"rate {axis}", "deg/s", rates[:, at], None) for at, axis in enumerate("xyz")]
    return found


def _row(name: str, unit: str, values: Any, sigma: Any) -> dict[str, Any]:
    figures = {"mean": values.mean(), "rms": np.sqrt(np.mean(values**2)), "largest": np.abs(values).max()}
    joint = None if sigma is None else float(np.sqrt(np.mean(sigma**2)))
    return {"what": name, "unit": unit} | {key: float(own) for key, own in figures.items()} | {"joint_sigma": joint}


def write_text(found: Mapping[str, Any], out: TextIO) -> None:
    """A line for each plain value, and then a table for each list of rows."""
    tables = {key: own for key, own in found.items() if isinstance(own, list) and own and isinstance(own[0], dict)}
    for key, value in found.items():
        if key not in tables and key != "mission" and value not in (None, []):
            text = json.dumps(value) if isinstance(value, dict | list) else str(_short(value))
            print(f"{key:<17} " + printable(text).replace("\n", "\n" + " " * 18), file=out)
    for key, rows in tables.items():
        print(f"\n{key.capitalize()}", file=out)
        write_table(list(rows[0]), [[_short(value) for value in row.values()] for row in rows], out)


def _short(value: Any) -> Any:
    return float(f"{value:.4g}") if isinstance(value, float) else value

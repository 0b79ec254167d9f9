"""Numbers, times and units as people read them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spacecraft.arrays import Floats, Integers
from spacecraft.timescales import to_utc

_DEGREES = {"rad": "deg", "rad/s": "deg/s"}


def shown_unit(unit: str) -> tuple[str, float]:
    """The unit that people read, and the factor that converts to it."""
    return (_DEGREES[unit], 180 / np.pi) if unit in _DEGREES else (unit, 1.0)


def in_shown_unit(statistics: Mapping[str, Any]) -> dict[str, Any]:
    """A row of `residual_stats`."""
    unit, factor = shown_unit(statistics["unit"])
    sizes = {name: statistics[name] and factor * statistics[name] for name in ("mean", "std", "mean_abs", "abs_p68")}
    return {**statistics, **sizes, "unit": unit}


def milliseconds(utc: Any) -> Floats:
    """Of Unix time, which is what every plot's time axis takes."""
    return np.asarray(utc, "datetime64[us]").astype(np.int64) / 1000


def tai_milliseconds(time: Integers) -> Floats:
    return milliseconds(to_utc(time.ravel())).reshape(time.shape)


def span_of(row: Mapping[str, Any]) -> tuple[float, float]:
    start, stop = milliseconds([row["start_utc"], row["stop_utc"]]).tolist()
    return start, stop


def figure(value: float | None, digits: int = 3) -> str:
    """So many significant digits, without an exponent where a plain number is short."""
    if value is None or not math.isfinite(value):
        return "none"
    if value == 0 or 10 ** (digits - 1) <= abs(float(f"{value:.{digits}g}")) < 1e9:
        return f"{value:z,.0f}"
    return f"{value:#.{digits}g}"


def percent(share: float) -> str:
    """Only none is 0 %, and only all is 100 %."""
    if 0 < share < 0.001:
        return "under 0.1 %"
    if 0.999 < share < 1:
        return "over 99.9 %"
    return f"{100 * share:.{0 if 0.02 <= share <= 0.98 or share in (0, 1) else 1}f} %"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{figure(seconds, 2)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{figure(seconds / 3600)} h"

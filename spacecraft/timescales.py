"""Time scales, leap seconds and calendar text. Inside Sunline every time is TAI.

A *label* is what a clock of some scale reads, as nanoseconds since its 1970-01-01 with 86,400
seconds in every day. For UTC that is Unix time, which has no name for a leap second.
"""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import astropy_iers_data
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spacecraft.arrays import SECOND, Flags, Floats, Integers, Times
from spacecraft.errors import RangeError

Scale = Literal["UTC", "TAI", "GPS", "TT"]

DAY = 86_400 * SECOND
JD_OF_1970 = 2_440_587.5
MJD_OF_1970 = 40_587
FIRST_LABEL = 730 * DAY
"""1972-01-01: before it, UTC did not step by whole seconds."""
LAST_LABEL = 84_006 * DAY
"""2200-01-01, which keeps every sum of times inside int64."""

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_AHEAD_OF_TAI = {"TAI": 0, "GPS": -19 * SECOND, "TT": 32_184_000_000}

_CALENDAR = (
    r"^\s*(?P<year>\d{4})[-/.](?:(?P<month>\d{1,2})[-/.](?P<day>\d{1,2})|(?P<yearday>\d{3}))"
    r"(?:[Tt]|\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?"
    r"\s*(?:(?P<utc>[Zz]|UTC|GMT)|(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?\s*$"
)


@functools.cache
def _leap_table() -> tuple[Integers, Integers]:
    """The UTC label at which each value of TAI − UTC began, and that value."""
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    began = np.array([(int(float(row[0])) - MJD_OF_1970) * DAY for row in rows])
    return began, np.array([int(row[4]) * SECOND for row in rows])


def from_labels(labels: Integers, scale: Scale = "UTC") -> Times:
    """TAI from the readings of a clock."""
    if scale != "UTC":
        return labels - _AHEAD_OF_TAI[scale]
    if np.any(labels < FIRST_LABEL):
        earliest = np.datetime64(int(labels.min()), "ns").astype("datetime64[s]")
        raise RangeError(f"{earliest} is before 1972-01-01, when UTC took its present form. Check the clock.")
    began, offsets = _leap_table()
    return labels + offsets[np.searchsorted(began, labels, side="right") - 1]


def _utc_labels(time: Times) -> tuple[Integers, Flags]:
    """UTC labels, in which a leap second repeats 23:59:59, and which times are leap seconds."""
    began, offsets = _leap_table()
    row = np.maximum(np.searchsorted(began + offsets - SECOND, time, side="right") - 1, 0)
    labels = time - offsets[row]
    return labels, (labels < began[row]) & (row > 0)


def to_utc(time: Times) -> NDArray[np.datetime64]:
    """UTC as datetime64[ns]. That type has no 23:59:60, so a leap second stays at 23:59:59.999999."""
    labels, leaping = _utc_labels(time)
    return np.where(leaping, (labels // SECOND + 1) * SECOND - 1000, labels).astype("datetime64[ns]")


def format_utc(time: int, unit: Literal["s", "ms", "us", "ns"] = "s") -> str:
    """ISO 8601 text of one time, with 23:59:60 for a leap second."""
    return format_times(np.array([time], dtype=np.int64), "UTC", unit)[0]


def format_times(time: Times, scale: Scale, unit: Literal["s", "ms", "us", "ns"]) -> list[str]:
    """ISO 8601 text of what a clock of this scale reads."""
    labels, leaping = _utc_labels(time) if scale == "UTC" else (time + _AHEAD_OF_TAI[scale], np.zeros(0, bool))
    texts: list[str] = np.datetime_as_string(labels.astype("datetime64[ns]"), unit=unit).tolist()
    for row in np.flatnonzero(leaping):
        texts[row] = f"{texts[row][:17]}60{texts[row][19:]}"
    return texts


def ahead_of_utc(scale: Scale, time: int) -> int:
    """How far a clock of this scale is ahead of UTC at some time, ns."""
    return 0 if scale == "UTC" else time + _AHEAD_OF_TAI[scale] - int(_utc_labels(np.array([time]))[0][0])


def parse_calendar(texts: Sequence[str] | pa.Array, scale: Scale = "UTC") -> tuple[Times, Flags]:
    """Read year-first dates with a time of day, and say which could be read; the others are zero.

    The date is month and day or day of the year. Fractions keep nine digits. A zone is allowed in
    UTC only, and so is second 60, on a day that had a leap second.
    """
    texts = pa.array(texts, pa.string())
    if (labels := _plain_labels(texts, scale)) is not None:
        return from_labels(labels, scale), np.ones(len(labels), bool)
    parts = pc.extract_regex(texts, _CALENDAR)

    def text(name: str) -> pa.Array:
        return pc.fill_null(pc.struct_field(parts, name), "")

    def number(name: str) -> Integers:
        return np.asarray(pc.cast(pc.utf8_lpad(text(name), 1, "0"), pa.int64()))

    def given(name: str) -> Flags:
        return np.asarray(pc.not_equal(text(name), ""))

    year, hour, minute, second = (number(name) for name in ("year", "hour", "minute", "second"))
    days, valid = _days_since_1970(year, number("month"), number("day"), number("yearday"))
    zone = number("zone_hour") * 60 + number("zone_minute")
    zone = np.where(np.asarray(pc.equal(text("sign"), "-")), -zone, zone)
    valid &= (year >= 1972) & (year < 2200) & (hour < 24) & (minute < 60) & (second <= 60)
    if scale != "UTC":
        valid &= ~given("utc") & ~given("sign")
    minutes = np.where(valid, (days * 24 + hour) * 60 + minute - zone, 0) * 60 * SECOND
    valid &= minutes >= FIRST_LABEL
    valid &= (second < 60) | (np.isin(minutes + 60 * SECOND, _leap_table()[0]) & (scale == "UTC"))
    fraction = np.asarray(pc.cast(pc.utf8_rpad(text("fraction"), 9, "0"), pa.int64()))
    time = from_labels(np.where(valid, minutes, FIRST_LABEL), scale) + second * SECOND + fraction
    return np.where(valid, time, 0), valid


def _plain_labels(texts: pa.Array, scale: Scale) -> Integers | None:
    """If all are plain ISO 8601 to the second or finer, which Arrow reads ten times as fast as the pattern does."""
    if not len(texts) or texts.null_count:
        return None
    has_zone = scale == "UTC" and texts[0].as_py().endswith("Z")
    try:
        labels = np.asarray(pc.cast(texts, pa.timestamp("ns", "UTC" if has_zone else None)).cast(pa.int64()))
    except pa.ArrowInvalid:
        return None
    has_seconds = pc.all(pc.equal(pc.binary_slice(texts.cast(pa.binary()), 16, 17), b":")).as_py()
    return labels if has_seconds and labels.min() >= FIRST_LABEL and labels.max() < LAST_LABEL else None


def _days_since_1970(year: Integers, month: Integers, day: Integers, yearday: Integers) -> tuple[Integers, Flags]:
    by_month = yearday == 0
    first_month = (year - 1970) * 12 + np.where(by_month, month - 1, 0)
    first, beyond = (
        months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for months in (first_month, first_month + np.where(by_month, 1, 12))
    )
    days = first + np.where(by_month, day, yearday) - 1
    return days, (days >= first) & (days < beyond) & (~by_month | ((month >= 1) & (month <= 12)))


def parse_time(text: str, scale: Scale = "UTC") -> int:
    """One calendar time as TAI."""
    time, valid = parse_calendar([text], scale)
    if not valid[0]:
        raise ValueError(f'"{text}" is not a {scale} time from 1972 on, such as 2024-03-01T12:00:00')
    return int(time[0])


_DATE_ALONE = re.compile(r"^(\d{4}-(?:\d\d-\d\d|\d{3}))$")


def parse_moment(text: str, scale: Scale = "UTC") -> int:
    """As `parse_time`, for what people type: the seconds, or the whole time of day, may be left out."""
    whole = _DATE_ALONE.sub(r"\1T00:00", text.strip())
    time, valid = parse_calendar([re.sub(r"([T ]\d\d?:\d\d)(?![:\d])", r"\1:00", whole)], scale)
    return int(time[0]) if valid[0] else parse_time(text, scale)


def parse_stop(text: str) -> int:
    """As `parse_moment`, for the end of a span: a date alone includes its whole day."""
    moment = parse_moment(text)
    return parse_moment(f"{text.strip()}T23:59:59.999999999") if _DATE_ALONE.match(text.strip()) else moment


def parse_epoch(text: str, scale: Scale = "UTC") -> int:
    """The zero of a clock, as TAI. In a scale without leap seconds it may be as early as 1958."""
    early = re.fullmatch(r"(19(?:5[89]|6\d|7[01])-\d\d-\d\d)(?:[T ]00:00:00)?", text)
    if early and scale != "UTC":
        return int(np.datetime64(early[1], "ns").astype(np.int64)) - _AHEAD_OF_TAI[scale]
    return parse_moment(text, scale)


def terrestrial_date(time: Times) -> tuple[Floats, Floats]:
    """TT as ERFA's two-part Julian date."""
    return julian_date(time + _AHEAD_OF_TAI["TT"])


def julian_date(labels: Integers) -> tuple[Floats, Floats]:
    days, rest = np.divmod(labels, DAY)
    return days + JD_OF_1970, rest / DAY

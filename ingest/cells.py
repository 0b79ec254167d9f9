"""Numbers and times from the text of a table's cells."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.tables import Table
from spacecraft.arrays import SECOND, Flags, Floats, Integers, Times
from spacecraft.errors import ReadError
from spacecraft.mission import Sensor
from spacecraft.timescales import DAY, FIRST_LABEL, LAST_LABEL, from_labels, parse_calendar, parse_time

_BLANKS = pa.array(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"])
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
_GPS_EPOCH = 3657 * DAY
_CDS_EPOCH = -4383 * DAY


def blank(column: pa.Array) -> Flags:
    return np.asarray(pc.is_in(pc.utf8_lower(column), _BLANKS))


def with_decimal_points(table: Table, names: list[str]) -> dict[str, pa.Array]:
    """These columns with a point as the decimal mark and a plain minus sign."""
    columns = {name: pc.replace_substring(table.columns[name], "\u2212", "-") for name in names}
    if not table.decimal_comma:
        return columns
    text = pa.concat_arrays(list(columns.values()))
    with_comma = text.filter(pc.match_substring_regex(text, r"^[-+]?\d*,\d+([eE][-+]?\d+)?$"))
    if len(with_comma) == 0:
        return columns
    could_be_thousands = pc.all(pc.match_substring_regex(with_comma, r"^[-+]?[1-9]\d{0,2},\d{3}$")).as_py()
    if could_be_thousands or pc.any(pc.match_substring(text, ".")).as_py():
        row = pc.index(text, with_comma[0]).as_py() % len(table.numbers)
        raise ReadError(
            f'{table.place} {table.numbers[row]}: the comma in "{with_comma[0]}" could mark decimals or '
            "thousands. Save the file with decimal points and no thousands separators."
        )
    return {name: pc.replace_substring(column, ",", ".") for name, column in columns.items()}


def numbers(column: pa.Array) -> Floats:
    """NaN where a cell is not a finite number."""
    readable = pc.if_else(pc.match_substring_regex(column, _NUMBER), column, "nan")
    values = np.asarray(pc.cast(readable, pa.float64()))
    return np.where(np.isfinite(values), values, np.nan)


def times(table: Table, sensor: Sensor) -> tuple[Times, Flags]:
    """Each row's time, and whether it is a readable one from 1972 to 2199."""
    if sensor.time_format == "calendar":
        text = pc.binary_join_element_wise(*(table.columns[name] for name in sensor.time), " ")
        # A workbook gives midnight as a bare date.
        midnight = pc.replace_substring_regex(text, r"^(\d{4}-\d\d-\d\d)$", r"\1T00:00:00")
        return parse_calendar(midnight if table.from_workbook else text, sensor.scale)

    columns = list(with_decimal_points(table, sensor.time).values())
    origin, origin_count, units = _counting(sensor)
    estimate = sum((numbers(column) - origin_count) * unit for column, unit in zip(columns, units, strict=False))
    valid = (origin + np.asarray(estimate) >= FIRST_LABEL + DAY) & (origin + np.asarray(estimate) < LAST_LABEL)
    for column, unit in zip(columns, units, strict=False):
        valid &= np.abs(numbers(column) - origin_count) * unit < LAST_LABEL
    parts = [
        _nanoseconds(column.filter(valid), origin_count, unit) for column, unit in zip(columns, units, strict=False)
    ]
    time = np.zeros(len(valid), np.int64)
    if sensor.time_format == "seconds":
        time[valid] = origin + parts[0]
    elif sensor.time_format == "cds":
        # The milliseconds count from midnight, and run past 86,400,000 in a leap second.
        time[valid] = from_labels(np.maximum(origin + parts[0], FIRST_LABEL), sensor.scale) + sum(parts[1:])
    else:
        time[valid] = from_labels(origin + np.sum(parts, axis=0), sensor.scale)
    return time, valid


def _counting(sensor: Sensor) -> tuple[int, int, tuple[int, ...]]:
    """An instant, the whole count at that instant, and the unit of each time column."""
    match sensor.time_format:
        case "gps":
            return _GPS_EPOCH, 0, (SECOND,) if len(sensor.time) == 1 else (7 * DAY, SECOND)
        case "cds":
            return _CDS_EPOCH, 0, (DAY, 1_000_000, 1000)
        case "jd":
            return -DAY // 2, 2_440_587, (DAY,)
        case "mjd":
            return 0, 40_587, (DAY,)
        case "seconds":
            return parse_time(sensor.epoch or "", sensor.scale), 0, (SECOND,)
    return 0, 0, (SECOND,)


def _nanoseconds(column: pa.Array, origin_count: int, unit: int) -> Integers:
    """Whole part and fraction are read apart, since one float cannot hold a date to the nanosecond."""
    if pc.any(pc.match_substring(column, "e", ignore_case=True)).as_py():
        column = pa.array([format(Decimal(text), "f") for text in column.to_pylist()])
    parts = pc.extract_regex(column, r"^(?P<sign>[-+]?)(?P<whole>\d*)\.?(?P<fraction>\d*)$")
    sign = np.where(np.asarray(pc.equal(pc.struct_field(parts, "sign"), "-")), -1, 1)
    whole = np.asarray(pc.cast(pc.utf8_lpad(pc.struct_field(parts, "whole"), 1, "0"), pa.int64()))
    fraction = pc.cast(pc.binary_join_element_wise("0.", pc.struct_field(parts, "fraction"), "0", ""), pa.float64())
    return (sign * whole - origin_count) * unit + sign * np.rint(np.asarray(fraction) * unit).astype(np.int64)

"""Read one delivered file for every sensor that the mission file finds in it."""

import fnmatch
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ingest import cells, cleaning
from ingest.sightings import by_epoch
from ingest.tables import Source, Table, open_source, positions
from spacecraft.arrays import Flags
from spacecraft.errors import ReadError
from spacecraft.mission import GpsPhase, Mission, Sensor
from spacecraft.telemetry import Series, Telemetry
from spacecraft.text import read_bytes

_TOO_MANY = 0.5
"""When more than this share of rows share a fault, it is the set-up and not the downlink."""


@dataclass(frozen=True, eq=False)
class Reading:
    telemetry: Telemetry
    """Empty for a file with no reading at all, such as a Sun sensor's in eclipse."""
    dropped: dict[str, dict[str, int]]
    """The rows left out, by sensor and then by reason."""


def sensors_in(name: str, mission: Mission) -> dict[str, Sensor]:
    """The sensors whose `files` match a file's name, in any letter case."""
    return {
        key: sensor
        for key, sensor in mission.sensors.items()
        if any(name == glob or fnmatch.fnmatchcase(name.casefold(), glob.casefold()) for glob in sensor.files)
    }


def read_file(path: Path | str, mission: Mission) -> Reading:
    """Clean measurements from a CSV file or an xlsx workbook."""
    return read_content(read_bytes(Path(path)), Path(path).name, mission)


def read_content(content: bytes, name: str, mission: Mission) -> Reading:
    sensors = sensors_in(name, mission)
    if not sensors:
        globs = ", ".join(sorted({f'"{glob}"' for sensor in mission.sensors.values() for glob in sensor.files}))
        raise ReadError(
            f"{name}: no sensor's files match this name; they are {globs}. "
            f"Set sensors.NAME.files in {mission.path.name}."
        )
    for key, sensor in sensors.items():
        if sensor.xtce or sensor.kind == "position":
            what = "binary packets" if sensor.xtce else "position sensors"
            raise ReadError(f'{name}: sensor "{key}": Sunline cannot read {what}. Give CSV, and an orbit.file.')

    source = open_source(content, name)
    telemetry, dropped = {}, {}
    for key, sensor in sensors.items():
        reader = _SensorReader(name, key, sensor, mission.path.name)
        series, repeats = cleaning.merge([reader.rows(table) for table in reader.tables(source)])
        if repeats["conflicting repeat"] > len(series) * _TOO_MANY:
            raise ReadError(
                f'{name}: sensor "{key}" has {repeats["conflicting repeat"]} readings that share a time with a '
                f"different one, so its time tags are too coarse. {reader.remedy('time')}"
            )
        if len(series):
            telemetry[key] = series
        if counts := reader.dropped + repeats:
            dropped[key] = dict(counts)
    return Reading(telemetry, dropped)


class _SensorReader:
    def __init__(self, file: str, key: str, sensor: Sensor, mission_file: str) -> None:
        self.file, self.key, self.sensor, self.mission_file = file, key, sensor, mission_file
        self.dropped: Counter[str] = Counter()

    def remedy(self, *settings: str) -> str:
        return f"Check {' and '.join(f'sensors.{self.key}.{name}' for name in settings)} in {self.mission_file}."

    def tables(self, source: Source) -> list[Table]:
        sensor = self.sensor
        settings = dict.fromkeys(sensor.time, "time") | dict.fromkeys(sensor.value_columns, "sight_lines")
        settings |= dict.fromkeys(sensor.columns, "columns")
        settings |= {column: quantity for quantity, column in sensor.housekeeping.items()}
        if tables := source.tables(list(settings)):
            return tables
        header = source.nearest_header(list(settings))
        missing = next(column for column in settings if not positions(header, column))
        shown = [name[:40] for name in header if name.strip() and name.isprintable()]
        has = ", ".join(f'"{name}"' for name in shown[:30]) + (", ..." if len(shown) > 30 else "")
        raise ReadError(
            f'{self.file}: sensor "{self.key}" wants column "{missing}"; the file has {has or "no header"}. '
            + self.remedy(settings[missing])
        )

    def rows(self, table: Table) -> Series:
        sensor = self.sensor
        if len(table.malformed) > _TOO_MANY * (len(table.malformed) + len(table.numbers)):
            raise ReadError(
                f"{table.place} {table.malformed[0]}: this line, like most, has more or fewer fields than the "
                "header. Export the file with one delimiter, and with decimal points if that is a comma."
            )
        self.dropped["malformed line"] += len(table.malformed)
        text = cells.with_decimal_points(table, sensor.value_columns)
        raw = np.column_stack([cells.numbers(column) for column in text.values()])
        blanks = np.column_stack([cells.blank(column) for column in text.values()])
        blank = blanks.sum(axis=1) >= (len(text) if sensor.kind in cleaning.SEPARATE_READINGS else 1)
        empty_row = np.all([cells.blank(column) for column in table.columns.values()], axis=0)
        self.dropped["empty row"] += int(empty_row.sum())
        self.dropped["blank"] += int(np.sum(blank & ~empty_row))

        kept = ~blank
        kept = self._drop(table, kept, np.any(np.isnan(raw) & ~blanks, axis=1), "not a number", "columns")
        zeros = np.zeros(len(raw), bool)
        zeros[kept] = cleaning.absent_zeros(raw[kept], sensor)
        self.dropped["all zero"] += int(zeros.sum())
        kept = self._drop(table, kept & ~zeros, cleaning.impossible(raw, sensor), "impossible value", "columns")
        time, valid = cells.times(table, sensor)
        kept = self._drop(table, kept, ~valid, "unreadable time", "time")
        for reason, find in (("frozen", cleaning.frozen), ("spike", cleaning.wheel_spikes)):
            rows = np.flatnonzero(kept)
            rows = rows[np.argsort(time[rows], kind="stable")]
            faulty = rows[find(raw[rows], sensor)]
            self.dropped[reason] += len(faulty)
            kept[faulty] = False

        housekeeping = {
            quantity: cells.numbers(cells.with_decimal_points(table, [column])[column])[kept]
            for quantity, column in sensor.housekeeping.items()
        }
        if isinstance(sensor, GpsPhase):
            series, unusable = by_epoch(time[kept], raw[kept], sensor)
            self.dropped["no sight line"] += unusable
            return series
        return Series(time[kept], cleaning.internal_values(raw[kept], sensor), housekeeping)

    def _drop(self, table: Table, kept: Flags, faulty: Flags, reason: str, setting: str) -> Flags:
        rows = np.flatnonzero(kept & faulty)
        if len(rows) > _TOO_MANY * kept.sum():
            shown = ", ".join(f'"{str(table.columns[name][rows[0]])[:40]}"' for name in getattr(self.sensor, setting))
            raise ReadError(
                f'{table.place} {table.numbers[rows[0]]}: sensor "{self.key}": {reason} in {shown}, as in '
                f"{len(rows)} of {kept.sum()} rows. {self._advice(setting)}"
            )
        self.dropped[reason] += len(rows)
        return kept & ~faulty

    def _advice(self, setting: str) -> str:
        if setting == "columns":
            return self.remedy("columns", "unit") if self.sensor.unit else self.remedy("columns")
        form = "Times must fall from 1972 to 2199."
        if self.sensor.time_format == "calendar":
            form = "A calendar time begins with the year, as in 2024-03-01T12:00:00, and has a zone only in UTC."
        return f"{form} {self.remedy('time', 'time_format')}"

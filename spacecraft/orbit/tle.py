"""Two-line element sets, propagated with SGP4."""

import re
from dataclasses import dataclass

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

from spacecraft.arrays import Times, Vectors
from spacecraft.errors import RangeError, ReadError
from spacecraft.frames import states_in_gcrf
from spacecraft.timescales import DAY, JD_OF_1970, format_utc, from_labels

OLD_AFTER_DAYS = 7.0
"""A week of drag in low orbit moves a spacecraft by tens of kilometres, and the field by a degree."""

_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[-+ ][ \d]{5}[-+ ]\d"
_LAYOUT = {
    "1": re.compile(rf"1 .{{15}} \d\d[ \d]{{3}}\.\d{{8}} [-+ 0]\.\d{{8}} {_POWER} {_POWER} . [ \d]{{4}}\d"),
    "2": re.compile(rf"2 .{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d"),
}


@dataclass(frozen=True)
class Tle:
    lines: tuple[str, str]
    epoch: int
    warnings: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        return "\n".join(self.lines)

    def states(self, time: Times) -> tuple[Vectors, Vectors]:
        model = Satrec.twoline2rv(*self.lines)
        days = model.jdsatepochF + (time - self.epoch) / DAY
        faults, position_km, velocity_km_s = model.sgp4_array(np.full(len(time), model.jdsatepoch), days)
        if faults.any():
            row = np.flatnonzero(faults)[0]
            raise RangeError(
                f"The TLE of {format_utc(self.epoch)} cannot be carried to {format_utc(time[row])}: "
                f"{SGP4_ERRORS[faults[row]]}. Add a TLE from nearer that date to the orbit file."
            )
        return states_in_gcrf("TEME", time, 1e3 * position_km, 1e3 * velocity_km_s)


@dataclass(frozen=True)
class TleFile:
    name: str
    sets: tuple[Tle, ...]

    def covering(self, start: int, stop: int) -> Tle:
        """The set whose epoch is nearest the middle of the pass; of equals, the last in the file."""
        middle = (int(start) + int(stop)) // 2
        nearest = min(reversed(self.sets), key=lambda tle: abs(tle.epoch - middle))
        age = abs(nearest.epoch - middle) / DAY
        if age <= OLD_AFTER_DAYS:
            return nearest
        warning = (
            f"{self.name}: the nearest TLE, of {format_utc(nearest.epoch)}, is {age:.0f} days from this pass, "
            "so the reference field and LVLH may be off by degrees. Add a TLE from nearer the date."
        )
        return Tle(nearest.lines, nearest.epoch, (warning,))


def is_tle(text: str) -> bool:
    return re.search(r"^\s*[12] +\w{1,6} .{40}", text, re.MULTILINE) is not None


def parse_tles(text: str, name: str) -> TleFile:
    """Any number of sets of one object. Lines that do not begin "1 " or "2 " are names or comments."""
    stripped = (line.strip() for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line[:2] in ("1 ", "2 ")]
    for index, (number, line) in enumerate(lines):
        _check_line(line, "12"[index % 2], f"{name}, line {number}")
    if len(lines) % 2 or not lines:
        raise ReadError(f"{name}: the last TLE lacks its line 2. Fetch the file again.")
    objects = sorted({line[2:7].strip().lstrip("0") for _, line in lines})
    if len(objects) > 1:
        listed = ", ".join(objects[:5])
        raise ReadError(f"{name}: the TLEs are of several objects ({listed}). Keep only this spacecraft's.")
    pairs = [(first, second) for (_, first), (_, second) in zip(lines[::2], lines[1::2], strict=True)]
    models = [Satrec.twoline2rv(*pair) for pair in pairs]
    labels = [round(model.jdsatepoch - JD_OF_1970) * DAY + round(model.jdsatepochF * DAY) for model in models]
    return TleFile(name, tuple(map(Tle, pairs, from_labels(np.array(labels)).tolist())))


def _check_line(line: str, expected: str, place: str) -> None:
    if line[0] != expected:
        raise ReadError(f"{place}: line {expected} of a TLE should come here. Restore the missing line.")
    if not _LAYOUT[expected].fullmatch(line):
        raise ReadError(f"{place}: the fields are not in a TLE's 69 columns. Copy it again with its spaces.")
    if compute_checksum(line) != int(line[68]):
        raise ReadError(f"{place}: the checksum is wrong, so a digit has changed. Fetch the TLE again.")

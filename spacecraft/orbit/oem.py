"""CCSDS Orbit Ephemeris Messages in keyword-value form."""

import re
from dataclasses import dataclass, field
from typing import cast, get_args

import numpy as np

from spacecraft.arrays import Times
from spacecraft.errors import ReadError
from spacecraft.frames import Frame, states_in_gcrf
from spacecraft.orbit.ephemeris import Ephemeris, Segment
from spacecraft.sun import EARTH_RADIUS
from spacecraft.timescales import Scale, parse_calendar

_FRAMES: dict[str, Frame] = {"GCRF": "GCRF", "ICRF": "GCRF", "EME2000": "EME2000", "TEME": "TEME", "ITRF": "ITRF"}


@dataclass
class _Block:
    """A segment's text: its metadata, and its state lines by line number."""

    place: str
    keys: dict[str, str] = field(default_factory=dict)
    rows: dict[int, list[str]] = field(default_factory=dict)

    def value(self, key: str) -> str:
        if key not in self.keys:
            raise ReadError(f"{self.place}: the metadata lack {key}. Add it between META_START and META_STOP.")
        return self.keys[key].upper()


def is_oem(text: str) -> bool:
    return re.search(r"^\s*CCSDS_OEM_VERS\s*=", text, re.MULTILINE) is not None


def parse_oem(text: str, name: str) -> Ephemeris:
    blocks: list[_Block] = []
    section = "header"
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        if not line or line.startswith("COMMENT"):
            continue
        if line == "META_START":
            blocks.append(_Block(f"{name}, line {number}"))
        if line in ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP"):
            section = line if blocks else section
        elif section == "META_START":
            key, _, value = line.partition("=")
            blocks[-1].keys[key.strip()] = value.strip()
        elif section == "META_STOP":
            blocks[-1].rows[number] = line.split()
    if not blocks:
        raise ReadError(f"{name}: the OEM has no META_START, so no states. Export it again.")
    return Ephemeris(name, tuple(_segment(block, name) for block in blocks))


def _segment(block: _Block, name: str) -> Segment:
    centre, scale = block.value("CENTER_NAME"), cast(Scale, block.value("TIME_SYSTEM"))
    frame = _FRAMES.get(re.sub(r"^ITRF[-\d]*$", "ITRF", block.value("REF_FRAME")))
    if centre != "EARTH":
        raise ReadError(f"{block.place}: the orbit is about {centre}. Sunline needs one about the Earth.")
    if frame is None:
        known = ", ".join(_FRAMES)
        raise ReadError(f"{block.place}: REF_FRAME {block.value('REF_FRAME')} is unknown. Export in {known}.")
    if scale not in get_args(Scale):
        raise ReadError(f"{block.place}: TIME_SYSTEM {scale} is unknown. Export in UTC, TAI, GPS or TT.")
    if len(block.rows) < 2:
        raise ReadError(f"{block.place}: the segment has fewer than two states. Export a longer span.")

    numbers = list(block.rows)
    time, valid = parse_calendar([row[0] for row in block.rows.values()], scale)
    states = 1e3 * np.array([_state(row) for row in block.rows.values()])
    for wrong, fault in (
        (~valid | ~np.isfinite(states).all(axis=1), "this is not a time followed by six or nine numbers"),
        (np.append(False, np.diff(time) <= 0), "this time is not after the one before"),
        (np.linalg.norm(states[:, :3], axis=1) < 0.99 * EARTH_RADIUS, "this position, in km, is inside the Earth"),
    ):
        if wrong.any():
            raise ReadError(f"{name}, line {numbers[np.argmax(wrong)]}: {fault}. Mend the line or export again.")
    position, velocity = states_in_gcrf(frame, time, states[:, :3], states[:, 3:])
    return Segment(time, position, velocity, *_useable(block, scale, time))


def _state(row: list[str]) -> list[float]:
    try:
        return [float(word) for word in row[1:7]] if len(row) in (7, 10) else [np.nan] * 6
    except ValueError:
        return [np.nan] * 6


def _useable(block: _Block, scale: Scale, time: Times) -> tuple[int, int]:
    limits = time[[0, -1]]
    for end, key in enumerate(("USEABLE_START_TIME", "USEABLE_STOP_TIME")):
        if key in block.keys:
            stated, valid = parse_calendar([block.keys[key]], scale)
            if not valid[0]:
                raise ReadError(f"{block.place}: {key} is not a time. Write it as 2024-03-01T12:00:00.")
            limits[end] = np.clip(stated[0], time[0], time[-1])
    return int(limits[0]), int(limits[1])

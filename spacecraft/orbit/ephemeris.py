"""An orbit given as a table of states."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BPoly

from spacecraft.arrays import SECOND, Times, Vectors
from spacecraft.dynamics import EARTH_GM
from spacecraft.errors import RangeError
from spacecraft.timescales import format_utc

FARTHEST = 2e9
"""m: beyond this the Sun, not the Earth, holds a spacecraft."""

_COARSE_STEP = np.radians(45.0)
"""Of orbit between two states. Up to here the interpolation is good to a few hundred metres."""


@dataclass(frozen=True, eq=False)
class Segment:
    """States in GCRF with no manoeuvre between them, to be used from start to stop."""

    time: Times
    position: Vectors
    velocity: Vectors
    start: int
    stop: int

    def rows_around(self, start: int, stop: int) -> slice:
        first = np.clip(np.searchsorted(self.time, start, side="right") - 1, 0, len(self.time) - 2)
        return slice(int(first), int(max(np.searchsorted(self.time, stop), first + 1)) + 1)

    def cut_to(self, start: int, stop: int) -> "Segment":
        """Only the states that this span needs, so that adding others to the file changes no run."""
        rows = self.rows_around(start, stop)
        time = self.time[rows]
        limits = max(self.start, int(time[0])), min(self.stop, int(time[-1]))
        return Segment(time, self.position[rows], self.velocity[rows], *limits)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.time.tobytes() + self.position.tobytes() + self.velocity.tobytes()).hexdigest()

    def interpolate(self, time: Times) -> tuple[Vectors, Vectors]:
        """A quintic through the two nearest states, with the acceleration of a point-mass Earth."""
        rows = self.rows_around(time.min(), time.max())
        knots, r, v = (self.time[rows] - self.time[0]) / SECOND, self.position[rows], self.velocity[rows]
        a = -EARTH_GM * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
        h = np.diff(knots)[:, None]
        leaving = [r[:-1], r[:-1] + h * v[:-1] / 5, r[:-1] + 2 * h * v[:-1] / 5 + h**2 * a[:-1] / 20]
        arriving = [r[1:] - 2 * h * v[1:] / 5 + h**2 * a[1:] / 20, r[1:] - h * v[1:] / 5, r[1:]]
        curve, seconds = BPoly(np.array(leaving + arriving), knots), (time - self.time[0]) / SECOND
        return curve(seconds), curve(seconds, 1)

    def longest_step(self) -> float:
        """The largest angle of orbit between two states, rad."""
        rate = np.linalg.norm(self.velocity, axis=1) / np.linalg.norm(self.position, axis=1)
        return float(np.max(np.diff(self.time) / SECOND * np.maximum(rate[1:], rate[:-1])))


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """Segments in the order of their file: where they overlap, the later one holds."""

    name: str
    segments: tuple[Segment, ...]
    warnings: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        return "\n".join(
            f"Ephemeris from {format_utc(part.start)} to {format_utc(part.stop)}, digest {part.digest[:16]}"
            for part in self.segments
        )

    def covering(self, start: int, stop: int) -> "Ephemeris":
        self.states(np.array([start, stop]))
        parts = tuple(part.cut_to(start, stop) for part in self.segments if part.start <= stop and part.stop >= start)
        step = max(part.longest_step() for part in parts)
        warning = (
            f"{self.name}: the states are up to {np.degrees(step):.0f}° of orbit apart, so positions between "
            "them may be off by kilometres. Export the ephemeris with a shorter step."
        )
        return Ephemeris(self.name, parts, (warning,) if step > _COARSE_STEP else ())

    def states(self, time: Times) -> tuple[Vectors, Vectors]:
        position, velocity = np.full((2, len(time), 3), np.nan)
        for part in self.segments:
            inside = (time >= part.start) & (time <= part.stop)
            if inside.any():
                position[inside], velocity[inside] = part.interpolate(time[inside])
        missing = np.isnan(position[:, 0])
        if missing.any():
            spans = ", ".join(f"{format_utc(part.start)} to {format_utc(part.stop)}" for part in self.segments)
            raise RangeError(
                f"{self.name} covers {spans}, and {format_utc(time[missing][0])} is outside that. "
                "Give an ephemeris that spans the pass."
            )
        return position, velocity

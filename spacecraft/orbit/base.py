"""What the rest of Sunline needs from an orbit, whatever its source."""

from typing import Protocol

from spacecraft.arrays import Times, Vectors


class Orbit(Protocol):
    """The spacecraft's path through one pass."""

    @property
    def description(self) -> str:
        """Text that changes whenever the path does: a run keeps it as provenance."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the path over this pass."""

    def states(self, time: Times) -> tuple[Vectors, Vectors]:
        """Position (m) and velocity (m/s) in GCRF."""


class OrbitSource(Protocol):
    """An orbit file, which may cover many passes."""

    def covering(self, start: int, stop: int) -> Orbit:
        """The best orbit for a pass from start to stop."""

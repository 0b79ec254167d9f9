"""Orbit files, told apart by their content."""

from pathlib import Path

from spacecraft.errors import ReadError
from spacecraft.orbit.base import Orbit, OrbitSource
from spacecraft.orbit.oem import is_oem, parse_oem
from spacecraft.orbit.tle import is_tle, parse_tles
from spacecraft.text import decode, read_bytes

__all__ = ["Orbit", "OrbitSource", "load_orbit", "parse_orbit"]


def load_orbit(path: Path | str) -> OrbitSource:
    """Read a file of TLEs, or an OEM in keyword-value form."""
    return parse_orbit(read_bytes(Path(path)), Path(path).name)


def parse_orbit(content: bytes, name: str) -> OrbitSource:
    text = decode(content, name)
    if is_oem(text):
        return parse_oem(text, name)
    if is_tle(text):
        return parse_tles(text, name)
    raise ReadError(f"{name}: this is neither TLEs nor an OEM in keyword-value form. Set orbit.file to one.")

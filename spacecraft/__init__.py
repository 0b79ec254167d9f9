"""The ground floor: mission description, shared types, time, frames, orbit, field, Sun and dynamics."""

from spacecraft.calibrations import MagnetometerCalibration
from spacecraft.errors import (
    EstimationError,
    MissionError,
    RangeError,
    ReadError,
    SunlineError,
    UsageError,
    WorkspaceError,
)
from spacecraft.mission import Mission, load_mission
from spacecraft.orbit import Orbit, load_orbit
from spacecraft.results import Estimate, Event, History, Parameter, Residuals
from spacecraft.site import Site
from spacecraft.telemetry import Series, Telemetry
from spacecraft.timescales import parse_time, to_utc

__all__ = [
    "Estimate",
    "EstimationError",
    "Event",
    "History",
    "MagnetometerCalibration",
    "Mission",
    "MissionError",
    "Orbit",
    "Parameter",
    "RangeError",
    "ReadError",
    "Residuals",
    "Series",
    "Site",
    "SunlineError",
    "Telemetry",
    "UsageError",
    "WorkspaceError",
    "load_mission",
    "load_orbit",
    "parse_time",
    "to_utc",
]

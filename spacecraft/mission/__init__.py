"""The mission file: what the spacecraft is, and where its telemetry is found."""

from spacecraft.mission.base import Sensor
from spacecraft.mission.loading import load_mission
from spacecraft.mission.model import Mission, PassRule
from spacecraft.mission.sensors import GpsPhase, Gyro, Magnetometer, Position, QuaternionSensor, SlitSunSensor, SunCells
from spacecraft.mission.settings import EstimatorName, Settings

__all__ = [
    "EstimatorName",
    "GpsPhase",
    "Gyro",
    "Magnetometer",
    "Mission",
    "PassRule",
    "Position",
    "QuaternionSensor",
    "Sensor",
    "Settings",
    "SlitSunSensor",
    "SunCells",
    "load_mission",
]

"""The mission file: what the spacecraft is, and where its telemetry is found."""

from spacecraft.mission.loading import load_mission
from spacecraft.mission.model import EstimatorName, Mission, PassRule, Settings
from spacecraft.mission.sensors import Gyro, Magnetometer, QuaternionSensor, Sensor, SlitSunSensor

__all__ = [
    "EstimatorName",
    "Gyro",
    "Magnetometer",
    "Mission",
    "PassRule",
    "QuaternionSensor",
    "Sensor",
    "Settings",
    "SlitSunSensor",
    "load_mission",
]

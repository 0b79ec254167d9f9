"""Simulated sensors, each a `[sensors.NAME]` table of a scenario file."""

from typing import Annotated

from pydantic import Field

from ingest.simulator.sensors.attitude import QuaternionSensor
from ingest.simulator.sensors.gps import GpsPhase, Position
from ingest.simulator.sensors.sunlight import SlitSunSensor, SunCells, SunSensor
from ingest.simulator.sensors.triads import Accelerometer, Gyro, Magnetometer, Torque, Wheel

AnySensor = Annotated[
    Magnetometer
    | SunSensor
    | SlitSunSensor
    | SunCells
    | Gyro
    | QuaternionSensor
    | GpsPhase
    | Accelerometer
    | Wheel
    | Torque
    | Position,
    Field(discriminator="kind"),
]

"""Sensor calibration, as functions of measurements and an orbit."""

from calibration.allan import gyro_noise
from calibration.magnetometer import calibrate_magnetometer

__all__ = ["calibrate_magnetometer", "gyro_noise"]

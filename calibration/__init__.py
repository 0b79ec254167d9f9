"""Sensor calibration, as functions of measurements and an orbit."""

from calibration.magnetometer import calibrate_magnetometer

__all__ = ["calibrate_magnetometer"]

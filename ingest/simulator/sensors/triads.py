"""Sensors that read a vector along three axes of their own."""

from typing import ClassVar, Literal

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ingest.simulator.chance import Dice
from ingest.simulator.sensors.base import Keys, Metered, View, over, rounded
from ingest.simulator.tables import NONE, Correlation, Vector
from spacecraft.arrays import SECOND, Floats, Times
from spacecraft.mission import sensors as described
from spacecraft.mission.base import NotNegative


class Triad(Metered):
    LETTER: ClassVar[str]

    @property
    def columns(self) -> list[str]:
        return [self.LETTER + axis for axis in "xyz"]

    def gains(self, dice: Dice) -> Floats:
        """Scale and skew. A turn of all three axes is the misalignment."""
        error = dice.normal("scale", self.scale_sigma, 3, 3)
        return (error + error.T) / 2


class Magnetometer(Triad):
    UNITS: ClassVar = described.Magnetometer.UNITS
    LETTER: ClassVar = "b"
    PRINCIPAL: ClassVar = ("scale", "bias", "noise")

    kind: Literal["magnetometer"]
    field_error_nt: NotNegative = 0.0
    field_error_time_s: Correlation = 300.0
    """These two describe how the field differs from IGRF, as a Gauss-Markov vector in GCRF."""

    def stated(self) -> Keys:
        keys = super().stated()
        return keys | {"mounting_sigma_deg": keys["mounting_sigma_deg"] or 0}

    def measure(self, whole: View, dice: Dice) -> tuple[Times, Floats]:
        seconds = whole.flight.seconds
        error = dice.markov("field", self.field_error_nt, self.field_error_time_s, seconds(whole.time)[-1])
        field = over(whole, lambda view: view.seen(view.around.field + error.at(seconds(view.time))))
        return whole.time, self.spoiled(field, whole, dice)


class Gyro(Triad):
    UNITS: ClassVar = described.Gyro.UNITS
    LETTER: ClassVar = "w"
    PRINCIPAL: ClassVar = ("walk", "bias", "noise")

    kind: Literal["gyro"]

    def stated(self) -> Keys:
        walk = self.factor * np.hypot(self.walk, self.drift * np.sqrt(2 / self.drift_time_s))
        return super().stated() | {"bias_walk": rounded(walk)}

    def ideal(self, view: View) -> Floats:
        return view.rate


class Accelerometer(Triad):
    UNITS: ClassVar = described.Accelerometer.UNITS
    LETTER: ClassVar = "a"

    kind: Literal["accelerometer"]
    lever_m: Vector = NONE
    """From the pivot, in body axes."""

    def measure(self, whole: View, dice: Dice) -> tuple[Times, Floats]:
        flight = whole.flight
        quickening = np.gradient(flight.rate, flight.seconds(flight.time[1:2])[0], axis=0)
        swing = np.cross(quickening, self.lever_m) + np.cross(flight.rate, np.cross(flight.rate, self.lever_m))
        force = over(
            whole, lambda view: flight.between(swing, view.time) @ view.to_body - view.seen(view.around.gravity)
        )
        return whole.time, self.spoiled(force, whole, dice)


class Wheel(Triad):
    UNITS: ClassVar = described.Wheel.UNITS
    LETTER: ClassVar = "h"
    PRINCIPAL: ClassVar = ()

    kind: Literal["wheel"]

    def ideal(self, view: View) -> Floats:
        return view.flight.between(view.flight.wheel, view.time) @ view.to_body


class Torque(Triad):
    """What the thrusters and torquers gave, as the mean over the interval around each sample."""

    UNITS: ClassVar = described.Torque.UNITS
    LETTER: ClassVar = "t"

    kind: Literal["torque"]

    def measure(self, whole: View, dice: Dice) -> tuple[Times, Floats]:
        flight, half = whole.flight, round(self.interval_s * SECOND / 2)
        if 2 * half <= flight.time[1] - flight.time[0]:
            torque = flight.between(flight.torque, whole.time)
        else:
            impulse = cumulative_trapezoid(flight.torque, flight.seconds(flight.time), axis=0, initial=0)
            early, late = (np.clip(whole.time + shift, flight.time[0], flight.time[-1]) for shift in (-half, half))
            torque = (flight.between(impulse, late) - flight.between(impulse, early)) * (SECOND / (late - early))[
                :, None
            ]
        return whole.time, self.spoiled(torque @ whole.to_body, whole, dice)

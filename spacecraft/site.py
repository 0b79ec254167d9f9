"""A fixed place on the Earth, which stands in for the orbit on a test bench."""

from dataclasses import dataclass

import erfa
import numpy as np

from spacecraft.arrays import Floats, Times, Vectors
from spacecraft.frames import lvlh_to_gcrf, states_in_gcrf, to_gcrf
from spacecraft.orbit import Orbit


@dataclass(frozen=True)
class Site:
    """An `Orbit` that turns with the Earth. The coordinates are geodetic, on WGS 84."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    @property
    def description(self) -> str:
        return f"Site at latitude {self.latitude_deg}°, longitude {self.longitude_deg}°, height {self.height_m} m"

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    def states(self, time: Times) -> tuple[Vectors, Vectors]:
        fixed = erfa.gd2gc(erfa.WGS84, np.radians(self.longitude_deg), np.radians(self.latitude_deg), self.height_m)
        return states_in_gcrf("ITRF", time, np.tile(fixed, (len(time), 1)), np.zeros((len(time), 3)))

    def level_to_gcrf(self, time: Times) -> Floats:
        """The matrices that take north, east and down into GCRF. Down is the ellipsoid's normal."""
        latitude, longitude = np.radians([self.latitude_deg, self.longitude_deg])
        down, east = -erfa.s2c(longitude, latitude), np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        return to_gcrf("ITRF", time) @ np.column_stack([np.cross(east, down), east, down])

    @property
    def gravity(self) -> float:
        """Normal gravity in m/s², by Somigliana's formula with the free-air gradient."""
        square = np.sin(np.radians(self.latitude_deg)) ** 2
        at_sea = 9.7803253359 * (1 + 0.00193185265241 * square) / np.sqrt(1 - 0.00669437999013 * square)
        return float(at_sea - 3.086e-6 * self.height_m)


def local_frame(orbit: Orbit, time: Times) -> Floats:
    """Into GCRF from the frame of roll, pitch and yaw: LVLH, or north, east and down at a site."""
    return orbit.level_to_gcrf(time) if isinstance(orbit, Site) else lvlh_to_gcrf(*orbit.states(time))

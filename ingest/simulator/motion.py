"""The true motion of a simulated spacecraft."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from spacecraft.algebra import (
    ZERO,
    matrix_of,
    norm,
    put_quaternion,
    put_vector,
    quaternion_of,
    symmetric_inverse,
    vector_at,
)
from spacecraft.arrays import SECOND, Floats, Quaternions, Times, Vectors
from spacecraft.compiler import compiled
from spacecraft.dynamics import EARTH_GM, Body, between, body_momentum, body_rate, forcing_of, rigid_body_step
from spacecraft.sun import EARTH_RADIUS
from spacecraft.timescales import DAY, to_utc

_TURN_PER_STEP = 0.05
_DAYS_FROM_SGP4_EPOCH_TO_1970 = 7306


@dataclass(frozen=True, eq=False)
class Truth:
    time: Times
    quaternion: Quaternions
    rate: Vectors
    wheel: Vectors
    position: Vectors
    velocity: Vectors


def make_tle(
    epoch: int, perigee_km: float, eccentricity: float, inclination_deg: float, angles: tuple[float, float, float]
) -> str:
    """A drag-free TLE. The angles are the node, the argument of perigee and the mean anomaly, in radians."""
    days = to_utc(np.array([epoch])).astype(np.int64)[0] / DAY + _DAYS_FROM_SGP4_EPOCH_TO_1970
    axis = (EARTH_RADIUS + 1e3 * perigee_km) / (1 - eccentricity)
    per_minute = 60 * np.sqrt(EARTH_GM / axis**3)
    node, perigee, anomaly = np.mod(angles, 2 * np.pi)
    model = Satrec()
    inclination = np.radians(inclination_deg)
    model.sgp4init(WGS72, "i", 99999, days, 0, 0, 0, eccentricity, perigee, inclination, anomaly, per_minute, node)
    return "\n".join(export_tle(model)) + "\n"


def markov(rng: np.random.Generator, time: Times, sigma: float, correlation_seconds: float) -> Vectors:
    """A stationary first-order Gauss-Markov vector, drawn each second and interpolated."""
    seconds = (time - time[0]) / SECOND
    keep, shocks = np.exp(-1 / correlation_seconds), rng.normal(0, sigma, (int(seconds[-1]) + 2, 3))
    shocks[1:] *= np.sqrt(1 - keep**2)
    values = lfilter([1.0], [1.0, -keep], shocks, axis=0)
    return np.column_stack([np.interp(seconds, np.arange(len(values)), axis) for axis in values.T])


@compiled
def integrate(
    inertia: Floats, dipole: Floats, seconds: Floats, forcing: Floats, attitude: Floats, rate: Floats
) -> None:
    """Fill in attitude and rate from their first rows. A row of `forcing` is a `Forcing`'s four vectors."""
    body = Body(matrix_of(inertia), symmetric_inverse(matrix_of(inertia)), vector_at(dipole, 0))
    q, momentum = (quaternion_of(attitude[0]), body_momentum(body, vector_at(rate[0], 0), vector_at(forcing[0], 6)))
    for k in range(1, len(seconds)):
        start, end = forcing_of(forcing[k - 1]), forcing_of(forcing[k])
        duration = seconds[k] - seconds[k - 1]
        steps = int(norm(body_rate(body, momentum, ZERO)) * duration / _TURN_PER_STEP) + 1
        for step in range(steps):
            first, last = between(start, end, step / steps), between(start, end, (step + 1) / steps)
            q, momentum = rigid_body_step(body, q, momentum, first, last, duration / steps)
        put_quaternion(attitude[k], q)
        put_vector(rate[k], 0, body_rate(body, momentum, end.wheel))

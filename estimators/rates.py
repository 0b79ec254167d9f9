"""First guesses at the body rate, from whichever sensors there are."""

from typing import NamedTuple

import numpy as np

from estimators.kernels.types import QUATERNION
from estimators.observations import Channel, Observations
from spacecraft.arrays import Floats
from spacecraft.rotations import directions, turns_between

_PAIRS = 30
_ORBIT_RATE = 0.0011


class RateGuess(NamedTuple):
    value: Floats
    sigma: float


def rate_guesses(observations: Observations, anchor: int) -> list[RateGuess]:
    """Guesses for the anchor epoch, wide enough together to hold the truth."""
    now = observations.timeline.seconds[anchor]
    guesses: list[RateGuess] = []
    for gyro in observations.gyros:
        nearest = np.argsort(np.abs(gyro.seconds - now))[:3]
        rate = np.median(gyro.measured[nearest], axis=0)
        guesses.append(RateGuess(rate, 0.02 + 0.1 * float(np.linalg.norm(rate))))
        if abs(gyro.seconds[nearest[0]] - now) <= 3 * gyro.interval:
            return guesses[-1:]

    guesses += [RateGuess(np.zeros(3), 2 * _ORBIT_RATE), RateGuess(np.zeros(3), 20 * _ORBIT_RATE)]
    for channel in observations.attitude_channels:
        for rate in _seen_by(channel):
            speed = float(np.linalg.norm(rate))
            if speed > _ORBIT_RATE and all(np.linalg.norm(rate - known.value) > 0.1 * speed for known in guesses):
                guesses.append(RateGuess(rate, _ORBIT_RATE + (0.1 if speed * channel.interval > 1 else 0.3) * speed))
    return guesses


def _seen_by(channel: Channel) -> list[Floats]:
    if len(channel.seconds) < 2:
        return []
    if channel.sensor.kind == "sun_slit":
        spin = 2 * np.pi / np.median(np.diff(channel.seconds[:_PAIRS])) * channel.sensor.to_body[:, 2]
        return [spin, -spin]
    if channel.kind == QUATERNION:
        first = channel.measured[:6]
        return [np.median(turns_between(first[:-1], first[1:]) / np.diff(channel.seconds[:6])[:, None], axis=0)]
    return [_cone_rate(channel, lag) for lag in (1, 6) if len(channel.seconds) > lag + 3]


def _cone_rate(channel: Channel, lag: int) -> Floats:
    """The steady spin that would sweep a fixed direction round the cone that the sensor saw."""
    count = _PAIRS + lag
    tips, seconds = directions(channel.measured[:count]), channel.seconds[:count]
    before, after = tips[:-lag], tips[lag:]
    axis = np.linalg.svd(after - before, full_matrices=False)[2][-1]
    sine = np.cross(after, before) @ axis
    cosine = np.sum(before * after, axis=1) - (before @ axis) * (after @ axis)
    return axis * np.median(np.arctan2(sine, cosine) / (seconds[lag:] - seconds[:-lag]))

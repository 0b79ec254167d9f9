"""Judge a solution: find every span that should not be trusted, and say why."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, uniform_filter1d

from estimators.kalman import Solution, chi_squares
from estimators.kernels.types import GYRO
from estimators.layout import noise_name
from estimators.observations import Channel, in_use
from spacecraft.arrays import Flags, Floats
from spacecraft.robust import robust_sigma
from spacecraft.rotations import turns_between

LARGEST_SIGMA_DEG = 5.0
"""Beyond this an axis counts as unobserved, and a linear covariance no longer describes the error."""
WINDOW = 15
"""Samples of one sensor that are judged together."""
LARGEST_MISFIT = 6.0
"""Mean square residual in a window over the expected one."""
LARGEST_NOISE_RATIO = 3.0
LARGEST_NOISE_DEG = 8.0
FIELD_MODEL_NOISE = 0.01
"""Of the field's strength: what IGRF's own errors may add to a magnetometer's stated noise."""
LARGEST_STRENGTH_MISFIT = 0.1
RIVAL_MARGIN = 25.0
"""In twice the log-likelihood. A different solution that comes this near cannot be ruled out."""
LARGEST_WANDER = 5e-4
"""rad/√s of turning that no torque explains: a degree in twenty minutes."""
GYRO_SCALE_WANDER = 0.1
"""√s: the wander for each rad/s of rate that a gyro's scale error of 2 % can make."""
FEWEST_EPOCHS = 3
LONGEST_REJECTION = 3
"""More rejections than this in a row are no chance."""

UNSETTLED = "The solution did not settle, so the model does not describe this motion."


class Doubt(NamedTuple):
    epochs: Flags
    reason: str


def doubts(solution: Solution, channels: Sequence[Channel], rivals: Sequence[Solution]) -> list[Doubt]:
    everywhere = np.ones(len(solution.states), bool)
    found = [Doubt(everywhere, reason) for channel in channels for reason in _faults(solution, channel)]
    if not solution.converged:
        found.append(Doubt(everywhere, UNSETTLED))
    if len(solution.layout.observations.reported) < FEWEST_EPOCHS:
        found.append(Doubt(everywhere, "The pass has too few samples to check against each other. Check their times."))
    found += [Doubt(everywhere, reason) for reason in _contradictions(solution, channels)]
    if solution.levels["attitude_noise_rad_sqrt_s"] > LARGEST_WANDER:
        reason = (
            "With only one direction in view the attitude rests on the model of the motion, and that does not fit. "
            "Check the orbit, the inertia and the signs of the sensors' axes, or look for an unreported manoeuvre."
        )
        found.append(Doubt(~_in_full_view(solution, channels), reason))

    sigma_deg = np.degrees(np.sqrt(np.linalg.eigvalsh(solution.covariance)[:, -1]))
    reason = f"The sensors do not fix the attitude about every axis to within {LARGEST_SIGMA_DEG:g}°."
    found.append(Doubt(sigma_deg > LARGEST_SIGMA_DEG, reason))
    for rival in rivals:
        if rival.surprise < solution.surprise + RIVAL_MARGIN:
            apart_deg = np.degrees(np.linalg.norm(turns_between(solution.states[:, :4], rival.states[:, :4]), axis=1))
            reason = f"A second solution, up to {apart_deg.max():.0f}° away, fits about as well."
            found.append(Doubt(apart_deg > 5 * sigma_deg, reason))

    chi_square = chi_squares(*solution.residuals())
    for channel in channels:
        reason = f'The readings of "{channel.name}" disagree with the solution: a sensor fault or an unreported torque.'
        found.append(Doubt(_disagreeing(solution, channel, chi_square[channel.rows]), reason))
    return [doubt for doubt in found if doubt.epochs.any()]


def _contradictions(solution: Solution, channels: Sequence[Channel]) -> Iterator[str]:
    """Learned noise can explain anything away, even an attitude that does not turn as a gyro says it does."""
    levels = solution.levels
    wander = np.hypot(levels["attitude_noise_rad_sqrt_s"], levels["phase_noise_rad_sqrt_s"])
    for gyro in (channel for channel in channels if channel.kind == GYRO):
        speed = np.sqrt(np.mean(np.sum(solution.states[:, 4:7] ** 2, axis=1)))
        if wander > LARGEST_WANDER + GYRO_SCALE_WANDER * speed + levels[noise_name(gyro)] * np.sqrt(gyro.interval):
            yield (
                f'The attitude sensors do not turn as "{gyro.name}" says. '
                "Look for a frozen sensor, and check the units, mountings and time scales."
            )


def _in_full_view(solution: Solution, channels: Sequence[Channel]) -> Flags:
    """The epochs with a quaternion in use, or both the field and the Sun."""
    time = solution.layout.observations.time

    def any_in_use(*kinds: str) -> Flags:
        used = np.zeros(len(time), bool)
        for channel in channels:
            if channel.sensor.kind in kinds:
                used |= in_use(time, solution.accepted(channel))
        return used

    return any_in_use("quaternion") | (any_in_use("magnetometer") & any_in_use("sun", "sun_slit"))


def _faults(solution: Solution, channel: Channel) -> Iterator[str]:
    """What is wrong with a sensor over the whole pass."""
    noise, stated = solution.levels[noise_name(channel)], channel.sensor.sigma
    check = "Check its unit, columns, mounting and time scale, and the orbit."
    if channel.sensor.kind == "magnetometer":
        stated = stated and max(stated, FIELD_MODEL_NOISE * channel.size)
        measured, expected = (np.linalg.norm(field, axis=1) for field in (channel.measured, channel.reference))
        if (misfit := robust_sigma(measured / expected - 1)) > LARGEST_STRENGTH_MISFIT:
            yield f'The field strength from "{channel.name}" differs from IGRF by {misfit:.0%}. {check}'
    if stated and noise > LARGEST_NOISE_RATIO * stated:
        times = noise / (channel.sensor.sigma or stated)
        yield f'The residuals of "{channel.name}" are {times:.0f} times its stated noise. {check}'
    elif not stated and channel.unit != "rad/s" and np.degrees(noise / channel.size) > LARGEST_NOISE_DEG:
        yield f'The residuals of "{channel.name}" are {np.degrees(noise / channel.size):.0f}°. {check}'


def _disagreeing(solution: Solution, channel: Channel, chi_square: Floats) -> Flags:
    """The epochs near which a sensor is mostly rejected, or its residuals stay large. Lone spikes are neither."""
    rejected = solution.rejected[channel.rows]
    window = min(WINDOW, len(rejected))
    lost = uniform_filter1d(rejected.astype(float), window)
    kept_misfit = uniform_filter1d(np.where(rejected, 0.0, np.minimum(chi_square / channel.freedom, 25.0)), window)
    bad = (lost > 0.5) | (kept_misfit > LARGEST_MISFIT * (1 - lost))
    bad |= binary_opening(rejected, np.ones(LONGEST_REJECTION + 1, bool))
    # An epoch shares the fate of the samples on either side of it, as far as those speak for it.
    seconds, reach = solution.layout.observations.timeline.seconds, 3 * channel.interval
    after = np.minimum(np.searchsorted(channel.seconds, seconds), len(bad) - 1)
    before = np.maximum(after - 1, 0)
    near = [bad[side] & (np.abs(channel.seconds[side] - seconds) <= reach) for side in (before, after)]
    return near[0] | near[1]

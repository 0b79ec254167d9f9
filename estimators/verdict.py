"""Judge a solution: find every span that should not be trusted, and say why."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from estimators.kernels.types import ATTITUDE, CELL, PHASE, QUATERNION, TORQUE, TORQUE_WALK, VECTOR
from estimators.layout import ATTITUDE_NOISE, PHASE_NOISE, noise_name
from estimators.observations import Channel
from estimators.sensors.readings import in_use
from estimators.solution import Solution, chi_squares
from spacecraft.arrays import Flags, Floats
from spacecraft.robust import robust_sigma
from spacecraft.rotations import directions, turns_between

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
COSINE_LAW_NOISE = 0.02
"""Of full sunlight: what a photodiode's departure from the cosine may add to its own."""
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

_TARGETS = {"magnetometer": "the magnetic field", "accelerometer": "the vertical", "gps_phase": "a baseline"}


class Doubt(NamedTuple):
    epochs: Flags
    reason: str
    is_misfit: bool = True
    """False if the data are too few, and not at odds with the model: then no other model would do better."""


def doubts(solution: Solution, channels: Sequence[Channel], rivals: Sequence[Solution]) -> list[Doubt]:
    """On the attitude of a filter that used these sensors."""
    unseen = unobserved(solution, channels)
    found = [*misfits(solution, channels), *_wandering(solution, channels), *unseen]
    sigma = np.sqrt(np.linalg.eigvalsh(solution.uncertainty)[:, -1])
    for rival in close_rivals(solution, rivals):
        apart = np.linalg.norm(turns_between(solution.states[:, :4], rival.states[:, :4]), axis=1)
        reason = f"A second solution, up to {np.degrees(apart.max()):.0f}° away, fits about as well."
        found.append(Doubt(apart > np.maximum(5 * sigma, np.radians(0.1)), reason, is_misfit=False))
    return [doubt for doubt in found if doubt.epochs.any()]


def close_rivals(solution: Solution, rivals: Sequence[Solution]) -> list[Solution]:
    return [rival for rival in rivals if rival.surprise < solution.surprise + RIVAL_MARGIN]


def misfits(solution: Solution, channels: Sequence[Channel]) -> Iterator[Doubt]:
    """Where the readings do not bear the solution out."""
    everywhere = np.ones(len(solution.states), bool)
    yield from faults(solution, channels)
    if not solution.converged:
        yield Doubt(everywhere, UNSETTLED)
    if len(solution.layout.observations.reported) < FEWEST_EPOCHS:
        yield Doubt(everywhere, "The pass has too few samples to check against each other. Check their times.", False)
    chi_square, seconds = chi_squares(*solution.residuals()), solution.layout.observations.timeline.seconds
    # Where a torque suddenly begins or ends, there is no telling a wild sample from a true one.
    most, least = (extreme(solution.loosening, 9, axis=0) for extreme in (maximum_filter1d, minimum_filter1d))
    jolted = np.sum(most > 100 * least, axis=1) > 0
    for channel in channels:
        epochs = np.zeros(len(seconds), bool)
        for component in np.unique(channel.component):
            own = channel.component == component
            rows = channel.rows[own]
            bad = _disagreeing(solution.rejected[rows], chi_square[rows] / channel.freedom)
            bad |= solution.rejected[rows] & jolted[channel.epochs[own]]
            epochs |= _near(seconds, channel.seconds[own], bad, 3 * channel.interval)
        yield Doubt(
            epochs,
            f'The readings of "{channel.name}" disagree with the solution: a sensor fault or an unreported torque.',
        )


def unobserved(solution: Solution, channels: Sequence[Channel]) -> list[Doubt]:
    """Where some axis is not fixed. If it is the one direction that a sensor sees, that is named."""
    known = np.isfinite(solution.states[:, 3])
    variances, axes = np.linalg.eigh(np.where(known[:, None, None], solution.uncertainty, 0.0))
    sigma_deg = np.degrees(np.sqrt(variances.clip(0)))
    left, found = sigma_deg[:, 2] > LARGEST_SIGMA_DEG, []
    for channel in (own for own in channels if own.kind in (VECTOR, PHASE, CELL)):
        epochs = np.flatnonzero(left & (sigma_deg[:, 1] <= LARGEST_SIGMA_DEG))
        if not len(epochs):
            break
        nearest = np.searchsorted(channel.epochs, epochs).clip(max=len(channel.epochs) - 1)
        seen = Rotation.from_quat(solution.states[epochs, :4]).apply(channel.reference[nearest], inverse=True)
        seen = directions(channel.measured[nearest, :3] if channel.kind == PHASE else seen)
        about = np.zeros(len(left), bool)
        if np.median(np.abs(np.sum(seen * axes[epochs, :, 2], axis=1))) > 0.95:
            about[epochs], left[epochs] = True, False
            target = _TARGETS.get(channel.sensor.kind, "the Sun line")
            lost = "Yaw is unobserved" if channel.sensor.kind == "accelerometer" else "An axis is unobserved"
            rest = np.median(np.hypot(*sigma_deg[epochs, :2].T))
            reason = (
                f"{lost}: the sensors do not fix the attitude about {target}. The tilt from it is known to {rest:.2g}°."
            )
            found.append(Doubt(about, reason, is_misfit=False))
    reason = f"The sensors do not fix the attitude about every axis to within {LARGEST_SIGMA_DEG:g}°."
    return [*found, Doubt(left, reason, is_misfit=False)]


def _wandering(solution: Solution, channels: Sequence[Channel]) -> Iterator[Doubt]:
    """Learned noise can explain anything away, even an attitude that turns as no torque or gyro says it does."""
    levels, observations, local = solution.levels, solution.layout.observations, solution.loosening[:, ATTITUDE]
    gyros = {own.name: levels[noise_name(own)] * np.sqrt(own.interval) for own in observations.gyros if own in channels}
    expected = solution.layout.sources[ATTITUDE_NOISE].least
    if drive := observations.drive:
        gyros[drive.name] = expected = LARGEST_NOISE_RATIO * drive.noise * np.sqrt(drive.interval)
    wander, speed = np.sqrt(levels[ATTITUDE_NOISE] ** 2 + local), np.linalg.norm(solution.states[:, 4:7], axis=1)
    for name, noise in gyros.items():
        allowed = LARGEST_WANDER + noise + GYRO_SCALE_WANDER * np.sqrt(np.mean(speed**2))
        if local.any():
            allowed = np.maximum(allowed, GYRO_SCALE_WANDER * np.sqrt(np.mean(speed[local > 0] ** 2)) * (local > 0))
        reason = (
            f'The attitude sensors do not turn as "{name}" says. '
            "Look for a frozen sensor, and check the units, mountings and time scales."
        )
        yield Doubt(_widened(np.hypot(wander, levels[PHASE_NOISE]) > allowed), reason)
    # Pulses are far from white noise, so while a torque acts some of its effect passes for wander.
    thrusting = binary_dilation(solution.loosening[:, [TORQUE, TORQUE_WALK]].sum(axis=1) > 0, iterations=WINDOW)
    unexplained = np.where(thrusting, levels[ATTITUDE_NOISE], wander) > LARGEST_WANDER + expected
    if not gyros:
        yield Doubt(
            _widened(unexplained & (local > 0)),
            "The attitude jumps as no torque could make it. Look for a frozen sensor or a step in the time tags.",
        )
    reason = (
        "With only one direction in view the attitude rests on the model of the motion, and that does not fit. "
        "Check the orbit, the inertia and the signs of the sensors' axes, or look for an unreported manoeuvre."
    )
    yield Doubt(unexplained & ~_in_full_view(solution, channels), reason)


def _widened(epochs: Flags) -> Flags:
    return binary_dilation(epochs, iterations=2)


def _in_full_view(solution: Solution, channels: Sequence[Channel]) -> Flags:
    """The epochs with a quaternion in use, or two directions."""
    time = solution.layout.observations.time
    in_view: dict[str, Floats] = {}
    for channel in channels:
        count = {QUATERNION: 3, VECTOR: 1, CELL: 1, PHASE: len(np.unique(channel.component))}.get(channel.kind, 0)
        target = "sun" if channel.sensor.kind.startswith("sun") else channel.sensor.kind
        in_view[target] = np.maximum(in_view.get(target, 0), count * in_use(time, solution.accepted(channel)))
    return np.sum(list(in_view.values()), axis=0) >= 2


def faults(solution: Solution, channels: Sequence[Channel]) -> list[Doubt]:
    """What is wrong with a sensor over the whole pass."""
    everywhere = np.ones(len(solution.states), bool)
    return [Doubt(everywhere, reason) for channel in channels for reason in _faults(solution, channel)]


def _faults(solution: Solution, channel: Channel) -> Iterator[str]:
    noise, stated = solution.levels[noise_name(channel)], channel.stated_noise
    check = "Check its unit, columns, mounting and time scale, and the orbit."
    if channel.sensor.kind in ("magnetometer", "accelerometer"):
        stated = stated and max(stated, FIELD_MODEL_NOISE * channel.size)
        measured, expected = (np.linalg.norm(field, axis=1) for field in (channel.measured, channel.reference))
        if (misfit := robust_sigma(measured / expected - 1)) > LARGEST_STRENGTH_MISFIT:
            what, model = ("field strength", "IGRF") if channel.unit == "nT" else ("force", "gravity")
            yield f'The {what} from "{channel.name}" differs from {model} by {misfit:.0%}. {check}'
    if stated and channel.kind == CELL:
        stated = max(stated, COSINE_LAW_NOISE)
    if stated and noise > LARGEST_NOISE_RATIO * stated:
        times = noise / (channel.stated_noise or stated)
        yield f'The residuals of "{channel.name}" are {times:.0f} times its stated noise. {check}'
    elif not stated and channel.unit != "rad/s" and np.degrees(noise / channel.size) > LARGEST_NOISE_DEG:
        yield f'The residuals of "{channel.name}" are {np.degrees(noise / channel.size):.0f}°. {check}'


def _disagreeing(rejected: Flags, misfit: Floats) -> Flags:
    """The samples near which a sensor is mostly rejected, or its residuals stay large. Lone spikes are neither."""
    window = min(WINDOW, len(rejected))
    lost = uniform_filter1d(rejected.astype(float), window)
    kept_misfit = uniform_filter1d(np.where(rejected, 0.0, np.minimum(misfit, 25.0)), window)
    bad = (lost > 0.5) | (kept_misfit > LARGEST_MISFIT * (1 - lost))
    return bad | binary_opening(rejected, np.ones(LONGEST_REJECTION + 1, bool))


def _near(seconds: Floats, samples: Floats, bad: Flags, reach: float) -> Flags:
    """An epoch shares the fate of the samples on either side of it, as far as those speak for it."""
    after = np.minimum(np.searchsorted(samples, seconds), len(bad) - 1)
    near = [bad[side] & (np.abs(samples[side] - seconds) <= reach) for side in (np.maximum(after - 1, 0), after)]
    return near[0] | near[1]

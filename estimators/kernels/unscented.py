"""The unscented Kalman filter of Kutlu's (4.3.9) to (4.3.18), for the error of a given trajectory.

A pair of sigma points gives a slope, from their difference, and a bend, from their sum. The slopes
make a transition or a measurement matrix, and the bends shift the mean and add to the noise. In that
form the filter shares the measurement update, and the Rauch-Tung-Striebel pass over its output is the
unscented smoother. As in (4.3.17) spreads are taken about the central point, which keeps them positive.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.covariance import diffusion_in, persistence, predict_covariance, scale_noise_inputs
from estimators.kernels.linear import cholesky, copy, copy_row, fill, solve_upper
from estimators.kernels.measurement import innovate, observation_for, update
from estimators.kernels.propagation import propagate, scratch_for
from estimators.kernels.sensors import observe
from estimators.kernels.smoother import Sweep
from estimators.kernels.states import add_difference, correct, motion_of
from estimators.kernels.types import NOISE_INPUTS, Model, Noise, Timeline, column, forcing_at
from spacecraft.algebra import (
    Vec,
    add,
    from_rotation_vector,
    multiply,
    norm,
    put_vector,
    scale,
    to_rotation_vector,
    vector_at,
)
from spacecraft.arrays import Flags, Floats
from spacecraft.compiler import compiled

REACH = math.sqrt(3.0)
"""√(n + κ), at which the points share a normal distribution's fourth moment."""
LARGEST_TURN = 0.3
"""Radians. A point is drawn in rather than turned farther, or it would wrap round an unobserved axis."""


class _Points(NamedTuple):
    factor: Floats
    reach: Floats
    states: Floats
    """Row 0 is the centre, and rows 2j + 1 and 2j + 2 lie along column j of the factor."""
    images: Floats
    """What each point becomes."""
    slopes: Floats
    offset: Floats


@compiled
def _draw(model: Model, about: Floats, wheel: Vec, error: Floats, covariance: Floats, points: _Points) -> None:
    """A point's own turn comes before the estimated error's, so that an unobserved axis stays put as that changes."""
    factor, reach, states, _, _, offset = points
    copy(covariance, factor)
    cholesky(factor)
    for point in range(len(states)):
        copy_row(about, states[point])
        if point:
            j = (point - 1) // 2
            x, y, z = column(factor, 0, j)
            reach[j] = min(REACH, LARGEST_TURN / norm((x if j < 1 else 0.0, y if j < 2 else 0.0, z if j < 3 else 0.0)))
            for i in range(len(error)):
                offset[i] = (reach[j] if point % 2 else -reach[j]) * factor[i, j] if i >= j else 0.0
            correct(model, states[point], offset, wheel)
        correct(model, states[point], error, wheel)


@compiled
def _about_centre(images: Floats) -> None:
    """Rewrite the points' attitude errors as the centre's plus the turn that `_draw` would put before it."""
    centre = vector_at(images[0], 0)
    back = from_rotation_vector(scale(-1.0, centre))
    for image in images[1:]:
        put_vector(image, 0, add(centre, to_rotation_vector(multiply(from_rotation_vector(vector_at(image, 0)), back))))


@compiled
def _regress(points: _Points, sign: float, mean: Floats, slopes: Floats, noise: Floats) -> None:
    """The images' mean and their slopes by the error, times a sign. The scatter about that is added to the noise."""
    images, transposed = points.images, points.slopes
    copy_row(images[0], mean)
    for j in range(len(points.reach)):
        ahead, behind, reach = images[2 * j + 1], images[2 * j + 2], points.reach[j]
        for i in range(len(mean)):
            transposed[j, i] = sign * (ahead[i] - behind[i]) / (2.0 * reach)
            bend = 0.5 * (ahead[i] + behind[i]) - images[0, i]
            mean[i] += bend / reach**2
            for other in range(len(mean)):
                noise[i, other] += bend * (0.5 * (ahead[other] + behind[other]) - images[0, other]) / reach**2
    solve_upper(points.factor, transposed)
    for i in range(len(mean)):
        for j in range(len(points.reach)):
            slopes[i, j] = transposed[j, i]


@compiled
def filter_unscented(
    model: Model, noise: Noise, timeline: Timeline, states: Floats, rejected: Flags, sweep: Sweep
) -> None:
    """The forward pass, from the prior in the sweep's first row, without the rejected observations."""
    errors, covariances, predicted, sensitivities = sweep
    size, count = len(model.decay), 2 * len(model.decay) + 1
    points = _Points(
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros((count, states.shape[1])),
        np.zeros((count, size)),
        np.zeros((size, 6)),
        np.zeros(size),
    )
    scratch, observation, unwanted = scratch_for(size), observation_for(size), np.zeros((6, 0))
    moved, added, diffusion = np.zeros((size, size)), np.zeros((6, 6)), np.zeros(size)
    for k in range(len(states)):
        error, covariance, wheel = errors[k], covariances[k], forcing_at(timeline, k).wheel
        if k > 0:
            duration, sensitivity = timeline.seconds[k] - timeline.seconds[k - 1], sensitivities[k]
            _draw(model, states[k - 1], forcing_at(timeline, k - 1).wheel, errors[k - 1], covariances[k - 1], points)
            fill(points.images, 0.0)
            for point in range(count):
                propagate(model, timeline, k - 1, k, points.states[point], unwanted if point else sensitivity, scratch)
                add_difference(model, states[k], points.states[point], wheel, points.images[point])
            _about_centre(points.images)
            scale_noise_inputs(noise, k, duration, sensitivity)
            for i in range(6):
                for j in range(6):
                    added[i, j] = 0.0
                    for source in range(size, size + NOISE_INPUTS):
                        added[i, j] += sensitivity[i, source] * sensitivity[j, source]
            _regress(points, 1.0, error[:6], sensitivity, added)
            cholesky(added)
            for i in range(6):  # The noise columns become a square root of all that the step adds.
                for j in range(NOISE_INPUTS):
                    sensitivity[i, size + j] = added[i, j] if j <= i else 0.0
            for i in range(6, size):
                error[i] = persistence(model.decay[i], duration) * errors[k - 1, i]
            copy_row(error, predicted[k])
            diffusion_in(model, noise, k, diffusion)
            predict_covariance(model.decay, diffusion, duration, sensitivity, covariances[k - 1], moved, covariance)
        for row in range(timeline.first[k], timeline.first[k + 1]):
            if rejected[row]:
                continue
            _draw(model, states[k], wheel, error, covariance, points)
            for point in range(count - 1, -1, -1):  # The centre comes last, and leaves its noise behind.
                state = points.states[point]
                observe(model, noise, timeline, row, state, motion_of(model, state, wheel), observation)
                copy_row(observation.residual, points.images[point, :3])
            _regress(points, -1.0, observation.residual, observation.slopes, observation.covariance)
            innovate(observation, covariance, 1.0, 1.0)
            update(observation, 1.0, error, covariance)

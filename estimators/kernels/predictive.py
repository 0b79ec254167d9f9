"""The predictive filter of Crassidis, Markley, Lightsey and Ketchum, over a horizon of samples."""

import numpy as np

from estimators.kernels.linear import copy, copy_row, fill, product
from estimators.kernels.measurement import Observation, observation_for
from estimators.kernels.propagation import propagate, scratch_for
from estimators.kernels.sensors import observe
from estimators.kernels.states import motion_of
from estimators.kernels.types import CORE, NOISE_INPUTS, SHIFT, Model, Noise, Timeline, block, column, forcing_at
from spacecraft.algebra import add, dot, matrix_of, put_vector, scale, symmetric_inverse, times, vector_at
from spacecraft.arrays import Flags, Floats
from spacecraft.compiler import compiled


@compiled
def _is_sample(timeline: Timeline, skipped: Flags, epoch: int) -> bool:
    for row in range(timeline.first[epoch], timeline.first[epoch + 1]):  # noqa: SIM110 (Numba has no generators)
        if not skipped[row]:
            return True
    return False


@compiled
def _add_observation(observation: Observation, seen: Floats, normal: Floats, gradient: Floats) -> None:
    """Add an observation, whose slope by the torque is `seen`, to the normal equations."""
    inverse = symmetric_inverse(matrix_of(observation.covariance))
    for i in range(3):
        weighted = times(inverse, column(seen, 0, i))
        gradient[i] += dot(weighted, vector_at(observation.residual, 0))
        for j in range(3):
            normal[i, j] += dot(weighted, column(seen, 0, j))


@compiled
def predictive_filter(
    model: Model, noise: Noise, timeline: Timeline, skipped: Flags, horizon: int, weight: float, states: Floats
) -> None:
    """Fill in the trajectory from its first row. Its torque states become the model error d; the others stay.

    At each sample d minimises the paper's (18), summed over the next `horizon` samples, with
    W = weight · I. It is then applied up to the next sample. The output and its slope by d are
    integrated, where the paper expands them to second order, so the horizon may span a large turn.
    With a horizon of one and a short step, this is the paper's (19).
    """
    size, at = len(model.decay), model.torque_at
    scratch, observation = scratch_for(size), observation_for(size)
    sensitivity, ahead = np.zeros((6, size + NOISE_INPUTS)), np.zeros(states.shape[1])
    by_torque, stepped, seen = np.zeros((size, 3)), np.zeros((6, 3)), np.zeros((3, 3))
    normal, gradient = np.zeros((3, 3)), np.zeros(3)
    for k in range(len(states) - 1):
        if k == 0 or _is_sample(timeline, skipped, k):
            # The prediction is linearised about the last d, which is nearer than zero.
            copy_row(states[k], ahead)
            previous = block(ahead, at)
            fill(by_torque, 0.0)
            fill(normal, 0.0)
            put_vector(gradient, 0, scale(-weight, previous))
            for i in range(3):
                by_torque[at + i, i], normal[i, i] = 1.0, weight

            samples, later = 0, k + 1
            while samples < horizon and later < len(states):
                propagate(model, timeline, later - 1, later, ahead, sensitivity, scratch)
                product(sensitivity, by_torque, stepped)
                copy(stepped, by_torque[:6])
                motion = motion_of(model, ahead, forcing_at(timeline, later).wheel)
                for row in range(timeline.first[later], timeline.first[later + 1]):
                    if not skipped[row]:
                        observe(model, noise, timeline, row, ahead, motion, observation)
                        product(observation.slopes, by_torque, seen)
                        _add_observation(observation, seen, normal, gradient)
                samples, later = samples + _is_sample(timeline, skipped, later), later + 1

            change = times(symmetric_inverse(matrix_of(normal)), vector_at(gradient, 0))
            put_vector(states[k], at + SHIFT, add(previous, change))
        copy_row(states[k, :CORE], states[k + 1, :CORE])
        put_vector(states[k + 1], at + SHIFT, block(states[k], at))
        propagate(model, timeline, k, k + 1, states[k + 1], sensitivity, scratch)

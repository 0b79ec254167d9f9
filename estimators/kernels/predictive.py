"""The predictive filter of Crassidis, Markley, Lightsey and Ketchum, over a horizon of samples."""

import numpy as np

from estimators.kernels.linear import copy_row, fill, product
from estimators.kernels.measurement import observation_for, observe
from estimators.kernels.propagation import propagate, scratch_for
from estimators.kernels.states import motion_of
from estimators.kernels.types import NOISE_INPUTS, SHIFT, Model, Noise, Timeline, block, column, forcing_at
from spacecraft.algebra import add, dot, matrix_of, put_vector, scale, symmetric_inverse, times, vector_at
from spacecraft.arrays import Flags, Floats
from spacecraft.compiler import compiled


@compiled
def predictive_filter(
    model: Model, noise: Noise, timeline: Timeline, skipped: Flags, horizon: int, weight: float, states: Floats
) -> None:
    """Fill in the trajectory from its first row. Its torque states become the model error d.

    At each epoch d minimises the paper's (18), summed over the next `horizon` epochs that have
    observations, with W = weight · I. It is then applied for one step. The output and its slope by d
    are integrated, where the paper expands them to second order, so the horizon may span a large
    turn. With a horizon of one and a short step, this is the paper's (19).
    """
    size, at = len(model.decay), model.torque_at
    scratch, observation = scratch_for(size), observation_for(size)
    sensitivity, ahead = np.zeros((6, size + NOISE_INPUTS)), np.zeros(states.shape[1])
    by_torque, stepped, seen = np.zeros((size, 3)), np.zeros((6, 3)), np.zeros((3, 3))
    normal, gradient = np.zeros((3, 3)), np.zeros(3)
    for k in range(len(states) - 1):
        copy_row(states[k], ahead)
        previous = block(ahead, at)
        fill(by_torque, 0.0)
        fill(normal, 0.0)
        put_vector(gradient, 0, scale(-weight, previous))
        for i in range(3):
            by_torque[at + i, i], normal[i, i] = 1.0, weight

        samples = 0
        for later in range(k + 1, len(states)):
            propagate(model, timeline, later - 1, later, ahead, sensitivity, scratch)
            product(sensitivity, by_torque, stepped)
            for i in range(6):
                put_vector(by_torque[i], 0, vector_at(stepped[i], 0))
            motion, observed = motion_of(model, ahead, forcing_at(timeline, later).wheel), False
            for row in range(timeline.first[later], timeline.first[later + 1]):
                if not skipped[row]:
                    observed = True
                    observe(model, noise, timeline, row, ahead, motion, observation)
                    product(observation.slopes, by_torque, seen)
                    inverse = symmetric_inverse(matrix_of(observation.covariance))
                    for i in range(3):
                        weighted = times(inverse, column(seen, 0, i))
                        gradient[i] += dot(weighted, vector_at(observation.residual, 0))
                        for j in range(3):
                            normal[i, j] += dot(weighted, column(seen, 0, j))
            samples += observed
            if samples == horizon:
                break

        change = times(symmetric_inverse(matrix_of(normal)), vector_at(gradient, 0))
        put_vector(states[k], at + SHIFT, add(previous, change))
        copy_row(states[k], states[k + 1])
        propagate(model, timeline, k, k + 1, states[k + 1], sensitivity, scratch)

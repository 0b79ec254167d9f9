"""Carry a state, and the sensitivity of its error, from one epoch to the next.

The sensitivity is integrated once for all formulations, in attitude and body momentum (Markley and
Sedlak's (52), with the torques' gradients and the inertia's errors added), where its coefficients
change slowly even for a fast spinner. An exact change of coordinates at both ends then gives the
transition of SpinKF4's (55), or of Dever's (3.13).
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.covariance import persistence
from estimators.kernels.kinematics import follow_gyro
from estimators.kernels.linear import add_product, copy, fill, product
from estimators.kernels.spin import spin_attitude, spin_step
from estimators.kernels.states import (
    Motion,
    get_spin,
    inertia_times,
    momentum_slope,
    motion_error,
    motion_of,
    put_motion,
    put_spin,
)
from estimators.kernels.types import (
    ABSENT,
    NOISE_INPUTS,
    SHIFT,
    SPIN_FORM,
    Model,
    Timeline,
    axis,
    block,
    column,
    forcing_at,
    put_column,
)
from spacecraft.algebra import (
    ZERO,
    Vec,
    add,
    cross,
    matrix_of,
    norm,
    scale,
    times,
    turn_between,
    turned,
    unit,
    unrotate,
)
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled
from spacecraft.dynamics import (
    TESLA_PER_NANOTESLA,
    Forcing,
    between,
    body_momentum,
    body_rate,
    rigid_body_step,
    tidal_vector,
)

LARGEST_TURN = 0.27
"""Radians of spin or nutation in one step of the sensitivity."""
LARGEST_STATE_TURN = 0.07
"""And in one of the state, whose errors add up: at 0.27, nutation is a degree out of phase in half an hour."""
MOST_STEPS = 1000
"""Between two epochs. Only a diverged state needs more."""
_SERIES_TERMS = 6


class Scratch(NamedTuple):
    dynamics: Floats
    inputs: Floats
    integral: Floats
    square: Floats
    slopes: Floats


@compiled
def scratch_for(size: int) -> Scratch:
    width = size + NOISE_INPUTS
    return Scratch(np.zeros((6, 6)), np.zeros((6, width)), np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((6, width)))


@compiled
def _drive(matrix: Floats, index: int, motion: Motion, rate: Vec, torque: Vec) -> None:
    """The column for an error that shows as this much body rate and this much torque: (48), (49)."""
    put_column(matrix, 0, index, rate)
    put_column(matrix, 3, index, add(cross(motion.momentum, rate), torque))


@compiled
def _linearise(model: Model, motion: Motion, forcing: Forcing, dynamics: Floats, inputs: Floats) -> None:
    """d(error)/dt = dynamics · error + inputs · (the other states' errors, then the noises)."""
    body, size = motion.body, len(model.decay)
    tide = unrotate(motion.attitude, tidal_vector(forcing.position))
    field = unrotate(motion.attitude, scale(TESLA_PER_NANOTESLA, forcing.field))
    for i in range(3):
        e = axis(i)
        moved = cross(tide, e)
        gravity = add(cross(moved, times(body.inertia, tide)), cross(tide, times(body.inertia, moved)))
        put_column(dynamics, 0, i, cross(e, motion.rate))
        put_column(dynamics, 3, i, add(gravity, cross(body.dipole, cross(field, e))))
        _drive(dynamics, 3 + i, motion, times(body.inverse_inertia, e), cross(e, motion.rate))
        if model.dipole_at != ABSENT:
            put_column(inputs, 3, model.dipole_at + i, cross(e, field))
        if model.torque_at != ABSENT:
            put_column(inputs, 3, model.torque_at + i, e)
        put_column(inputs, 3, size + i, e)
        _drive(inputs, size + 3 + i, motion, e, ZERO)
    _drive(inputs, size + 6, motion, unit(motion.rate), ZERO)
    for which in range(len(model.inertia_changes)):
        change = matrix_of(model.inertia_changes[which])
        rate = scale(-1.0, times(body.inverse_inertia, times(change, motion.rate)))
        _drive(inputs, model.inertia_at + which, motion, rate, cross(tide, times(change, tide)))


@compiled
def _advance_sensitivity(sensitivity: Floats, step: float, scratch: Scratch) -> None:
    """S += Γ (F S + B), where Γ is the integral of exp(F t) over the step."""
    dynamics, inputs, integral, square, slopes = scratch
    fill(square, 0.0)
    for term in range(_SERIES_TERMS, 0, -1):
        for i in range(6):
            square[i, i] += 1.0
            for j in range(6):
                integral[i, j] = square[i, j] * (step / term)
        if term > 1:
            product(dynamics, integral, square)
    copy(inputs, slopes)
    add_product(dynamics, sensitivity, slopes)
    add_product(integral, slopes, sensitivity)


@compiled
def _with_torque(forcing: Forcing, torque: Vec) -> Forcing:
    return Forcing(forcing.position, forcing.field, forcing.wheel, add(forcing.torque, torque))


@compiled
def _turn(motion: Motion, wheel: Vec, duration: float) -> float:
    """Radians of spin, and of the nutation that the wheel drives at most."""
    j = motion.body.inverse_inertia
    x, y, z = j[0][0], j[1][1], j[2][2]
    turn = (norm(motion.rate) + norm(wheel) * math.sqrt(max(x * y, y * z, z * x))) * abs(duration)
    return turn if turn < MOST_STEPS * LARGEST_TURN else 0.0


@compiled
def _follow_dynamics(
    model: Model, timeline: Timeline, epoch: int, target: int, state: Floats, sensitivity: Floats, scratch: Scratch
) -> None:
    duration = timeline.seconds[target] - timeline.seconds[epoch]
    form, changes, inertia_at = model.form, model.inertia_changes, model.inertia_at
    disturbance = block(state, model.torque_at)
    first = _with_torque(forcing_at(timeline, epoch), disturbance)
    last = _with_torque(forcing_at(timeline, target), disturbance)
    motion = motion_of(model, state, first.wheel)
    for index in range(sensitivity.shape[1]):
        put_column(sensitivity, 0, index, axis(index))
        by_inertia = inertia_times(changes, index - inertia_at, motion.rate)
        put_column(sensitivity, 3, index, momentum_slope(form, motion, index, by_inertia))

    body, attitude, momentum = motion.body, motion.attitude, motion.momentum
    whole_turn = _turn(motion, first.wheel, duration)
    steps = int(whole_turn / LARGEST_TURN) + 1
    step, parts = duration / steps, int(whole_turn / steps / LARGEST_STATE_TURN) + 1
    spin, frame = get_spin(state)
    for k in range(steps):
        before = attitude
        for part in range(k * parts, (k + 1) * parts):
            start = between(first, last, part / (steps * parts))
            end = between(first, last, (part + 1) / (steps * parts))
            if form == SPIN_FORM:
                spin, frame = spin_step(body, spin, frame, start, end, step / parts)
            else:
                attitude, momentum = rigid_body_step(body, attitude, momentum, start, end, step / parts)
        if form == SPIN_FORM:
            attitude, momentum = spin_attitude(spin, frame), spin.body
        if sensitivity.shape[1] == 0:
            continue
        turn, middle = turn_between(before, attitude), between(first, last, (k + 0.5) / steps)
        rate = scale(1.0 / step, turn)
        average = Motion(body, turned(before, scale(0.5, turn)), body_momentum(body, rate, middle.wheel), rate)
        _linearise(model, average, middle, scratch.dynamics, scratch.inputs)
        _advance_sensitivity(sensitivity, step, scratch)

    motion = Motion(body, attitude, momentum, body_rate(body, momentum, last.wheel))
    if form == SPIN_FORM:
        put_spin(state, spin, frame)
    else:
        put_motion(form, state, motion)
    for index in range(sensitivity.shape[1]):
        turn, change = column(sensitivity, 0, index), column(sensitivity, 3, index)
        by_inertia = inertia_times(changes, index - inertia_at, motion.rate)
        put_column(sensitivity, 3, index, motion_error(form, motion, turn, change, by_inertia))


@compiled
def propagate(
    model: Model, timeline: Timeline, epoch: int, target: int, state: Floats, sensitivity: Floats, scratch: Scratch
) -> None:
    """Move a state to a neighbouring epoch, earlier or later.

    `sensitivity` becomes the first six rows of the error's transition, followed by the effect of
    each noise input when held at one through the step. One with no columns is not worked out.
    """
    if len(timeline.drive):
        follow_gyro(model, timeline, epoch, target, state, sensitivity)
    else:
        _follow_dynamics(model, timeline, epoch, target, state, sensitivity, scratch)
    for index in range(6, len(model.decay)):
        state[index + SHIFT] *= persistence(model.decay[index], timeline.seconds[target] - timeline.seconds[epoch])

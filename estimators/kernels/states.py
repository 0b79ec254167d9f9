"""The two formulations of the state, and how each one's error relates to attitude and body momentum."""

import math
from typing import NamedTuple

from estimators.kernels.spin import Spin, spin_attitude, spin_state
from estimators.kernels.types import ABSENT, CORE, SHIFT, SPIN_FORM, Model, Timeline, axis, block, forcing_at
from spacecraft.algebra import (
    ZERO,
    Mat,
    Quat,
    Vec,
    add,
    add_scaled,
    cross,
    matrix_of,
    put_quaternion,
    put_vector,
    quaternion_of,
    rotate,
    scale,
    subtract,
    symmetric_inverse,
    times,
    turn_between,
    turned,
    unrotate,
    vector_at,
)
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled
from spacecraft.dynamics import Body, body_momentum, body_rate


class Motion(NamedTuple):
    """What a state says, whatever its formulation."""

    body: Body
    attitude: Quat
    momentum: Vec
    rate: Vec


class Formulation(NamedTuple):
    """The scalars of a `Model` that the error's coordinates depend on."""

    form: int
    inertia_at: int
    roots: Vec
    """The square roots of the stated inertia's diagonal."""


@compiled
def formulation(model: Model) -> Formulation:
    j = model.inertia
    return Formulation(model.form, model.inertia_at, (math.sqrt(j[0, 0]), math.sqrt(j[1, 1]), math.sqrt(j[2, 2])))


@compiled
def _inertia_change(roots: Vec, diagonal: Vec, products: Vec) -> Mat:
    x, y, z = roots
    xy, xz, yz = x * y * products[0], x * z * products[1], y * z * products[2]
    return (x * x * diagonal[0], xy, xz), (xy, y * y * diagonal[1], yz), (xz, yz, z * z * diagonal[2])


@compiled
def inertia_slope(layout: Formulation, index: int) -> Mat:
    """The inertia's derivative by the error at this index: zero, unless that is an inertia state."""
    element = ABSENT if layout.inertia_at == ABSENT else index - layout.inertia_at
    return _inertia_change(layout.roots, axis(element), axis(element - 3))


@compiled
def _body(model: Model, state: Floats) -> Body:
    inertia, at = matrix_of(model.inertia), model.inertia_at
    if at != ABSENT:
        change = _inertia_change(formulation(model).roots, block(state, at), block(state, at + 3))
        inertia = add(inertia[0], change[0]), add(inertia[1], change[1]), add(inertia[2], change[2])
    return Body(inertia, symmetric_inverse(inertia), block(state, model.dipole_at))


@compiled
def get_spin(state: Floats) -> tuple[Spin, int]:
    return Spin(vector_at(state, 0), vector_at(state, 3), state[6]), int(state[7])


@compiled
def put_spin(state: Floats, spin: Spin, frame: int) -> None:
    put_vector(state, 0, spin.body)
    put_vector(state, 3, spin.inertial)
    state[6], state[7] = spin.angle, frame


@compiled
def motion_of(model: Model, state: Floats, wheel: Vec) -> Motion:
    body = _body(model, state)
    if model.form == SPIN_FORM:
        spin, frame = get_spin(state)
        return Motion(body, spin_attitude(spin, frame), spin.body, body_rate(body, spin.body, wheel))
    rate = vector_at(state, 4)
    return Motion(body, quaternion_of(state), body_momentum(body, rate, wheel), rate)


@compiled
def put_motion(form: int, state: Floats, motion: Motion) -> None:
    if form == SPIN_FORM:
        spin, frame = spin_state(motion.attitude, motion.momentum)
        put_spin(state, spin, frame)
    else:
        put_quaternion(state, motion.attitude)
        put_vector(state, 4, motion.rate)


@compiled
def momentum_slope(layout: Formulation, motion: Motion, index: int) -> Vec:
    """The body momentum's derivative by the error at this index."""
    if layout.form == SPIN_FORM:  # The first row of Markley and Sedlak's (29).
        return add(cross(motion.momentum, axis(index)), unrotate(motion.attitude, axis(index - 3)))
    return add(times(motion.body.inertia, axis(index - 3)), times(inertia_slope(layout, index), motion.rate))


@compiled
def rate_error(layout: Formulation, motion: Motion, momentum_error: Vec, index: int) -> Vec:
    """The error in the body rate, given that in the momentum and a unit error at this index."""
    return times(motion.body.inverse_inertia, subtract(momentum_error, times(inertia_slope(layout, index), motion.rate)))


@compiled
def motion_error(layout: Formulation, motion: Motion, turn: Vec, momentum_error: Vec, index: int) -> Vec:
    """The formulation's own three errors of motion, from errors in attitude and body momentum."""
    if layout.form == SPIN_FORM:  # (40b)
        return rotate(motion.attitude, add(momentum_error, cross(turn, motion.momentum)))
    return rate_error(layout, motion, momentum_error, index)


@compiled
def correct(model: Model, state: Floats, error: Floats, wheel: Vec) -> None:
    """Add an estimate of its error to a state.

    For SpinKF this is (42) with the turn taken in full, so that the norm constraint holds exactly.
    """
    old = motion_of(model, state, wheel)
    attitude, change = turned(old.attitude, vector_at(error, 0)), vector_at(error, 3)
    momentum = unrotate(attitude, add(rotate(old.attitude, old.momentum), change))
    put_motion(model.form, state, Motion(old.body, attitude, momentum, add(old.rate, change)))
    for i in range(6, len(error)):
        state[i + SHIFT] += error[i]


@compiled
def add_difference(model: Model, start: Floats, end: Floats, wheel: Vec, error: Floats) -> None:
    """Add to the error the correction that would take one state to another."""
    a, b = motion_of(model, start, wheel), motion_of(model, end, wheel)
    change = subtract(b.rate, a.rate)
    if model.form == SPIN_FORM:
        change = subtract(rotate(b.attitude, b.momentum), rotate(a.attitude, a.momentum))
    put_vector(error, 0, add(vector_at(error, 0), turn_between(a.attitude, b.attitude)))
    put_vector(error, 3, add(vector_at(error, 3), change))
    for i in range(6, len(error)):
        error[i] += end[i + SHIFT] - start[i + SHIFT]


@compiled
def correct_all(model: Model, timeline: Timeline, states: Floats, errors: Floats) -> None:
    for k in range(len(states)):
        correct(model, states[k], errors[k], forcing_at(timeline, k).wheel)


@compiled
def convert_all(model: Model, timeline: Timeline, states: Floats, form: int) -> None:
    """Rewrite a trajectory in another formulation."""
    for k in range(len(states)):
        put_motion(form, states[k], motion_of(model, states[k], forcing_at(timeline, k).wheel))

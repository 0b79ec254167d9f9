"""The seven-element state of SpinKF: angular momentum in body and inertial axes, and the angle ζ.

Equation numbers are those of Markley and Sedlak, "Kalman Filter for Spinning Spacecraft Attitude
Estimation". The state is singular where L_B and L_I point opposite ways, so L_I is kept in
whichever of four frames puts it nearest L_B: GCRF, or GCRF turned half round x, y or z. The four
images of L_I sum to zero, so one always lies within 90° of L_B.
"""

import math
from typing import NamedTuple

from estimators.kernels.types import axis
from spacecraft.algebra import (
    Quat,
    Vec,
    add,
    add_scaled,
    conjugate,
    cross,
    dot,
    from_rotation_vector,
    multiply,
    norm,
    normalised,
    rotate,
    scale,
    subtract,
    unit,
    unrotate,
)
from spacecraft.compiler import compiled
from spacecraft.dynamics import Body, Forcing, between, body_rate, external_torque

NO_FRAME_TURN = 3
_CHANGE_FRAME_BELOW = -0.3
"""The cosine between L_B and L_I under which a step changes to a better frame."""


class Spin(NamedTuple):
    body: Vec
    inertial: Vec
    angle: float


@compiled
def frame_to_gcrf(frame: int) -> Quat:
    x, y, z = axis(frame)
    return x, y, z, 1.0 if frame == NO_FRAME_TURN else 0.0


@compiled
def shortest_turn(body: Vec, inertial: Vec) -> Quat:
    """(7a): the least rotation that takes L_B onto L_I."""
    start, end = unit(body), unit(inertial)
    x, y, z = cross(start, end)
    return normalised((x, y, z, 1.0 + dot(start, end)))


@compiled
def spin_attitude(spin: Spin, frame: int) -> Quat:
    """(8b)."""
    about_momentum = from_rotation_vector(scale(spin.angle, unit(spin.body)))
    return multiply(frame_to_gcrf(frame), multiply(shortest_turn(spin.body, spin.inertial), about_momentum))


@compiled
def spin_state(attitude: Quat, momentum: Vec) -> tuple[Spin, int]:
    """The state for an attitude and a body momentum, in the frame farthest from the singularity."""
    in_gcrf = rotate(attitude, momentum)
    frame, inertial = NO_FRAME_TURN, in_gcrf
    for other in range(3):
        image = unrotate(frame_to_gcrf(other), in_gcrf)
        if dot(image, momentum) > dot(inertial, momentum):
            frame, inertial = other, image
    without_angle = multiply(frame_to_gcrf(frame), shortest_turn(momentum, inertial))
    x, y, z, w = multiply(conjugate(without_angle), attitude)
    return Spin(momentum, inertial, 2.0 * math.atan2(dot((x, y, z), unit(momentum)), w)), frame


@compiled
def _slopes(body: Body, spin: Spin, frame: int, forcing: Forcing) -> Spin:
    attitude = spin_attitude(spin, frame)
    rate = body_rate(body, spin.body, forcing.wheel)
    torque = external_torque(body, attitude, forcing)
    inertial_torque = unrotate(frame_to_gcrf(frame), rotate(attitude, torque))  # (1b)
    b, i = unit(spin.body), unit(spin.inertial)
    turning = dot(add(b, i), rate) + dot(cross(b, i), add(torque, inertial_torque)) / norm(spin.body)
    return Spin(subtract(torque, cross(rate, spin.body)), inertial_torque, turning / (1.0 + dot(b, i)))  # (1a), (21)


@compiled
def _along(spin: Spin, k: float, slope: Spin) -> Spin:
    return Spin(
        add_scaled(spin.body, k, slope.body), add_scaled(spin.inertial, k, slope.inertial), spin.angle + k * slope.angle
    )


@compiled
def spin_step(body: Body, spin: Spin, frame: int, start: Forcing, end: Forcing, step: float) -> tuple[Spin, int]:
    """One fourth-order Runge-Kutta step, which ends with the norm constraint restored as in (44)."""
    if dot(unit(spin.body), unit(spin.inertial)) < _CHANGE_FRAME_BELOW:
        spin, frame = spin_state(spin_attitude(spin, frame), spin.body)
    middle = between(start, end, 0.5)
    k1 = _slopes(body, spin, frame, start)
    k2 = _slopes(body, _along(spin, 0.5 * step, k1), frame, middle)
    k3 = _slopes(body, _along(spin, 0.5 * step, k2), frame, middle)
    k4 = _slopes(body, _along(spin, step, k3), frame, end)
    new = _along(spin, step / 6.0, _along(_along(_along(k1, 2.0, k2), 2.0, k3), 1.0, k4))
    return Spin(scale(norm(new.inertial), unit(new.body)), new.inertial, new.angle % math.tau), frame

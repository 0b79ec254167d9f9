"""What the kernels are given.

A state is a row of numbers: `CORE` for attitude and motion, whose meaning depends on the
formulation, and then the other states. Its error has six in place of `CORE`: the turn about the
body axes from the estimate to the truth, and three for the motion. So the state whose error is at
index i stands at i + `SHIFT`.
"""

from typing import NamedTuple

from spacecraft.algebra import ZERO, Vec, vector_at
from spacecraft.arrays import Floats, Integers
from spacecraft.compiler import compiled
from spacecraft.dynamics import Forcing, forcing_of

CORE = 8
SHIFT = CORE - 6
ABSENT = -1

RATE_FORM = 0
"""Dever: quaternion and body rate, with the body rate's error."""
SPIN_FORM = 1
"""SpinKF4: L_B, L_I, ζ and which inertial frame is in use, with the error of L_I in GCRF."""

VECTOR, QUATERNION, GYRO = range(3)

NOISE_INPUTS = 7
"""Columns that follow a step's transition: white torque (3), attitude noise (3), spin-phase noise."""


class Timeline(NamedTuple):
    """The epochs of a pass, and the observations at each, in body axes."""

    seconds: Floats
    forcing: Floats
    """(N, 12): the four vectors of a `Forcing`."""
    first: Integers
    """Epoch k has the observations first[k] to first[k + 1]."""
    sensor: Integers
    measured: Floats
    """(M, 4): a vector, or a quaternion from body to GCRF."""
    reference: Floats
    """(M, 3): a vector sensor's target in GCRF."""
    mode_matrices: Floats
    mode_offsets: Floats
    """(sensors, K, 3, 3) and (M, K, 3): what calibration left uncertain."""


class Model(NamedTuple):
    """The spacecraft and the layout of its state. Each `*_at` is an index in the error, or `ABSENT`."""

    form: int
    inertia: Floats
    inertia_changes: Floats
    """(K, 3, 3): what a unit of each inertia state adds to the inertia. K may be zero."""
    inertia_at: int
    dipole_at: int
    torque_at: int
    kind: Integers
    bias_at: Integers
    mounting_at: Integers
    modes_at: Integers
    """These four by sensor."""
    decay: Floats
    """By error index: 1 / correlation time, or zero."""


class Noise(NamedTuple):
    process: Floats
    """Spectral densities of white torque, attitude noise and spin-phase noise."""
    diffusion: Floats
    """By error index: the spectral density that drives each of the other states."""
    sample: Floats
    timing: Floats
    gate: Floats
    """By sensor: the variance of a reading, that of its time tag, and the largest chi-square accepted."""


@compiled
def forcing_at(timeline: Timeline, epoch: int) -> Forcing:
    return forcing_of(timeline.forcing[epoch])


@compiled
def block(state: Floats, at: int) -> Vec:
    """The three states whose errors begin at this index; zero if they are absent."""
    return ZERO if at == ABSENT else vector_at(state, at + SHIFT)


@compiled
def axis(index: int) -> Vec:
    return 1.0 if index == 0 else 0.0, 1.0 if index == 1 else 0.0, 1.0 if index == 2 else 0.0


@compiled
def column(matrix: Floats, row: int, index: int) -> Vec:
    return matrix[row, index], matrix[row + 1, index], matrix[row + 2, index]


@compiled
def put_column(matrix: Floats, row: int, index: int, v: Vec) -> None:
    matrix[row, index], matrix[row + 1, index], matrix[row + 2, index] = v

"""Small dense linear algebra in place. BLAS spends longer on the call than on matrices of this size.

But for the copies, it works on `padded` arrays: whole lanes across, and four rows at a time. The
padding is zero, and so adds nothing to a product.
"""

import math

import numpy as np

from spacecraft.algebra import Mat, Vec
from spacecraft.arrays import Floats
from spacecraft.compiler import compiled
from spacecraft.lanes import LANES, Lanes, each, fused, load, store, total, zero

_ROWS = 4
_LEAST_PIVOT = 1e-15


def width_for(columns: int) -> int:
    return -(-columns // LANES) * LANES


def padded(*shape: int) -> Floats:
    """Zeros, as a row or a matrix, that begin on a line of the processor's cache."""
    shape = *(-(-rows // _ROWS) * _ROWS for rows in shape[:-1]), width_for(shape[-1])
    room = np.zeros(math.prod(shape) + LANES)
    return room[-room.__array_interface__["data"][0] // room.itemsize % LANES :][: math.prod(shape)].reshape(shape)


@compiled
def copy_row(source: Floats, target: Floats) -> None:
    """As much as both hold."""
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@compiled
def copy(source: Floats, target: Floats) -> None:
    for i in range(min(len(source), len(target))):
        copy_row(source[i], target[i])


@compiled
def clear_row(row: Floats) -> None:
    for j in range(len(row) // LANES):
        store(row, j * LANES, 0.0)


@compiled
def clear(matrix: Floats) -> None:
    for i in range(len(matrix)):
        clear_row(matrix[i])


@compiled
def put_multiple(factor: float, source: Floats, target: Floats) -> None:
    for j in range(min(len(source), len(target)) // LANES):
        store(target, j * LANES, each(factor, load(source, j * LANES)))


@compiled
def add_multiple(factor: float, source: Floats, target: Floats) -> None:
    for j in range(min(len(source), len(target)) // LANES):
        store(target, j * LANES, fused(factor, load(source, j * LANES), load(target, j * LANES)))


@compiled
def put_each(factor: float, a: Floats, b: Floats, target: Floats) -> None:
    """target = factor · a · b, element by element."""
    for j in range(len(target) // LANES):
        store(target, j * LANES, each(each(factor, load(a, j * LANES)), load(b, j * LANES)))


@compiled
def add_each(factor: float, a: Floats, b: Floats, target: Floats) -> None:
    for j in range(len(target) // LANES):
        at = j * LANES
        store(target, at, fused(each(factor, load(a, at)), load(b, at), load(target, at)))


@compiled
def inner(a: Floats, b: Floats) -> float:
    sums = zero()
    for j in range(min(len(a), len(b)) // LANES):
        sums = fused(load(a, j * LANES), load(b, j * LANES), sums)
    return total(sums)


@compiled
def mixed(weights: Vec, x: Lanes, y: Lanes, z: Lanes, onto: Lanes) -> Lanes:
    return fused(weights[2], z, fused(weights[1], y, fused(weights[0], x, onto)))


@compiled
def mix_rows(m: Mat, matrix: Floats) -> None:
    """Multiply the first three rows by m, from the left."""
    for j in range(matrix.shape[1] // LANES):
        at = j * LANES
        x, y, z = load(matrix[0], at), load(matrix[1], at), load(matrix[2], at)
        store(matrix[0], at, mixed(m[0], x, y, z, 0.0))
        store(matrix[1], at, mixed(m[1], x, y, z, 0.0))
        store(matrix[2], at, mixed(m[2], x, y, z, 0.0))


@compiled
def _tile(a: Floats, i: int, b: Floats, at: int, first: int, beyond: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four rows and one set of lanes of a[:, first:beyond] · b[first:beyond]."""
    p = q = r = s = zero()
    for k in range(max(first, 0), beyond):
        row = load(b[k], at)
        p, q = fused(a[i, k], row, p), fused(a[i + 1, k], row, q)
        r, s = fused(a[i + 2, k], row, r), fused(a[i + 3, k], row, s)
    return p, q, r, s


@compiled
def _add_tile(sign: float, tile: tuple[Lanes, Lanes, Lanes, Lanes], out: Floats, i: int, at: int) -> None:
    p, q, r, s = tile
    store(out[i], at, fused(sign, p, load(out[i], at)))
    store(out[i + 1], at, fused(sign, q, load(out[i + 1], at)))
    store(out[i + 2], at, fused(sign, r, load(out[i + 2], at)))
    store(out[i + 3], at, fused(sign, s, load(out[i + 3], at)))


@compiled
def product(a: Floats, b: Floats, out: Floats) -> None:
    """out = a b, over the rows of out and the whole of b."""
    for block in range(len(out) // _ROWS):
        for j in range(b.shape[1] // LANES):
            i, at = block * _ROWS, j * LANES
            p, q, r, s = _tile(a, i, b, at, 0, len(b))
            store(out[i], at, p)
            store(out[i + 1], at, q)
            store(out[i + 2], at, r)
            store(out[i + 3], at, s)


@compiled
def add_product(a: Floats, b: Floats, out: Floats) -> None:
    for block in range(len(out) // _ROWS):
        for j in range(out.shape[1] // LANES):
            _add_tile(1.0, _tile(a, block * _ROWS, b, j * LANES, 0, len(b)), out, block * _ROWS, j * LANES)


@compiled
def add_upper_product(sign: float, a: Floats, b: Floats, out: Floats) -> None:
    """out += sign aᵀ b, on and above the diagonal. What lies below is left for `mirror` to mend."""
    for block in range(len(out) // _ROWS):
        for j in range(block * _ROWS // LANES, out.shape[1] // LANES):
            _add_tile(sign, _tile(a.T, block * _ROWS, b, j * LANES, 0, len(b)), out, block * _ROWS, j * LANES)


@compiled
def mirror(matrix: Floats, rows: int) -> None:
    """Copy the upper part of the first rows into the columns."""
    for i in range(rows):
        for j in range(i + 1, len(matrix)):
            matrix[j, i] = matrix[i, j]


@compiled
def pivot_of(left: float, whole: float) -> float:
    """From what elimination has left of a diagonal element. One that rounding has eaten is kept positive."""
    return math.sqrt(max(left, _LEAST_PIVOT * whole))


@compiled
def _reciprocal(pivot: float) -> float:
    return 1.0 / pivot if pivot else 0.0


@compiled
def cholesky(matrix: Floats) -> None:
    """Overwrite the upper triangle with U, where the matrix is Uᵀ U. What lies below it is spoilt."""
    for block in range(len(matrix) // _ROWS):
        i = block * _ROWS
        whole = matrix[i, i], matrix[i + 1, i + 1], matrix[i + 2, i + 2], matrix[i + 3, i + 3]
        for j in range(i // LANES, matrix.shape[1] // LANES):
            _add_tile(-1.0, _tile(matrix.T, i, matrix, j * LANES, 0, i), matrix, i, j * LANES)
        for row in range(i, i + _ROWS):
            pivot = pivot_of(matrix[row, row], whole[row - i])
            put_multiple(_reciprocal(pivot), matrix[row], matrix[row])
            for later in range(row + 1, i + _ROWS):
                add_multiple(-matrix[row, later], matrix[row], matrix[later])
            matrix[row, row] = pivot


@compiled
def _substitute(
    triangle: Floats, rows: tuple[int, int, int, int], sums: tuple[Lanes, Lanes, Lanes, Lanes], b: Floats, at: int
) -> None:
    """Solve four rows in this order, given what the rows solved before add to each."""
    i, j, k, m = rows
    w = each(_reciprocal(triangle[i, i]), fused(-1.0, sums[0], load(b[i], at)))
    x = fused(-triangle[j, i], w, fused(-1.0, sums[1], load(b[j], at)))
    x = each(_reciprocal(triangle[j, j]), x)
    y = fused(-triangle[k, j], x, fused(-triangle[k, i], w, fused(-1.0, sums[2], load(b[k], at))))
    y = each(_reciprocal(triangle[k, k]), y)
    z = mixed((-triangle[m, i], -triangle[m, j], -triangle[m, k]), w, x, y, fused(-1.0, sums[3], load(b[m], at)))
    store(b[i], at, w)
    store(b[j], at, x)
    store(b[k], at, y)
    store(b[m], at, each(_reciprocal(triangle[m, m]), z))


@compiled
def solve_lower(factor: Floats, b: Floats) -> None:
    """b ← U⁻ᵀ b."""
    for block in range(len(factor) // _ROWS):
        for j in range(b.shape[1] // LANES):
            i, at = block * _ROWS, j * LANES
            _substitute(factor.T, (i, i + 1, i + 2, i + 3), _tile(factor.T, i, b, at, 0, i), b, at)


@compiled
def solve_upper(factor: Floats, b: Floats) -> None:
    """b ← U⁻¹ b."""
    for block in range(len(factor) // _ROWS):
        for j in range(b.shape[1] // LANES):
            i, at = max(len(factor) - (block + 1) * _ROWS, 0), j * LANES
            p, q, r, s = _tile(factor, i, b, at, i + _ROWS, len(factor))
            _substitute(factor, (i + 3, i + 2, i + 1, i), (s, r, q, p), b, at)

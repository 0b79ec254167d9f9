"""Small dense linear algebra in place. BLAS spends longer on the call than on matrices of this size."""

import math

from spacecraft.arrays import Floats
from spacecraft.compiler import compiled

_LEAST_PIVOT = 1e-15


@compiled
def fill(matrix: Floats, value: float) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = value


@compiled
def copy_row(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@compiled
def copy(source: Floats, target: Floats) -> None:
    """As much of the source as the target holds."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@compiled
def add_product(a: Floats, b: Floats, out: Floats) -> None:
    """out += a b, over the rows of a and the rows of b. Zeros in a cost almost nothing."""
    for i in range(a.shape[0]):
        for k in range(b.shape[0]):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(b.shape[1]):
                    out[i, j] += factor * b[k, j]


@compiled
def product(a: Floats, b: Floats, out: Floats) -> None:
    fill(out, 0.0)
    add_product(a, b, out)


@compiled
def add_transposed_product(sign: float, a: Floats, b: Floats, out: Floats) -> None:
    """out += sign aᵀ b, over as many columns of a and b as out has rows and columns."""
    for k in range(a.shape[0]):
        for i in range(out.shape[0]):
            factor = sign * a[k, i]
            for j in range(out.shape[1]):
                out[i, j] += factor * b[k, j]


@compiled
def row_dot(a: Floats, i: int, b: Floats, j: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[i, k] * b[j, k]
    return total


@compiled
def cholesky(matrix: Floats) -> None:
    """Overwrite the lower triangle with its factor. A pivot that rounding has eaten is kept positive."""
    for j in range(len(matrix)):
        pivot = math.sqrt(max(matrix[j, j] - row_dot(matrix, j, matrix, j, j), _LEAST_PIVOT * matrix[j, j]))
        matrix[j, j] = pivot
        for i in range(j + 1, len(matrix)):
            matrix[i, j] = (matrix[i, j] - row_dot(matrix, i, matrix, j, j)) / pivot


@compiled
def solve_lower(factor: Floats, b: Floats) -> None:
    """b ← L⁻¹ b."""
    for i in range(len(factor)):
        for k in range(i):
            weight = factor[i, k]
            for j in range(b.shape[1]):
                b[i, j] -= weight * b[k, j]
        inverse = 1.0 / factor[i, i]
        for j in range(b.shape[1]):
            b[i, j] *= inverse


@compiled
def solve_upper(factor: Floats, b: Floats) -> None:
    """b ← L⁻ᵀ b."""
    for i in range(len(factor) - 1, -1, -1):
        for k in range(i + 1, len(factor)):
            weight = factor[k, i]
            for j in range(b.shape[1]):
                b[i, j] -= weight * b[k, j]
        inverse = 1.0 / factor[i, i]
        for j in range(b.shape[1]):
            b[i, j] *= inverse

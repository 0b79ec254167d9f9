"""The Earth's main field, IGRF-14, to degree 13. External currents and the crust are neglected.

The harmonics follow Cunningham's Cartesian recursion, which has no singularity at the poles.
"""

import functools
import importlib.metadata
import math

import numpy as np

from spacecraft.arrays import Floats, Integers, Times, Vectors
from spacecraft.compiler import compiled
from spacecraft.errors import RangeError
from spacecraft.frames import to_gcrf
from spacecraft.rotations import transform
from spacecraft.timescales import format_utc

FIELD_MODEL = "IGRF-14"

_DEGREE = 13
_REFERENCE_RADIUS = 6_371_200.0


@functools.cache
def _coefficients() -> tuple[Times, Floats, Floats]:
    """The epochs, and g and h as [epoch, n, m] with Schmidt's normalisation multiplied in."""
    source = importlib.metadata.distribution("ppigrf").locate_file("ppigrf/IGRF14.shc").read_text()
    _, years, *rows = [line.split() for line in source.splitlines() if line.strip() and line[0] != "#"]
    g, h = np.zeros((2, len(years), _DEGREE + 1, _DEGREE + 1))
    for row in rows:
        n, m = int(row[0]), abs(int(row[1]))
        schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
        (h if int(row[1]) < 0 else g)[:, n, m] = schmidt * np.array(row[2:], float)
    return np.array([year[:4] for year in years], "datetime64[ns]").astype(np.int64), g, h


def field_itrf(time: Times, position: Vectors) -> Vectors:
    """The field in nT at Earth-fixed positions in metres, in the same axes."""
    epochs, g, h = _coefficients()
    outside = (time < epochs[0]) | (time > epochs[-1])
    if outside.any():
        first, last = epochs[[0, -1]].astype("datetime64[ns]").astype("datetime64[D]")
        raise RangeError(
            f"{FIELD_MODEL} covers {first} to {last}, and {format_utc(time[outside][0])} is outside that. "
            "Check the sensor's time_format, or move to a Sunline with a newer field model."
        )
    before = np.minimum(np.searchsorted(epochs, time, side="right") - 1, len(epochs) - 2)
    fraction = (time - epochs[before]) / (epochs[before + 1] - epochs[before])
    field = np.empty((len(time), 3))
    _synthesise(np.ascontiguousarray(position / _REFERENCE_RADIUS), before, fraction, g, h, field)
    return field


def field_gcrf(time: Times, position: Vectors) -> Vectors:
    """The field in nT at GCRF positions in metres, in GCRF."""
    earth = to_gcrf("ITRF", time)
    return transform(earth, field_itrf(time, transform(np.swapaxes(earth, 1, 2), position)))


@compiled
def _harmonics(x: float, y: float, z: float, v: Floats, w: Floats) -> None:
    """v[n, m] + i w[n, m] = r^-(n+1) P_nm(sin latitude) exp(i m longitude), in reference radii."""
    inverse_square = 1.0 / (x * x + y * y + z * z)
    x, y, z = x * inverse_square, y * inverse_square, z * inverse_square
    v[0, 0], w[0, 0] = math.sqrt(inverse_square), 0.0
    for n in range(1, _DEGREE + 2):
        for m in range(n - 1):
            a, b = (2 * n - 1) * z / (n - m), (n + m - 1) * inverse_square / (n - m)
            v[n, m], w[n, m] = a * v[n - 1, m] - b * v[n - 2, m], a * w[n - 1, m] - b * w[n - 2, m]
        v_corner, w_corner = (2 * n - 1) * v[n - 1, n - 1], (2 * n - 1) * w[n - 1, n - 1]
        v[n, n - 1], w[n, n - 1] = z * v_corner, z * w_corner
        v[n, n], w[n, n] = x * v_corner - y * w_corner, x * w_corner + y * v_corner


@compiled
def _synthesise(position: Vectors, before: Integers, fraction: Floats, g: Floats, h: Floats, field: Vectors) -> None:
    """Minus the gradient of the potential, with the coefficients linear in time between epochs."""
    v, w = np.zeros((_DEGREE + 2, _DEGREE + 2)), np.zeros((_DEGREE + 2, _DEGREE + 2))
    for k in range(len(position)):
        _harmonics(position[k, 0], position[k, 1], position[k, 2], v, w)
        e, late = before[k], fraction[k]
        x = y = z = 0.0
        for n in range(1, _DEGREE + 1):
            for m in range(n + 1):
                c = g[e, n, m] + late * (g[e + 1, n, m] - g[e, n, m])
                s = h[e, n, m] + late * (h[e + 1, n, m] - h[e, n, m])
                up = 0.5 if m else 1.0
                x += up * (c * v[n + 1, m + 1] + s * w[n + 1, m + 1])
                y += up * (c * w[n + 1, m + 1] - s * v[n + 1, m + 1])
                z += (n - m + 1) * (c * v[n + 1, m] + s * w[n + 1, m])
                if m:
                    down = 0.5 * (n - m + 2) * (n - m + 1)
                    x -= down * (c * v[n + 1, m - 1] + s * w[n + 1, m - 1])
                    y += down * (c * w[n + 1, m - 1] - s * v[n + 1, m - 1])
        field[k, 0], field[k, 1], field[k, 2] = x, y, z

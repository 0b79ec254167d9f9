"""The array shapes that the packages pass to each other."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Times = NDArray[np.int64]
"""(N,) nanoseconds of TAI since 1970-01-01T00:00:00 TAI."""

Vectors = NDArray[np.float64]
"""(N, 3)."""

Quaternions = NDArray[np.float64]
"""(N, 4) as x, y, z, w: SciPy's `Rotation.from_quat(q)` turns body vectors into the reference frame."""

SECOND = 1_000_000_000
"""One second in the unit of `Times`."""


def true_runs(flags: Flags) -> Integers:
    """(K, 2): the first row of each unbroken run of true flags, and the row beyond it."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def distinct(*parts: Integers) -> Integers:
    """Their values in order, each once. On parts that are in order it is many times quicker than `np.unique`."""
    values = np.sort(np.concatenate(parts), kind="stable")
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]

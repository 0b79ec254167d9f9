"""Statistics that a few wild samples do not move."""

import numpy as np

from spacecraft.arrays import Floats


def robust_sigma(errors: Floats) -> float:
    """The standard deviation of normal errors about zero, from their median size."""
    return 1.4826 * float(np.median(np.abs(errors)))

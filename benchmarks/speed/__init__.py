"""Times Sunline beside its peers, on the same data and on one thread."""

import os

# Before NumPy and Arrow are imported. The commands that are timed inherit it.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

"""Divide a pass into stretches that each have one level of a noise."""

import math

import numpy as np

from spacecraft.arrays import Floats, Integers
from spacecraft.compiler import compiled


@compiled
def likeliest_rungs(squares: Floats, freedom: Floats, ladder: Floats, toll: float) -> Integers:
    """The rung of a ladder of variances for each step, by Viterbi's algorithm.

    A step at variance q costs freedom · log q + squares / q, and each change of rung costs the toll.
    """
    logs, costs = np.zeros(len(ladder)), np.zeros(len(ladder))
    for rung in range(len(ladder)):
        logs[rung] = math.log(ladder[rung])
    changed, best = np.zeros((len(squares), len(ladder)), np.bool_), np.zeros(len(squares) + 1, np.int64)
    for k in range(len(squares)):
        from_best, least = costs[best[k]] + toll, math.inf
        for rung in range(len(ladder)):
            changed[k, rung] = from_best < costs[rung]
            costs[rung] = min(from_best, costs[rung]) + freedom[k] * logs[rung] + squares[k] / ladder[rung]
            if costs[rung] < least:
                least, best[k + 1] = costs[rung], rung
    rungs, rung = np.zeros(len(squares), np.int64), best[-1]
    for k in range(len(squares) - 1, -1, -1):
        rungs[k] = rung
        if changed[k, rung]:
            rung = best[k]
    return rungs

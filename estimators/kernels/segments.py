"""Divide a pass into stretches that each have one level of a noise."""

import math

import numpy as np

from spacecraft.arrays import Floats, Integers
from spacecraft.compiler import compiled

TRUSTED_RISE = 2.0


@compiled
def likeliest_rungs(power: Floats, freedom: Floats, old: Floats, ladder: Floats, toll: float) -> Integers:
    """The rung of a ladder of variances for each step, by Viterbi's algorithm.

    A step whose variance becomes r times the old costs freedom · log r + power / r, and each change of
    rung costs the toll. Evidence gathered at one level says little of far higher ones, so past
    `TRUSTED_RISE` the first term grows in proportion.
    """
    logs, costs = np.zeros(len(ladder)), np.zeros(len(ladder))
    for rung in range(len(ladder)):
        logs[rung] = math.log(ladder[rung])
    changed, best = np.zeros((len(power), len(ladder)), np.bool_), np.zeros(len(power) + 1, np.int64)
    for k in range(len(power)):
        from_best, least = costs[best[k]] + toll, math.inf
        for rung in range(len(ladder)):
            changed[k, rung] = from_best < costs[rung]
            rise = ladder[rung] / old[k]
            cost = freedom[k] * (logs[rung] + max(rise / TRUSTED_RISE - 1.0, 0.0)) + power[k] / rise
            costs[rung] = min(from_best, costs[rung]) + cost
            if costs[rung] < least:
                least, best[k + 1] = costs[rung], rung
    rungs, rung = np.zeros(len(power), np.int64), best[-1]
    for k in range(len(power) - 1, -1, -1):
        rungs[k] = rung
        if changed[k, rung]:
            rung = best[k]
    return rungs

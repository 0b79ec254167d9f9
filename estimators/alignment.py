"""The second stage of calibration: time offsets between sensors, and a gyro's scale and skew.

They are solved together with the attitude, the mountings and the inertia, each against its own prior.
Where the mission file gives them no sigma, one sweep finds whether they show, and only then are they kept.
"""

from dataclasses import replace

import numpy as np

from estimators.kalman import Smoother, smooth
from estimators.layout import Layout
from estimators.parameters import parameters_of
from estimators.planning import lay_out
from estimators.solution import Solution
from spacecraft.arrays import Floats
from spacecraft.errors import EstimationError
from spacecraft.mission import Gyro
from spacecraft.results import Parameter

DECISIVE = 10.0
"""Twice the log of the Bayes factor at which an error is taken to be real."""
_BEST_CLOCKS = ("quaternion", "gps_phase", "sun_slit", "sun", "magnetometer", "accelerometer")


def align(solution: Solution, form: int) -> tuple[Solution, list[Parameter]]:
    """The solution with the errors that show, and the estimates of those that do not."""
    layout = solution.layout
    if not (solution.converged and (candidates := _candidates(layout))):
        return solution, []

    def laid_out(names: list[str]) -> Layout:
        return lay_out(layout.observations, torque_states="torque_nm" in layout.blocks, doubted=names)

    try:
        probe = Smoother(solution.recast(laid_out(candidates)), form)
        probe.run(probe.levels, probe.loosening)
        wide, (values, covariance) = probe.layout, probe.first()
        del probe
        kept = _decisive(wide, candidates, values, covariance)
        if kept:  # What was loosened may have been these errors, so it is found anew.
            start = replace(solution.recast(laid_out(kept)), loosening=np.zeros_like(solution.loosening))
            refined = smooth(start, form)
            improved = refined.converged and refined.surprise < solution.surprise
            solution, kept = (refined, kept) if improved else (solution, [])
    except EstimationError:
        return solution, []
    unseen = [name for name in candidates if name not in kept]
    return solution, parameters_of(wide, wide.guesses(), values, covariance, unseen)


def _candidates(layout: Layout) -> list[str]:
    """The sensor with the best clock is the one that the others are timed against, unless another is stated exact.

    Cells are left out, since the albedo's errors can pass for an offset.
    """
    sensors = layout.observations.sensors
    names = [
        f"{name}.scale" for name, sensor in sensors.items() if isinstance(sensor, Gyro) and sensor.scale_sigma is None
    ]
    unstated = [name for name, sensor in sensors.items() if sensor.time_sigma_s is None and sensor.kind != "sun_cells"]
    unstated = [name for name in unstated if sensors[name].kind != "gyro" or f"{name}.time_offset_s" == layout.clock]
    unstated.sort(key=lambda name: (*_BEST_CLOCKS, "gyro").index(sensors[name].kind))
    has_exact = any(sensor.time_sigma_s == 0 for sensor in sensors.values())
    return names + [f"{name}.time_offset_s" for name in unstated[0 if has_exact else 1 :]]


def _decisive(layout: Layout, names: list[str], values: Floats, covariance: Floats) -> list[str]:
    """Drop the group that the data need least, given that those dropped before are zero, while they can do without."""
    names = list(names)
    while names:
        supports = []
        for name in names:  # Savage and Dickey's ratio of the prior's density at zero to the posterior's.
            where = layout.blocks[name]
            own, variance = covariance[where, where], layout.sources[name].guess ** 2
            supports.append(values[where] @ np.linalg.solve(own, values[where]) + np.linalg.slogdet(own / variance)[1])
        if min(supports) > DECISIVE:
            break
        where = layout.blocks[names.pop(int(np.argmin(supports)))]
        gain = np.linalg.solve(covariance[where, where], covariance[where]).T
        values, covariance = values - gain @ values[where], covariance - gain @ covariance[where]
    return names

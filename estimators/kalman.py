"""Iterate the smoother over a pass until trajectory, outliers and noise levels all agree."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators.inertia import InertiaLeash
from estimators.kernels.smoother import Evidence, filter_errors
from estimators.kernels.states import convert_all, correct_all
from estimators.kernels.types import RATE_FORM
from estimators.layout import Levels
from estimators.loosening import Loosener, extended, pruned, with_margins
from estimators.priors import first_values, prior
from estimators.solution import Solution, Start, chi_squares
from estimators.sweeping import Sweeper
from estimators.tuning import Tuner
from spacecraft.arrays import Floats
from spacecraft.errors import EstimationError

MOST_SWEEPS = 50
HOPELESS_AFTER = 6
"""Sweeps in a row that each move the trajectory by ten sigma and find no better likelihood."""
OUT_OF_REACH = 200.0
LOOSEN_BY_SWEEP = 8
"""Noise may differ from step to step once one level for the pass has settled, or else from this sweep on."""
HALVE_AFTER = 16
"""Sweeps, after which corrections are halved in case they go round in a cycle."""
LARGEST_CORRECTION = 0.5
"""Radians in one sweep. Beyond that the linearisation points the way but not the distance."""
SETTLED = 0.3
"""A correction under this many sigma ends the iteration."""


class Smoother:
    """A trajectory in one formulation, and the room to smooth its errors."""

    def __init__(self, start: Start, form: int, forward: Callable[..., float] = filter_errors) -> None:
        self.layout = layout = start.layout
        self.model, self.timeline = layout.model(form), layout.observations.timeline
        self.states, self.rejected = start.states.copy(), start.rejected.copy()
        self.levels, self.loosening, self.surprise = start.levels, start.loosening, 0.0
        self.leash = InertiaLeash(layout)
        convert_all(layout.model(RATE_FORM), self.timeline, self.states, form)
        self.sweeper = Sweeper(self.model, self.timeline, forward)
        self.sweep = self.sweeper.sweep

    @property
    def has_blanks(self) -> bool:
        """Whether the states are those of thinned samples. The first sweep fills in the rest, and gates them."""
        return bool(np.isnan(self.states[:, 0]).any())

    def run(self, levels: Levels, loosening: Floats) -> Evidence:
        """Sweep forward and back, leaving the errors and their covariances in `sweep`."""
        self.run_forward(levels, loosening)
        return self.run_back()

    def run_forward(self, levels: Levels, loosening: Floats) -> float:
        self.levels, self.loosening = dict(levels), loosening
        noise, _ = self.layout.noise(levels, loosening)
        known = prior(self.layout, self.model.form, levels, self.states[0])
        self.leash.restrain(self.states[0], *known)
        self.surprise = self.sweeper.forward(noise, self.states, self.rejected, known, gating=self.has_blanks)
        for index, channel in enumerate(self.layout.observations.channels):  # Numbers that a residual does not have.
            self.surprise -= (3 - channel.freedom) * len(channel.rows) * np.log(noise.sample[index])
        return self.surprise

    def run_back(self) -> Evidence:
        evidence = self.sweeper.back()
        if not (np.isfinite(self.sweep.errors).all() and np.all(self.sweep.variances[:, :3] > 0)):
            raise EstimationError("The smoother diverged. Check the inertia, and the sensors' units and mounting.")
        return evidence

    def first(self) -> tuple[Floats, Floats]:
        """What the last sweep says of the quantities that have priors, and their covariance."""
        values, slopes = first_values(self.layout, self.states[0])
        return values + slopes @ self.sweep.errors[0], slopes @ self.sweeper.covariance @ slopes.T

    def correct(self, fraction: float = 1.0) -> None:
        correct_all(self.model, self.timeline, self.states, fraction * self.sweep.errors)

    def solution(self, *, converged: bool) -> Solution:
        layout, states, (_, variances, attitude, with_clock) = self.layout, self.states.copy(), self.sweep
        convert_all(self.model, self.timeline, states, RATE_FORM)
        if layout.clock in layout.blocks:  # That of the attitude which `Solution.motion` gives.
            at, rate = layout.blocks[layout.clock].start, states[:, 4:7]
            across = (with_clock - 0.5 * variances[:, at, None] * rate)[:, :, None] * rate[:, None, :]
            attitude = attitude - across - across.swapaxes(1, 2)
        return Solution(
            layout,
            states,
            self.rejected,
            self.levels,
            self.loosening,
            attitude,
            variances[:, 3:6].copy(),
            self.sweeper.covariance,
            self.surprise,
            converged,
        )


def smooth(start: Start, form: int, to_beat: float = np.inf) -> Solution:
    """It gives up early if it stays far from the surprise `to_beat`."""
    solution = _iterate(start, form, to_beat)
    if solution.converged and (wider := extended(solution)):
        with suppress(EstimationError):
            other = _iterate(wider, form, solution.surprise)
            return other if other.converged and other.surprise < solution.surprise else solution
    return solution


def _iterate(start: Start, form: int, to_beat: float) -> Solution:
    smoother, tuner, loosener = Smoother(start, form), Tuner(start.layout, start.levels), Loosener(start)
    (errors, _, attitude, _), leash = smoother.sweep, smoother.leash
    least, in_vain, is_finishing = np.inf, 0, smoother.has_blanks
    for count in range(MOST_SWEEPS):
        smoother.run_forward(tuner.levels, loosener.loosening(tuner.levels))
        rejected, evidence = smoother.rejected.copy(), smoother.run_back()
        turn = np.linalg.norm(errors[:, :3], axis=1).max()
        movement = float(np.sqrt(np.mean(chi_squares(errors[:, :3], attitude)) / 3))
        if is_finishing:  # A correction may be many sigma, but is linear: what it leaves is of second order.
            movement *= min(3 * turn, 1.0)
        fraction = min(LARGEST_CORRECTION / max(turn, LARGEST_CORRECTION), leash.allow(smoother.states[0], errors[0]))
        first = smoother.first()
        smoother.correct(fraction if count < HALVE_AFTER else fraction / 2)
        least, in_vain = min(least, smoother.surprise), 0 if smoother.surprise < least or movement < 10 else in_vain + 1
        if in_vain == HOPELESS_AFTER or (count >= HALVE_AFTER and smoother.surprise > to_beat + OUT_OF_REACH):
            break
        if turn < LARGEST_CORRECTION or count >= LOOSEN_BY_SWEEP:
            tuned = tuner.learn(evidence, *first, smoother.rejected, roughly=is_finishing)
            if tuned or count >= LOOSEN_BY_SWEEP or smoother.loosening.any():
                tuned &= loosener.learn(evidence.steps, smoother.levels)
            tuned &= np.mean(rejected != smoother.rejected) < 0.002 or count >= HALVE_AFTER
            if tuned and movement < SETTLED and fraction == 1:
                break
    if smoother.loosening.any() and movement < 1:
        levels = smoother.levels
        needed = pruned(loosener.loosening(levels), evidence.steps, lambda trial: smoother.run_forward(levels, trial))
        for _ in range(2):  # The first takes back any sample that was rejected at an edge, and the second uses it.
            rejected = smoother.rejected.copy()
            smoother.run(levels, with_margins(needed, evidence.steps))
            smoother.correct(leash.allow(smoother.states[0], errors[0]))
    if leash.damping:  # Damping passes for knowledge of the inertia, so the covariance is taken without it.
        leash.damping = 0.0
        smoother.run(smoother.levels, smoother.loosening)
    smoother.rejected = rejected
    return smoother.solution(converged=movement < 1)

"""How far a history is from the truth, and whether it said so."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ingest.simulator.truth import Truth
from spacecraft.arrays import SECOND, Flags, Floats, Quaternions, Times, Vectors
from spacecraft.errors import UsageError
from spacecraft.results import History
from spacecraft.rotations import turns_between

WRONG_SIGMAS = 5.0
"""A sample is wrong if its error is this many times its sigma, both taken over all axes."""


@dataclass(frozen=True, eq=False)
class Score:
    """Each sample's error about the body axes, and the figures of them all. What was not estimated is NaN."""

    time: Times
    error_deg: Vectors
    sigma_deg: Vectors
    """What the history claimed."""
    rate_error_deg_s: Vectors
    suspect: Flags

    @property
    def rms_deg(self) -> Floats:
        """About x, y and z."""
        return _rms(self.error_deg)

    @property
    def total_deg(self) -> float:
        """The RMS of the whole angle."""
        return float(np.linalg.norm(self.rms_deg))

    @property
    def sigma_rms_deg(self) -> Floats:
        return _rms(self.sigma_deg)

    @property
    def total_sigma_deg(self) -> float:
        return float(np.linalg.norm(self.sigma_rms_deg))

    @property
    def worst_deg(self) -> float:
        return float(np.fmax.reduce(np.linalg.norm(self.error_deg, axis=1), initial=np.nan))

    @property
    def rate_rms_deg_s(self) -> Floats:
        return _rms(self.rate_error_deg_s)

    @property
    def within_3_sigma(self) -> float:
        """The share of errors, axis by axis. An honest sigma gives 0.997."""
        return _mean((np.abs(self.error_deg) <= 3 * self.sigma_deg)[np.isfinite(self.error_deg)])

    @property
    def good(self) -> float:
        """The share of samples that are not suspect."""
        return _mean(~self.suspect)

    @property
    def wrong(self) -> float:
        """The share of samples that are good, and yet off by over five times their sigma."""
        error, sigma = (np.linalg.norm(own, axis=1) for own in (self.error_deg, self.sigma_deg))
        return _mean(~self.suspect & (error > WRONG_SIGMAS * sigma))

    def take(self, rows: Flags) -> "Score":
        """Of some samples only, such as `~score.suspect`."""
        return Score(*(getattr(self, part.name)[rows] for part in fields(self)))


def _mean(values: Flags | Floats) -> float:
    return float(values.mean()) if len(values) else np.nan


def _rms(vectors: Vectors) -> Floats:
    return np.sqrt([_mean(axis[np.isfinite(axis)] ** 2) for axis in vectors.T])


def score_history(history: History, truth: Truth, *, skip_s: float = 0.0) -> Score:
    """Score every sample within the truth's span, but for its first `skip_s` seconds."""
    score = score_samples(
        truth, skip_s, history.time, history.quaternion, history.rate, np.degrees(history.sigma), history.suspect
    )
    if not len(score.time):
        raise UsageError(f"The history has no sample in {scored_span(truth, skip_s)}. Give the truth of this pass.")
    return score


def score_samples(
    truth: Truth, skip_s: float, time: Times, quaternion: Quaternions, rate: Vectors, sigma_deg: Vectors, suspect: Flags
) -> Score:
    rows = ((time - truth.time[0]) / SECOND >= max(skip_s, 0)) & (time <= truth.time[-1])
    (true_quaternion, true_rate), quaternion = truth.at(time[rows]), quaternion[rows]
    error, known = np.full_like(true_rate, np.nan), np.isfinite(quaternion).all(axis=1)
    if known.any():
        error[known] = turns_between(true_quaternion[known], quaternion[known])
    return Score(time[rows], np.degrees(error), sigma_deg[rows], np.degrees(rate[rows] - true_rate), suspect[rows])


def scored_span(truth: Truth, skip_s: float) -> str:
    return f"the truth's span, {truth.span}" + f", less its first {skip_s:g} s" * (skip_s > 0)


def joined(scores: Sequence[Score]) -> Score:
    return Score(*(np.concatenate([getattr(score, part.name) for score in scores]) for part in fields(Score)))

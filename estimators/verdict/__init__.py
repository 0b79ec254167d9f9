"""Judge a solution: find every span that should not be trusted, and say why."""

from estimators.verdict.attitude import NO_YAW, close_rivals, doubts, strayed, unobserved
from estimators.verdict.doubt import Doubt
from estimators.verdict.residuals import faults, misfits

__all__ = ["NO_YAW", "Doubt", "close_rivals", "doubts", "faults", "misfits", "strayed", "unobserved"]

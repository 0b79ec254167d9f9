"""Judge a solution: find every span that should not be trusted, and say why."""

from estimators.verdict.attitude import NO_YAW as NO_YAW
from estimators.verdict.attitude import close_rivals as close_rivals
from estimators.verdict.attitude import doubts as doubts
from estimators.verdict.attitude import strayed as strayed
from estimators.verdict.attitude import unobserved as unobserved
from estimators.verdict.doubt import Doubt as Doubt
from estimators.verdict.residuals import faults as faults
from estimators.verdict.residuals import misfits as misfits

"""Calibrate a magnetometer without an attitude: from one pass, from many, or from a pass and its neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arcs import FEWEST_SAMPLES, Arc
from calibration.observability import undetermined
from calibration.priors import SHARE_OF_BIAS
from calibration.refinement import Fit, unfitted
from calibration.selection import FIELD_MODEL_ERROR, Problem, best_fit, gain, places
from spacecraft.arrays import Floats
from spacecraft.calibration_terms import effects_of
from spacecraft.calibrations import STATIC, MagnetometerCalibration, symmetric
from spacecraft.orbit import Orbit
from spacecraft.robust import robust_sigma
from spacecraft.site import Site
from spacecraft.telemetry import Series

MOST_SAMPLES = 20_000
MOST_BORROWED_SAMPLES = 6000
WEAK_SIGMA = 0.004
"""A pass is weak when the constants leave more than this share of the field uncertain: about a quarter degree."""
LEAST_WANDER = 0.002
"""The share of the field by which a bias is taken to change between passes, where the data show no more."""


def calibrate_magnetometer(series: Series, orbit: Orbit) -> MagnetometerCalibration:
    """Fit the readings' strength to IGRF's along the orbit.

    The series' housekeeping gives the temperature and the coupled columns. A term is kept only if it
    predicts withheld samples clearly better, so a good magnetometer is left exactly as it is.
    """
    return calibrate_arcs([Arc.along(series, orbit)])


def calibrate_arcs(arcs: Sequence[Arc]) -> MagnetometerCalibration:
    """What several passes have in common. Each may differ from it by an offset and a drift, which are not kept."""
    usable = [arc.usable(max(MOST_SAMPLES // len(arcs), FEWEST_SAMPLES)) for arc in sorted(arcs, key=_start)]
    return _calibration(Problem(usable, 0 if len(arcs) == 1 else None))


def borrow(arc: Arc, neighbours: Sequence[Arc], alone: MagnetometerCalibration) -> MagnetometerCalibration | None:
    """A pass's calibration when it is fitted together with its neighbours. None if it is better off `alone`."""
    own = arc.usable(MOST_BORROWED_SAMPLES)
    arcs = sorted([own, *(other.usable(MOST_BORROWED_SAMPLES // len(neighbours)) for other in neighbours)], key=_start)
    together = _calibration(Problem(arcs, arcs.index(own)))
    if not together.terms and not alone.terms:
        return None
    # With few samples the figure alone is itself uncertain, by about 1 / √(2 n) of it.
    allowed = np.hypot((alone.rms_after or 0) * (1 + 2 / np.sqrt(len(own))), FIELD_MODEL_ERROR * own.strength.mean())
    return together if (together.rms_after or 0) <= allowed else None


def _start(arc: Arc) -> int:
    return arc.span[0]


def _calibration(problem: Problem) -> MagnetometerCalibration:
    fit, raw, size = best_fit(problem), unfitted(problem.samples), problem.size
    own = problem.arcs if problem.own is None else [problem.arcs[problem.own]]
    span = own[0].span[0], own[-1].span[1]
    found = _constants(problem, fit, span)
    fields = [found.corrected(arc.series, arc.conditions) for arc in problem.arcs]
    fields = [values[~fit.spikes[problem.arc_of == index]] for index, values in enumerate(fields)]
    notes = undetermined(fit, fields)
    if len(problem.arc_of) < FEWEST_SAMPLES:
        notes = [f"Nothing can be determined from fewer than {FEWEST_SAMPLES} samples."]

    explained = gain(fit.misfit, raw.misfit, problem.samples.block)
    if explained <= FIELD_MODEL_ERROR:
        # An error too small to tell from the field model's is not corrected, but is not forgotten.
        errors = np.append(found.bias, fit.parameters[3:STATIC])
        covariance = found.covariance[:STATIC, :STATIC] + np.outer(errors, errors)
        found = MagnetometerCalibration(covariance=covariance, wander=found.wander, is_nominal=explained == 0)
    elif isinstance(own[0].orbit, Site):
        notes.append("The scale is matched to IGRF's strength at the site, which a building can change.")

    rows = np.isin(problem.arc_of, [problem.arcs.index(arc) for arc in own])
    after = (fit.misfit * fit.stretch if found.terms else raw.misfit)[rows]
    # Judged among themselves, so that a pass which its neighbours do not describe is not taken for spikes.
    kept = ~fit.spikes[rows] if fit.spikes[rows].mean() < 0.3 else np.abs(after) <= 6 * robust_sigma(after)
    return replace(
        found,
        span=span,
        samples=int(kept.sum()),
        rms_before=size * _rms(raw.misfit[rows][kept]),
        rms_after=size * _rms(after[kept]),
        notes=tuple(notes),
        is_weak=bool(np.linalg.eigvalsh(fit.covariance[:STATIC, :STATIC])[-1] > WEAK_SIGMA**2),
        orbit=own[0].orbit,
    )


def _constants(problem: Problem, fit: Fit, span: tuple[int, int]) -> MagnetometerCalibration:
    """In nT and the columns' own units, without the terms that describe other passes."""
    terms, size = fit.model.terms, problem.size
    is_bias = effects_of(terms)[:, :3].any(axis=1)
    units = np.concatenate([[size] * 3, np.ones(6), np.where(is_bias, size, 1.0) / problem.spreads(terms)])
    kept = {
        term: where
        for term, where in places(terms).items()
        if term.kind != "offset" and (term.kind != "drift" or (term.start, term.stop) == span)
    }
    rows, values = np.concatenate([np.arange(STATIC), *kept.values()]), fit.parameters * units
    return MagnetometerCalibration(
        matrix=np.eye(3) + symmetric(values[3:STATIC]),
        bias=values[:3],
        varying=tuple(kept),
        coefficients=values[rows[STATIC:]],
        covariance=(fit.covariance * np.outer(units, units))[np.ix_(rows, rows)],
        wander=size * _wander(problem, fit),
    )


def _wander(problem: Problem, fit: Fit) -> float:
    """At another time the offset is not known, and nor is the drift."""
    offsets, drift, in_drift = [], 0.0, np.zeros(len(fit.parameters))
    for term, where in places(fit.model.terms).items():
        if term.kind == "offset":
            offsets.append(fit.prior[where[0]])
        elif term.kind == "drift":
            in_drift[where] = fit.parameters[where]
    if in_drift.any():
        drifts = (fit.model.factors * in_drift[STATIC:]) @ effects_of(fit.model.terms)[:, :3]
        drift = max(_rms(drifts), SHARE_OF_BIAS["drift bias"] * float(np.linalg.norm(fit.parameters[:3])))
    offset = np.median(offsets or [LEAST_WANDER])
    # Between two passes there are two offsets.
    return float(np.hypot(offset * (1 if problem.own is None else np.sqrt(2)), drift))


def _rms(misfit: Floats) -> float:
    return float(np.sqrt(np.mean(misfit**2)))

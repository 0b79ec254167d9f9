"""Robust Gauss-Newton fit of a magnetometer model to the field's strength.

The parameters are, in order: bias (3), matrix − I (xx, yy, zz, xy, xz, yz), and the coefficients of the
varying terms. Biases are in units of the field's RMS strength.

Each group of parameters has a zero-mean prior whose width is learned from the fit (MacKay's
evidence rule). A direction that the data cannot see therefore stays as small as the ones they can.
"""

from dataclasses import dataclass

import numpy as np

from spacecraft.arrays import Flags, Floats, Integers, Vectors
from spacecraft.calibration_terms import Term, effects_of
from spacecraft.calibrations import COLUMNS, ROWS, STATIC, symmetric
from spacecraft.robust import robust_sigma

SPIKE_SIGMAS = 6.0
"""Where Tukey's biweight reaches zero."""
_FOLDS = 5
_MOST_STEPS = 80
_MOST_OPENING_STEPS = 25
_STATIC_PRIORS = {"bias": (0.01, 10.0), "scale": (0.01, 0.1), "skew": (0.01, 0.02)}
_TERM_PRIORS = {
    "temperature": {"bias": (3e-3, 0.3), "scale": (3e-3, 0.05)},
    "coupling": {"bias": (3e-3, 1.0)},
    "eclipse": {"bias": (3e-3, 0.3), "scale": (3e-3, 0.05)},
    "drift": {"bias": (1e-3, 0.1), "scale": (1e-3, 0.05)},
    "offset": {"bias": (2e-3, 0.3), "scale": (1e-3, 0.05)},
}
"""The narrowest and widest 1σ, as a share of the field, where the term's factor is 1."""
SHARE_OF_BIAS = {"scale": 0.15, "drift bias": 0.02, "drift scale": 0.01}
"""A sensor with a large bias seldom lacks these faults, so their priors are no narrower than such a share of it."""


@dataclass(frozen=True, eq=False)
class Samples:
    readings: Vectors
    strength: Floats
    """Both in units of the field's RMS strength."""
    block: Integers
    """Runs of neighbouring samples, which share the reference field's errors and are withheld together."""


@dataclass(frozen=True, eq=False)
class Model:
    terms: tuple[Term, ...]
    factors: Floats
    """(N, P) for the terms' coefficients, each column scaled to a size near 1."""
    own_offset: Term | None = None
    """That of a pass which borrows. Its prior may be wider than the others', since it alone may have changed."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    parameters: Floats
    covariance: Floats
    prior: Floats
    """The 1σ of each parameter before the data."""
    misfit: Floats
    """Each sample's distance from the ellipsoid of a fit that had not seen its block."""
    stretch: Floats
    """What makes that an error of strength."""
    spikes: Flags


def misfit_and_slopes(samples: Samples, model: Model, parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """Each reading's distance from the ellipsoid, its derivatives, and the factor that makes it an error of strength.

    The distance is measured among the readings, where the noise is. Measured among the calibrated
    fields it could be made small by shrinking an axis, and the noise with it.
    """
    matrix, effects = np.eye(3) + symmetric(parameters[3:STATIC]), effects_of(model.terms)
    change = model.factors @ (parameters[STATIC:, None] * effects)
    offset, gain = samples.readings - parameters[:3] - change[:, :3], 1.0 + change[:, 3:]
    field = (offset * gain) @ matrix
    length = np.linalg.norm(field, axis=1) + 1e-12
    along = field / length[:, None]
    pulled = along @ matrix
    stretch = np.linalg.norm(pulled * gain, axis=1)[:, None] + 1e-12
    distance, normal = (length - samples.strength) / stretch[:, 0], pulled * gain / stretch

    on_surface = offset - distance[:, None] * normal
    scaled = on_surface * gain / stretch
    by_matrix = along[:, ROWS] * scaled[:, COLUMNS] + along[:, COLUMNS] * scaled[:, ROWS]
    by_matrix[:, :3] /= 2
    by_change = np.hstack([-normal, pulled * on_surface / stretch])
    return distance, np.hstack([-normal, by_matrix, model.factors * (by_change @ effects.T)]), stretch[:, 0]


def refine(samples: Samples, model: Model, start: Floats, *, by_block: bool = False, strict: bool = False) -> Fit:
    """From a start near enough. With `by_block`, a block is worth no more than one sample."""
    parameters, (names, narrowest, widest) = start.copy(), _priors(model)
    groups, follows_bias = np.unique(names, return_inverse=True)[1], [SHARE_OF_BIAS.get(name, 0.0) for name in names]
    widths = np.maximum(widest / 2, narrowest)
    least_redundancy = float(np.bincount(samples.block).mean()) if by_block else 1.0
    # Few samples seem quieter than they are, once they have been fitted.
    allowance = 1 + 2 * len(start) / len(samples.block)
    opening = strict or bool(model.terms)
    for count in range(_MOST_STEPS):
        distance, slopes, stretch = misfit_and_slopes(samples, model, parameters)
        sigma = allowance * robust_sigma(distance) + 1e-7
        robust = _robust_weights(distance / sigma, opening=opening, strict=strict)
        weights = robust / (sigma**2 * max(least_redundancy, _redundancy(robust * distance, samples.block)))
        prior = 1.0 / widths**2
        information = slopes.T @ (weights[:, None] * slopes) + np.diag(prior)
        gradient = slopes.T @ (weights * distance) + prior * parameters
        covariance = np.linalg.inv(information)
        step = -covariance @ gradient
        parameters += step * min(1.0, 0.2 / np.abs(step).max(initial=0.2))
        if opening:
            opening = count < _MOST_OPENING_STEPS and step @ information @ step > 1.0
            continue
        squares, seen = (np.bincount(groups, own)[groups] for own in (parameters**2, 1 - prior * np.diag(covariance)))
        least = np.clip(np.multiply(follows_bias, np.linalg.norm(parameters[:3])), narrowest, widest / 2)
        before, widths = widths, np.clip(np.sqrt(squares / np.maximum(seen, 1e-6)), least, widest)
        if model.own_offset:
            widths = np.maximum(widths, widths[[names.index(name.removeprefix("own ")) for name in names]])
        if step @ information @ step < 1e-2 and np.allclose(widths, before, rtol=0.05):
            break

    withheld = np.empty(len(distance))
    for fold in range(_FOLDS):
        out = samples.block % _FOLDS == fold
        weighted = weights[out, None] * slopes[out]
        change = np.linalg.solve(information - weighted.T @ slopes[out], weighted.T @ distance[out] - gradient)
        withheld[out] = distance[out] + slopes[out] @ change
    return Fit(model, parameters, covariance, prior**-0.5, withheld, stretch, robust == 0)


def _robust_weights(errors: Floats, *, opening: bool, strict: bool) -> Floats:
    """Tukey's biweight, after an opening.

    A strict fit opens with a narrow one, which shakes off even many spikes. Terms open with Huber's
    weights, so that the samples which they would explain are not first given up as spikes.
    """
    if opening and not strict:
        return 1.0 / np.maximum(1.0, np.abs(errors))
    return np.clip(1.0 - (errors / (SPIKE_SIGMAS / 2.5 if opening else SPIKE_SIGMAS)) ** 2, 0.0, None) ** 2


def unfitted(samples: Samples) -> Fit:
    """The readings as they are."""
    model = Model((), np.zeros((len(samples.strength), 0)))
    misfit, prior = np.linalg.norm(samples.readings, axis=1) - samples.strength, _priors(model)[1]
    return Fit(model, np.zeros(STATIC), np.diag(prior**2), prior, misfit, np.ones(len(misfit)), spikes_in(misfit))


def spikes_in(misfit: Floats) -> Flags:
    return np.abs(misfit) > SPIKE_SIGMAS * robust_sigma(misfit)


def _priors(model: Model) -> tuple[list[str], Floats, Floats]:
    """For each parameter: the group whose width it shares, and the bounds of that width."""
    rows = [(quantity, *bounds) for quantity, bounds in _STATIC_PRIORS.items() for _ in range(3)]
    for term in model.terms:
        quantities = [effect.partition("_")[0] for effect in term.effects]
        name = "own offset" if term == model.own_offset else term.name
        rows += [(f"{name} {quantity}", *_TERM_PRIORS[term.kind][quantity]) for quantity in quantities]
    names, narrowest, widest = zip(*rows, strict=True)
    return list(names), np.array(narrowest), np.array(widest)


def _redundancy(misfit: Floats, block: Integers) -> float:
    """How many samples are worth one independent sample, from how much the blocks' sums scatter."""
    scatter = max(np.sum(np.bincount(block // joined, misfit) ** 2) for joined in (1, 4))
    return max(1.0, float(scatter / (np.sum(misfit**2) + 1e-30)))

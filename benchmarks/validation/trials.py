"""Fly each case of a source once for each seed, and take every row's figures from that flight."""

import json
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

from benchmarks.validation import crassidis, dever, kutlu, markley, swisscube
from benchmarks.validation.flights import Case, Errors, Flight, rms
from benchmarks.validation.rows import DIVERGED, Row, Table
from spacecraft import EstimationError, History
from spacecraft.arrays import Flags

SOURCES: dict[str, Sequence[Table]] = {
    "markley": markley.TABLES,
    "dever": dever.TABLES,
    "kutlu": kutlu.TABLES,
    "swisscube": swisscube.TABLES,
    "crassidis": crassidis.TABLES,
}
LOST_DEG = 45.0
"""A run has diverged if it gives no figure, or its RMS error in the last tenth of the pass is above this."""
WRONG_SIGMAS = 5.0


class Default(NamedTuple):
    """One seed of the default, in one row."""

    figure: float
    good: float
    """The share of samples that are not suspect."""
    wrong: float
    """The share of samples that are good, and yet off by `WRONG_SIGMAS` on some axis."""


class Figures(NamedTuple):
    """One row's, by seed."""

    forward: list[list[float]]
    default: list[Default]


class Trial(NamedTuple):
    """It names its case by number, so that a worker can be sent it."""

    source: str
    case: int
    seed: int
    is_default: bool


def rows_by_case(source: str) -> list[list[Row]]:
    groups: dict[Case, list[Row]] = {}
    for table in SOURCES[source]:
        for row in table.rows:
            groups.setdefault(row.case, []).append(row)
    return list(groups.values())


def figure_of(row: Row, errors: Errors) -> float:
    figure, end = row.statistic(errors), errors.between(0.9 * errors.seconds[-1], np.inf)
    return DIVERGED if not np.isfinite(figure) or rms(end.attitude) > LOST_DEG else figure


def forward_figures(rows: Sequence[Row], flight: Flight) -> list[list[float]]:
    with np.errstate(all="ignore"):
        errors = {run: flight.errors(run(flight)) for run in {run for row in rows for run in row.forward}}
        return [[figure_of(row, errors[run]) for run in row.forward] for row in rows]


def default_figures(rows: Sequence[Row], flight: Flight) -> list[Default]:
    try:
        history = flight.solve().history
    except EstimationError:
        return [Default(DIVERGED, 0.0, 0.0)] * len(rows)
    errors, good = flight.errors(history), ~history.suspect
    wrong = float(np.mean(good & _is_far(history, errors)))
    return [Default(figure_of(row, errors), float(good.mean()), wrong) for row in rows]


def _is_far(history: History, errors: Errors) -> Flags:
    rate_sigma = history.states.get("rate_sigma_rad_s")
    error, sigma = (errors.attitude, history.sigma) if rate_sigma is None else (errors.rate, rate_sigma)
    return np.any(np.abs(error) > WRONG_SIGMAS * np.degrees(sigma), axis=1)


def _run(cache: Path | None, trial: Trial) -> Sequence[Sequence[float]]:
    name = f"{trial.source}-{trial.case}-{trial.seed}-{'default' if trial.is_default else 'forward'}.json"
    if cache and (cache / name).exists():
        return list(json.loads((cache / name).read_text()))
    rows = rows_by_case(trial.source)[trial.case]
    found = (default_figures if trial.is_default else forward_figures)(rows, Flight(rows[0].case, trial.seed))
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
        (cache / f"{name}.part").write_text(json.dumps(found))
        (cache / f"{name}.part").replace(cache / name)
    return found


def measure(source: str, seeds: int, forward_seeds: int, workers: int, cache: Path | None) -> dict[Row, Figures]:
    """Seeds count from zero, so the default solves the first of the passes that the forward filters see."""
    groups = rows_by_case(source)
    trials = [
        Trial(source, case, seed, is_default)
        for is_default, count in ((False, forward_seeds), (True, seeds))
        for seed in range(count)
        for case in range(len(groups))
    ]
    figures = {row: Figures([], []) for rows in groups for row in rows}
    with ProcessPoolExecutor(workers) as pool:
        results: Iterable[Sequence[Sequence[float]]] = (pool.map if workers > 1 else map)(partial(_run, cache), trials)
        for found, trial in zip(track(results, source, len(trials), console=Console(stderr=True)), trials, strict=True):
            for row, own in zip(groups[trial.case], found, strict=True):
                if trial.is_default:
                    figures[row].default.append(Default(*own))
                else:
                    figures[row].forward.append(list(own))
    return figures

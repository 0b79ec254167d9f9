"""Cut telemetry into passes: stretches with no long gap, of bounded length."""

from collections.abc import Iterable

import numpy as np

from spacecraft.arrays import SECOND, distinct
from spacecraft.mission import PassRule
from spacecraft.telemetry import Telemetry

Span = tuple[int, int]
"""From one time to another, both included."""


def stretches(telemetry: Telemetry, rule: PassRule) -> list[Span]:
    """The spans in which some sensor is heard with no long gap."""
    if not telemetry:
        return []
    time = distinct(*(series.time for series in telemetry.values()))
    breaks = np.flatnonzero(np.diff(time) > rule.gap_minutes * 60 * SECOND)
    return list(zip(time[np.append(0, breaks + 1)].tolist(), time[np.append(breaks, -1)].tolist(), strict=True))


def windows(spans: Iterable[Span], rule: PassRule) -> list[Span]:
    """The passes that the stretches of any number of files make together, in order."""
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start - joined[-1][1] <= rule.gap_minutes * 60 * SECOND:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return [window for stretch in joined for window in _bounded(stretch, round(rule.max_hours * 3600) * SECOND)]


def _bounded(stretch: Span, longest: int) -> list[Span]:
    """Cuts fall on a fixed grid, so that they stay put as data arrive, and leave no sliver at an end."""
    start, stop = stretch
    if stop - start <= longest:
        return [stretch]
    grid = 2 * longest // 3
    cuts = range((start + grid // 4) // grid * grid + grid, stop - grid // 4 + 1, grid)
    return list(zip([start, *cuts], [*(cut - 1 for cut in cuts), stop], strict=True))


def within(telemetry: Telemetry, span: Span) -> Telemetry:
    parts = {name: series.between(*span) for name, series in telemetry.items()}
    return {name: series for name, series in parts.items() if len(series)}


def cut_passes(telemetry: Telemetry, rule: PassRule) -> list[Telemetry]:
    """Each pass's share of the telemetry."""
    passes = (within(telemetry, window) for window in windows(stretches(telemetry, rule), rule))
    return [part for part in passes if part]

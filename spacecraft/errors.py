"""Errors that a user can act on. Each message names the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable


class SunlineError(Exception):
    """A fault in the input or the set-up, to be shown without a traceback."""


class MissionError(SunlineError):
    """The mission file, or a setting that overrides it, is wrong."""


class ReadError(SunlineError):
    """A telemetry or orbit file cannot be read."""


class RangeError(SunlineError):
    """A time lies outside what a model or an ephemeris covers."""


class EstimationError(SunlineError):
    """A pass cannot be solved with the chosen estimator."""


class WorkspaceError(SunlineError):
    """The workspace or its database cannot be opened, read or written."""


class UsageError(SunlineError):
    """A command or a query asks for something that is not there, or cannot be done."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or all of them when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    listed = ", ".join(f'"{name}"' for name in by_folded.values())
    return f"Use one of {listed}." if len(listed) <= 600 else f"Use one of {listed[:300].rpartition(', ')[0]}, ..."

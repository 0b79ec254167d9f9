"""Phrases that the terminal, the catalogue and the report share."""

from collections.abc import Mapping

from spacecraft import SunlineError


def describe_dropped(dropped: Mapping[str, Mapping[str, int]]) -> str:
    """Such as "mag: 13 repeat, 2 blank; sun: 40 all zero"."""
    return "; ".join(
        f"{sensor}: " + ", ".join(f"{count} {reason}" for reason, count in reasons.items())
        for sensor, reasons in dropped.items()
    )


def explain(error: Exception, place: str) -> str:
    if isinstance(error, SunlineError):
        return str(error)
    return f"{place}: Sunline met a fault of its own ({type(error).__name__}: {error}). Please report it."

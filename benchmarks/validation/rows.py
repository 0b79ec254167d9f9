"""What a source's module declares: tables, their rows, and the filters of each row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from benchmarks.validation.flights import Case, Flight, Statistic
from estimators.stated import Forward

DIVERGED = float("inf")

Run = Callable[[Flight], Forward]
"""A forward filter with its settings."""


@dataclass(frozen=True, eq=False)
class Row:
    """Rows that share a `Case` object share its flights and its default solutions; likewise a `Run`."""

    label: str
    case: Case
    statistic: Statistic
    published: Sequence[float]
    forward: Sequence[Run]


@dataclass(frozen=True, eq=False)
class Table:
    key: str
    """It names the table's place in the page."""
    filters: str
    """The order of the figures in a cell."""
    rows: Sequence[Row]

"""From delivered files to clean measurements, cut into passes."""

from typing import TYPE_CHECKING, Any

from ingest.passes import cut_passes
from ingest.reading import Reading, read_file

if TYPE_CHECKING:
    from ingest.simulator import load_scenario, rehearse, score_history, simulate

__all__ = ["Reading", "cut_passes", "load_scenario", "read_file", "rehearse", "score_history", "simulate"]


def __getattr__(name: str) -> Any:
    """Imports the simulator only on use, so that a real pass does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module 'ingest' has no attribute {name!r}")
    from ingest import simulator

    return getattr(simulator, name)

"""The command line, the steps, the Prefect flow over them, and the reports."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.sequence import process

__all__ = ["process"]


def __getattr__(name: str) -> Any:
    """Imports the numerical stack only on use, so that `sunline --help` does not wait for it."""
    if name != "process":
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    from pipeline.sequence import process

    return process

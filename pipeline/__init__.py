"""The command line, the steps, the Prefect flow over them, the reports and the exports."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.attitudes import open_workspace
    from pipeline.scoring import score
    from pipeline.sequence import process

__all__ = ["open_workspace", "process", "score"]

_MODULES = {"open_workspace": "pipeline.attitudes", "process": "pipeline.sequence", "score": "pipeline.scoring"}


def __getattr__(name: str) -> Any:
    """Imports the numerical stack only on use, so that `sunline --help` does not wait for it."""
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)

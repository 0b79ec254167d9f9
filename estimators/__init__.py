"""Attitude estimators: from a pass's measurements to its history, with no I/O."""

from estimators.solve import estimate

__all__ = ["estimate"]

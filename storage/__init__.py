"""The workspace: original files, Parquet, and the SQL catalogue with its migrations."""

from storage.workspace import Workspace

__all__ = ["Workspace"]

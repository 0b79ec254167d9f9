"""From delivered files to clean measurements, cut into passes."""

from ingest.passes import cut_passes
from ingest.reading import Reading, read_file

__all__ = ["Reading", "cut_passes", "read_file"]

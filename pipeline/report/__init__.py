"""A run's report: one HTML page that needs no network."""

from pipeline.report.page import export_report, keep_report

__all__ = ["export_report", "keep_report"]

"""HTML pages that need no network: a run's report, the workspace's index, and the comparison of two runs."""

from pipeline.report.pass_page import keep_report as keep_report

"""Simulated passes with a known truth, written as ordinary telemetry files."""

"""Simulated passes with a known truth, written as ordinary telemetry files, and the score of a solution."""

from ingest.simulator.loading import load_scenario
from ingest.simulator.scenario import Scenario
from ingest.simulator.scoring import Score, score_history
from ingest.simulator.simulation import Rehearsal, Simulation, rehearse, simulate
from ingest.simulator.truth import Truth, load_truth

__all__ = [
    "Rehearsal",
    "Scenario",
    "Score",
    "Simulation",
    "Truth",
    "load_scenario",
    "load_truth",
    "rehearse",
    "score_history",
    "simulate",
]

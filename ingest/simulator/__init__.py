"""Simulated passes with a known truth, written as ordinary telemetry files, and the score of a solution."""

from ingest.simulator.loading import load_scenario as load_scenario
from ingest.simulator.scenario import Scenario as Scenario
from ingest.simulator.scoring import Score as Score
from ingest.simulator.scoring import score_history as score_history
from ingest.simulator.simulation import rehearse as rehearse
from ingest.simulator.simulation import simulate as simulate
from ingest.simulator.truth import Truth as Truth
from ingest.simulator.truth import load_truth as load_truth

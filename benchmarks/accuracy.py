"""Seeded Monte Carlo of the demo's scenarios, from files to stored history. Prints the table of docs/accuracy.md.

Usage: python benchmarks/accuracy.py [PASSES]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ingest.simulator import Scenario, load_scenario, simulate
from pipeline import process, score

CASES = (("spinner", "spinkf"), ("gyroless", "model-ekf"), ("gyroless", "predictive"), ("tumbler", "model-ekf"))


def trial(scenario: Scenario, estimator: str, seed: int) -> tuple[float, float, float, bool, float]:
    """The error, the sigma, the share of errors within 3 sigma, whether the pass is good, and the CPU seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flown, began = simulate(scenario, folder, seed), time.process_time()
        (done,) = process(flown.files, flown.mission_file, folder / "workspace", {"name": estimator}).passes
        seconds = time.process_time() - began
        scored = score(flown.truth_file, folder / "workspace").whole
    return scored.total_deg, scored.total_sigma_deg, scored.within_3_sigma, done.status == "good", seconds


def main(passes: int) -> None:
    print("| Scenario | Estimator | Median error | Worst error | Median 1σ | Within 3σ | Good | CPU time |")
    print("| --- " * 8 + "|")
    for name, estimator in CASES:
        scenario = load_scenario(name)
        error, sigma, inside, good, seconds = np.transpose([trial(scenario, estimator, seed) for seed in range(passes)])
        print(
            f"| {scenario.name} | `{estimator}` | {np.median(error):.2g}° | {error.max():.2g}° "
            f"| {np.median(sigma):.2g}° | {100 * inside.mean():.1f} % | {good.sum():.0f} of {passes} "
            f"| {np.median(seconds):.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)

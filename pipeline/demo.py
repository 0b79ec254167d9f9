"""Three simulated spacecraft through the whole pipeline, scored against their truth."""

import shlex
from pathlib import Path
from typing import TextIO

import numpy as np

from ingest.simulator import Truth, load_scenario, simulate
from pipeline.job import Spread, log, prepare
from pipeline.operations.orchestration import execute_flows
from pipeline.output import shortest, write_table
from spacecraft.arrays import Vectors
from spacecraft.rotations import turns_between
from storage.runs import load_run
from storage.workspace import INDEX_PAGE, Workspace, stream

_CASES = (("spinner", "spinkf"), ("gyroless", "predictive"), ("tumbler", "model-ekf"))
_SEED = 1
_QUERY = (
    "SELECT spacecraft, count(*) AS samples, min(time_utc) AS first, max(sigma_x_deg) AS worst_sigma_x_deg "
    "FROM attitude GROUP BY spacecraft ORDER BY spacecraft"
)


def run_demo(folder: Path, out: TextIO) -> bool:
    """Whether everything was solved."""
    workspace = Workspace(folder, create=True)
    log.info("Simulating three spacecraft into %s", folder / "telemetry")
    flown = [
        simulate(load_scenario(name), folder / "telemetry" / name, _SEED + index, overwrite=True)
        for index, (name, _) in enumerate(_CASES)
    ]
    jobs = [
        prepare(simulation.files, simulation.mission_file, folder, {"name": estimator})
        for simulation, (_, estimator) in zip(flown, _CASES, strict=True)
    ]
    summaries = execute_flows(jobs, Spread())
    solved = [
        (done, simulation.truth)
        for summary, simulation in zip(summaries, flown, strict=True)
        for done in summary.passes
        if done.status != "failed"
    ]

    print(
        "\nAttitude error against the truth, and the 1σ that Sunline claimed (RMS over the pass, all axes):\n", file=out
    )
    rows = [
        (
            done.pass_id,
            done.estimator,
            done.status,
            *(round(rms(angles), 3) for angles in errors_deg(workspace, done.run_id, truth)),
        )
        for done, truth in solved
    ]
    write_table(("pass", "estimator", "status", "error_deg", "sigma_deg"), rows, out)
    print(f'\n$ sunline query "{_QUERY}" --workspace {shlex.quote(str(folder))}\n', file=out)
    with stream(workspace, _QUERY) as result:
        write_table(*result, out)
    print("\nReports:", *(f"  {shortest(str(done.report))}" for done, _ in solved), sep="\n", file=out)
    log.info("All passes: %s", shortest(folder / INDEX_PAGE))
    return not any(summary.failed for summary in summaries)


def errors_deg(workspace: Workspace, run_id: str, truth: Truth) -> tuple[Vectors, Vectors]:
    """A run's error and sigma about the body axes, at the times that the truth has."""
    history = load_run(workspace, run_id).table("history")
    _, true_rows, rows = np.intersect1d(truth.time, history["tai_ns"], return_indices=True)
    errors = turns_between(truth.quaternion[true_rows], history[["qx", "qy", "qz", "qw"]].to_numpy()[rows])
    return np.degrees(errors), history[["sigma_x_deg", "sigma_y_deg", "sigma_z_deg"]].to_numpy()[rows]


def rms(angles: Vectors) -> float:
    return float(np.sqrt(np.mean(np.sum(angles**2, axis=1))))

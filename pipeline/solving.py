"""The last step: calibrate one pass, estimate its attitude, store the run and write its report."""

import hashlib
import importlib.metadata
from dataclasses import replace

import numpy as np

from calibration import calibrate_magnetometer
from estimators import estimate
from ingest.cleaning import merge
from pipeline.intake import Window, digest_of
from pipeline.job import Job, PassOutcome
from pipeline.report import keep_report
from pipeline.wording import explain
from spacecraft import Event, Mission, Orbit, ReadError, Series, Telemetry, WorkspaceError
from spacecraft.field import field_gcrf
from spacecraft.frames import lvlh_to_gcrf
from spacecraft.orbit import parse_orbit
from spacecraft.rotations import roll_pitch_yaw
from spacecraft.text import read_bytes
from storage import deliveries
from storage.deliveries import StoredFile
from storage.passes import name_pass
from storage.publishing import Products, Provenance, publish, publish_failure, reuse_run
from storage.runs import load_run
from storage.workspace import Workspace, archive


def solve_pass(job: Job, window: Window) -> PassOutcome:
    """Make the pass's current run the one for these inputs. A pass that cannot be solved is recorded as such."""
    mission, workspace = job.open()
    files = deliveries.load_files(workspace, window.file_ids)
    telemetry, repeats = _merged(workspace, files, window)
    start = min((int(series.time[0]) for series in telemetry.values()), default=window.start)
    stop = max((int(series.time[-1]) for series in telemetry.values()), default=window.stop)
    pass_id = name_pass(workspace, mission.spacecraft.name, start, stop)
    version = importlib.metadata.version("sunline")
    fingerprint = _fingerprint(mission, telemetry, None)
    provenance = Provenance(pass_id, start, stop, fingerprint, mission, files, repeats, None, None, version)
    try:
        for file in files:
            if file.status == "failed":
                raise ReadError(f"A file of this pass can no longer be read. {file.reason}")
        orbit = None
        if mission.orbit_file:
            content = read_bytes(mission.orbit_file)
            orbit = parse_orbit(content, mission.orbit_file.name).covering(start, stop)
            provenance = replace(
                provenance,
                fingerprint=_fingerprint(mission, telemetry, orbit),
                orbit=orbit.description,
                orbit_path=archive(workspace, content)[1],
            )
        if known := reuse_run(workspace, provenance.fingerprint):
            return _outcome(workspace, known, is_new=False)
        products = _solve(mission, telemetry, orbit, _warnings(provenance, orbit))
    except WorkspaceError:
        raise
    except Exception as error:  # Whatever one pass does to an estimator, the others go on.
        reason = explain(error, pass_id)
        publish_failure(workspace, provenance, reason)
        return PassOutcome(pass_id, provenance.run_id, "failed", mission.estimator.name, True, [reason])
    publish(workspace, provenance, products)
    return _outcome(workspace, provenance.run_id, is_new=True)


def _merged(
    workspace: Workspace, files: list[StoredFile], window: Window
) -> tuple[Telemetry, dict[str, dict[str, int]]]:
    """Where files disagree about a sample, the one delivered last holds."""
    parts: dict[str, list[Series]] = {}
    for file in files:
        for name, series in deliveries.load_measurements(workspace, file, window.start, window.stop).items():
            parts.setdefault(name, []).append(series)
    merged = {name: merge(parts[name]) for name in sorted(parts)}
    return (
        {name: series for name, (series, _) in merged.items()},
        {name: dict(repeats) for name, (_, repeats) in merged.items() if repeats},
    )


def _fingerprint(mission: Mission, telemetry: Telemetry, orbit: Orbit | None) -> str:
    """Of what decides the result, and not of where it came from: file names and repeats change nothing."""
    samples = hashlib.sha256()
    for series in telemetry.values():
        for array in (series.time, series.values, *series.housekeeping.values()):
            samples.update(array.tobytes())
    sensors = {
        name: mission.sensors[name].model_dump(exclude={"files"}, exclude_defaults=True)
        for name in telemetry
        if name in mission.sensors
    }
    described = mission.model_dump(include={"spacecraft", "estimator"}, exclude_defaults=True)
    return digest_of(described, sensors, samples.hexdigest(), orbit and orbit.description)


def _warnings(provenance: Provenance, orbit: Orbit | None) -> tuple[Event, ...]:
    messages = list(orbit.warnings if orbit else ())
    for sensor, reasons in provenance.dropped.items():
        if count := reasons.get("conflicting repeat"):
            messages.append(f'Files disagree about {count} samples of "{sensor}". The one delivered last was used.')
    return tuple(Event("warning", provenance.start, provenance.stop, message) for message in messages)


def _solve(mission: Mission, telemetry: Telemetry, orbit: Orbit | None, warnings: tuple[Event, ...]) -> Products:
    calibrated, calibrations, strengths = dict(telemetry), {}, {}
    for name, series in telemetry.items():
        if mission.sensors[name].kind == "magnetometer" and orbit is not None:
            calibrations[name] = calibrate_magnetometer(series, orbit)
            calibrated[name] = calibrations[name].apply(series)
            fields = (series.values, calibrated[name].values, field_gcrf(series.time, orbit.states(series.time)[0]))
            strengths[name] = series.time, np.linalg.norm(fields, axis=2).T
    found = estimate(mission, calibrated, orbit)
    history = found.history
    angles = roll_pitch_yaw(history.quaternion, lvlh_to_gcrf(*orbit.states(history.time))) if orbit else None
    return Products(replace(found, events=found.events + warnings), angles, calibrations, strengths)


def _outcome(workspace: Workspace, run_id: str, *, is_new: bool) -> PassOutcome:
    stored = load_run(workspace, run_id)
    run, messages = stored.run, list(dict.fromkeys(event["message"] for event in stored.events))
    report = str(keep_report(workspace, stored))
    return PassOutcome(
        run["pass_id"], run_id, run["status"], run["estimator"], is_new, messages, run["sigma_deg"], report
    )

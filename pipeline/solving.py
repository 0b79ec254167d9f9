"""The last step: calibrate one pass, estimate its attitude, store the run and write its report."""

import hashlib
import importlib.metadata
from dataclasses import replace

import numpy as np

from calibration import calibrate_magnetometer
from estimators import estimate
from pipeline.intake import digest_of
from pipeline.job import Job, PassOutcome
from pipeline.merging import merged
from pipeline.orbits import orbit_of_pass
from pipeline.planning import Window
from pipeline.report import keep_report
from pipeline.wording import explain
from spacecraft import Event, Mission, Orbit, ReadError, Telemetry, WorkspaceError
from spacecraft.field import field_gcrf
from spacecraft.rotations import roll_pitch_yaw
from spacecraft.site import local_frame
from storage import deliveries
from storage.passes import name_pass
from storage.publishing import Products, Provenance, publish, publish_failure, reuse_run
from storage.runs import load_run
from storage.workspace import Workspace


def solve_pass(job: Job, window: Window) -> PassOutcome | None:
    """Make the pass's current run the one for these inputs. A pass that cannot be solved is recorded as such.

    Returns None if the window holds no sample of a sensor that the mission still has.
    """
    mission, workspace = job.open()
    files = deliveries.load_files(workspace, window.file_ids)
    telemetry, repeats, warnings = merged(workspace, mission, files, window)
    if not telemetry:
        return None
    start = min(int(series.time[0]) for series in telemetry.values())
    stop = max(int(series.time[-1]) for series in telemetry.values())
    pass_id = name_pass(workspace, mission.spacecraft.name, start, stop, window.after)
    version = importlib.metadata.version("sunline")
    fingerprint = _fingerprint(mission, telemetry, None)
    provenance = Provenance(pass_id, start, stop, fingerprint, mission, files, repeats, None, None, version)
    try:
        for file in files:
            if file.status == "failed":
                raise ReadError(f"A file of this pass can no longer be read. {file.reason}")
        orbit, orbit_path = orbit_of_pass(workspace, mission, telemetry)
        if orbit:
            fingerprint = _fingerprint(mission, telemetry, orbit)
            provenance = replace(provenance, fingerprint=fingerprint, orbit=orbit.description, orbit_path=orbit_path)
            warnings += orbit.warnings
        if reuse_run(workspace, provenance):
            return _outcome(workspace, provenance.run_id, is_new=False)
        products = _solve(mission, telemetry, orbit, tuple(Event("warning", start, stop, text) for text in warnings))
    except WorkspaceError:
        raise
    except Exception as error:  # Whatever one pass does to an estimator, the others go on.
        reason = explain(error, pass_id)
        publish_failure(workspace, provenance, reason)
        return PassOutcome(pass_id, provenance.run_id, "failed", mission.estimator.name, True, [reason])
    publish(workspace, provenance, products)
    return _outcome(workspace, provenance.run_id, is_new=True)


def _fingerprint(mission: Mission, telemetry: Telemetry, orbit: Orbit | None) -> str:
    """Of what decides the result, and not of where it came from: file names and repeats change nothing."""
    samples = hashlib.sha256()
    for series in telemetry.values():
        for array in (series.time, series.values, *series.housekeeping.values()):
            samples.update(array.tobytes())
    sensors = {name: mission.sensors[name].model_dump(exclude={"files"}, exclude_defaults=True) for name in telemetry}
    described = mission.model_dump(include={"spacecraft", "estimator"}, exclude_defaults=True)
    return digest_of(described, sensors, samples.hexdigest(), orbit and orbit.description)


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
    attitude_sensors = [name for name in found.residuals if mission.sensors[name].kind != "gyro"]
    if all(name in calibrations and "drift" in calibrations[name].terms for name in attitude_sensors):
        text = "The attitude rests on a drifting magnetometer alone, so its error may be several times its sigma."
        warnings += (Event("warning", int(history.time[0]), int(history.time[-1]), text),)
    angles = roll_pitch_yaw(history.quaternion, local_frame(orbit, history.time)) if orbit else None
    return Products(replace(found, events=found.events + warnings), angles, calibrations, strengths)


def _outcome(workspace: Workspace, run_id: str, *, is_new: bool) -> PassOutcome:
    stored = load_run(workspace, run_id)
    run, messages = stored.run, list(dict.fromkeys(event["message"] for event in stored.events))
    report = str(keep_report(workspace, stored))
    return PassOutcome(
        run["pass_id"], run_id, run["status"], run["estimator"], is_new, messages, run["sigma_deg"], report
    )

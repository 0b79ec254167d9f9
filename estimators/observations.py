"""One time-ordered table of a pass's observations, each at its own time, with nothing resampled."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from estimators.kernels.types import GYRO, QUATERNION, VECTOR, Timeline
from spacecraft.arrays import SECOND, Flags, Floats, Integers, Times, Vectors
from spacecraft.errors import EstimationError, RangeError, suggest
from spacecraft.field import field_gcrf
from spacecraft.frames import lvlh_to_gcrf, to_gcrf
from spacecraft.mission import Mission, QuaternionSensor, Sensor
from spacecraft.orbit import Orbit
from spacecraft.sun import sun_direction
from spacecraft.telemetry import Series, Telemetry

LONGEST_STEP = 10 * SECOND
"""Longer gaps get extra epochs, so that orbit and field can be taken as linear within a step."""

LAPSE_INTERVALS = 3.5
"""A sensor is out of use once this many of its usual intervals pass between two samples."""

_KINDS = {"magnetometer": VECTOR, "sun": VECTOR, "sun_slit": VECTOR, "quaternion": QUATERNION, "gyro": GYRO}


@dataclass(frozen=True, eq=False)
class Channel:
    """One observing sensor's share of the table."""

    name: str
    sensor: Sensor
    kind: int
    rows: Integers
    epochs: Integers
    seconds: Floats
    measured: Floats
    """In body axes: (M, 3), or (M, 4) from body to GCRF."""
    reference: Vectors

    @property
    def size(self) -> float:
        """The change in a reading for one radian of attitude."""
        return float(np.median(np.linalg.norm(self.reference, axis=1))) if self.kind == VECTOR else 1.0

    @property
    def interval(self) -> float:
        """The usual seconds between samples."""
        return float(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else LONGEST_STEP / SECOND

    @property
    def freedom(self) -> int:
        """The independent numbers in a residual."""
        return 2 if self.kind == VECTOR else 3

    @property
    def unit(self) -> str:
        return {"magnetometer": "nT", "gyro": "rad/s"}.get(self.sensor.kind, "rad")


@dataclass(frozen=True, eq=False)
class Observations:
    mission: Mission
    time: Times
    """Of every epoch of the timeline."""
    reported: Integers
    """The epochs at which something was measured."""
    timeline: Timeline
    channels: tuple[Channel, ...]
    inputs: dict[str, Times]
    """When each wheel and torque sensor reported."""

    @property
    def attitude_channels(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.kind != GYRO]

    @property
    def gyros(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.kind == GYRO]


def in_use(time: Times, samples: Times) -> Flags:
    """Whether a sensor with these samples was in use at each time."""
    if len(samples) < 2:
        return np.isin(time, samples)
    gaps, after = np.diff(samples), np.searchsorted(samples, time)
    unbroken = np.concatenate([[False], gaps <= LAPSE_INTERVALS * np.median(gaps), [False]])
    return unbroken[after] | np.isin(time, samples)


def gather(mission: Mission, telemetry: Telemetry, orbit: Orbit | None) -> Observations:
    telemetry = _checked(mission, telemetry, orbit)
    measured_at = np.unique(np.concatenate([series.time for series in telemetry.values()]))
    time = _with_gaps_filled(measured_at)
    position, velocity, field, wheel, torque = np.zeros((5, len(time), 3))
    if orbit is not None:
        position, velocity = orbit.states(time)
        try:
            field = field_gcrf(time, position)
        except RangeError:  # Without a magnetometer only the dipole's torque is lost, which is then noise.
            if any(mission.sensors[name].kind == "magnetometer" for name in telemetry):
                raise

    seconds = (time - time[0]) / SECOND
    observing = [name for name in telemetry if mission.sensors[name].kind in _KINDS]
    epochs = [np.searchsorted(time, telemetry[name].time) for name in observing]
    order = np.argsort(np.concatenate(epochs), kind="stable")
    rows = np.split(np.argsort(order), np.cumsum([len(at) for at in epochs])[:-1])
    sensor_of, measured, reference = (
        np.zeros(len(order), np.int64),
        np.zeros((len(order), 4)),
        np.zeros((len(order), 3)),
    )
    channels = []
    for index, (name, at, own) in enumerate(zip(observing, epochs, rows, strict=True)):
        sensor, kind = mission.sensors[name], _KINDS[mission.sensors[name].kind]
        values = _in_body_axes(sensor, telemetry[name], position[at], velocity[at])
        sensor_of[own], measured[own, : values.shape[1]] = index, values
        if kind == VECTOR:
            reference[own] = field[at] if sensor.kind == "magnetometer" else sun_direction(time[at], position[at])
        channels.append(Channel(name, sensor, kind, own, at, seconds[at], values, reference[own]))

    inputs = {name: series.time for name, series in telemetry.items() if name not in observing}
    for name in inputs:
        sensor, at = mission.sensors[name], (inputs[name] - time[0]) / SECOND
        # Outside its telemetry a wheel is taken to keep its speed, and a torque to be off.
        total, outside = (wheel, None) if sensor.kind == "wheel" else (torque, 0.0)
        for axis, values in enumerate(sensor.to_body @ telemetry[name].values.T):
            total[:, axis] += np.interp(seconds, at, values, left=outside, right=outside)

    first = np.searchsorted(np.concatenate(epochs)[order], np.arange(len(time) + 1))
    forcing = np.hstack([position, field, wheel, torque])
    timeline = Timeline(seconds, forcing, first, sensor_of, measured, reference, *_error_modes(channels, telemetry))
    return Observations(mission, time, np.searchsorted(time, measured_at), timeline, tuple(channels), inputs)


def _checked(mission: Mission, telemetry: Telemetry, orbit: Orbit | None) -> Telemetry:
    """The usable series, in order of name so that the order in which they came changes nothing."""
    usable = {}
    for name, series in sorted(telemetry.items()):
        if name not in mission.sensors:
            raise EstimationError(f'The mission has no sensor "{name}". {suggest(name, mission.sensors)}')
        sensor = mission.sensors[name]
        width = 4 if sensor.kind == "quaternion" else 3
        if series.values.shape != (len(series), width) or not np.isfinite(series.values).all():
            raise EstimationError(f'Sensor "{name}" must have {width} finite numbers for each time.')
        if np.any(np.diff(series.time) <= 0):
            raise EstimationError(f'The times of sensor "{name}" must increase. Sort them and drop repeats.')
        if orbit is None and sensor.needs_orbit:
            raise EstimationError(f'Sensor "{name}" needs an orbit. Give one.')
        if len(series) and sensor.kind != "position":
            usable[name] = series
    if not any(_KINDS.get(mission.sensors[name].kind) in (VECTOR, QUATERNION) for name in usable):
        raise EstimationError(
            f"This pass has only {', '.join(usable) or 'empty series'}, which cannot fix an attitude. "
            "Deliver its magnetometer, Sun sensor or quaternion telemetry too."
        )
    return usable


def _error_modes(channels: list[Channel], telemetry: Telemetry) -> tuple[Floats, Floats]:
    """In body axes, and padded with zeros to one count for all sensors."""
    modes = [telemetry[channel.name].error_modes for channel in channels]
    count = max(len(own.matrices) if own else 0 for own in modes)
    matrices = np.zeros((len(channels), count, 3, 3))
    offsets = np.zeros((sum(len(channel.rows) for channel in channels), count, 3))
    for index, (channel, own) in enumerate(zip(channels, modes, strict=True)):
        if own and channel.kind == VECTOR:
            to_body = channel.sensor.to_body
            matrices[index, : len(own.matrices)] = to_body @ own.matrices @ to_body.T
            offsets[channel.rows, : len(own.matrices)] = own.offsets @ to_body.T
    return matrices, offsets


def _with_gaps_filled(time: Times) -> Times:
    gaps = np.diff(time)
    parts = -(-gaps // LONGEST_STEP)
    fillers = [time[k] + gaps[k] // parts[k] * np.arange(1, parts[k]) for k in np.flatnonzero(parts > 1)]
    return np.sort(np.concatenate([time, *fillers]))


def _in_body_axes(sensor: Sensor, series: Series, position: Vectors, velocity: Vectors) -> Floats:
    if not isinstance(sensor, QuaternionSensor):
        return series.values @ sensor.to_body.T
    frame = lvlh_to_gcrf(position, velocity) if sensor.reference == "LVLH" else to_gcrf(sensor.reference, series.time)
    in_gcrf = Rotation.from_matrix(frame) * Rotation.from_quat(np.array(series.values))
    return (in_gcrf * Rotation.from_matrix(sensor.to_body.T)).as_quat()

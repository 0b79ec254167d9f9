"""Which states a filter carries for these sensors, and the sources of noise that drive them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import chdtri, erfc

from estimators.kernels.types import ABSENT, GYRO, QUATERNION, SHIFT, VECTOR, Model, Noise
from estimators.observations import Channel, Observations
from spacecraft.arrays import Floats
from spacecraft.mission import Gyro, QuaternionSensor
from spacecraft.robust import robust_sigma

TORQUE_CORRELATION_SECONDS = 1000.0
"""Disturbances follow the orbit: about one radian of a low one."""
STRAY_FIELD_CORRELATION_SECONDS = 600.0
"""A magnetometer that needed calibrating also sees loads switch and parts warm, over minutes."""

Levels = Mapping[str, float]
"""A standard deviation for each source of noise, by its name."""


@dataclass(frozen=True)
class Source:
    """A source of noise, with a first guess at its size and the bounds within which it is learned."""

    acts_on: Literal["process", "diffusion", "sample", "timing", "prior", "markov"]
    """An array of `Noise`; or the prior of some states; or both that and their diffusion."""
    where: slice
    guess: float
    least: float
    most: float
    expected: bool = True
    """False for a source that is left out unless the data call for it."""


@dataclass(eq=False)
class Layout:
    """Built by `lay_out`."""

    observations: Observations
    inertia: Floats
    sources: dict[str, Source] = field(default_factory=dict)
    blocks: dict[str, slice] = field(default_factory=dict)
    """The errors of each group of states, by the name under which a history stores it."""
    decay: list[float] = field(default_factory=lambda: [0.0] * 6)

    @property
    def size(self) -> int:
        return len(self.decay)

    @property
    def inertia_changes(self) -> Floats:
        """An orthonormal set of relative changes, each element's over √(Jii Jjj).

        The overall scale is among them only with a wheel or a known torque, since nothing else shows it.
        """
        spacecraft = self.observations.mission.spacecraft
        if spacecraft.inertia is None or not spacecraft.inertia_sigma:
            return np.zeros((0, 3, 3))
        diagonals = [(1, -1, 0), (1, 1, -2), (1, 1, 1)][: 3 if self.observations.inputs else 2]
        pairs = [np.outer(a, b) + np.outer(b, a) for a, b in itertools.combinations(np.eye(3), 2)]
        relative = np.array([np.diag(diagonal) / np.linalg.norm(diagonal) for diagonal in diagonals] + pairs)
        return relative * np.sqrt(np.outer(np.diag(self.inertia), np.diag(self.inertia)))

    def add_states(
        self,
        name: str,
        guess: float,
        least: float,
        most: float,
        *,
        count: int = 3,
        decay: float = 0,
        expected: bool = True,
    ) -> slice:
        where = self.blocks[name] = slice(self.size, self.size + count)
        self.decay += [decay] * count
        self.sources[name] = Source("markov" if decay else "prior", where, guess, least, most, expected)
        return where

    def values(self, states: Floats, name: str) -> Floats:
        """A view of one group's columns in a trajectory."""
        return states[..., self.blocks[name].start + SHIFT : self.blocks[name].stop + SHIFT]

    def model(self, form: int) -> Model:
        def at(name: str) -> int:
            return self.blocks[name].start if name in self.blocks else ABSENT

        channels = self.observations.channels
        return Model(
            form,
            self.inertia,
            self.inertia_changes,
            at("inertia"),
            at("dipole_am2"),
            at("torque_nm"),
            np.array([channel.kind for channel in channels]),
            np.array([at(bias_name(channel)) for channel in channels]),
            np.array([at(f"{channel.name}.mounting_rad") for channel in channels]),
            np.array([at(f"{channel.name}.calibration") for channel in channels]),
            np.array(self.decay),
        )

    def noise(self, levels: Levels) -> tuple[Noise, Floats]:
        """The kernels' noise, and the prior variances of the states after the first six."""
        channels = self.observations.channels
        tail = erfc(self.observations.mission.estimator.gate_sigma / np.sqrt(2))
        gate = np.array([chdtri(channel.freedom, tail) for channel in channels])
        noise = Noise(np.zeros(3), np.zeros(self.size), np.zeros(len(channels)), np.zeros(len(channels)), gate)
        prior = np.zeros(self.size)
        for name, source in self.sources.items():
            target = prior if source.acts_on in ("prior", "markov") else getattr(noise, source.acts_on)
            target[source.where] = levels[name] ** 2
            if source.acts_on == "markov":
                noise.diffusion[source.where] = 2 * self.decay[source.where.start] * levels[name] ** 2
        return noise, prior

    def guesses(self) -> dict[str, float]:
        return {name: source.guess for name, source in self.sources.items()}


def bias_name(channel: Channel) -> str:
    return channel.name + {GYRO: ".bias_rad_s", QUATERNION: ".bias_rad", VECTOR: ".bias_nt"}[channel.kind]


def noise_name(channel: Channel) -> str:
    return f"{channel.name}.noise_{channel.unit.lower().replace('/', '_')}"


def lay_out(observations: Observations, *, torque_states: bool) -> Layout:
    """With no inertia in the mission file the body is a sphere, whose rate only its noise can change."""
    spacecraft = observations.mission.spacecraft
    layout = Layout(observations, np.array(spacecraft.inertia or np.eye(3), float))
    torque_states &= spacecraft.inertia is not None
    moment = float(np.trace(layout.inertia)) / 3
    layout.sources["torque_noise_nm_sqrt_s"] = Source(
        "process", slice(0, 1), 1e-6 * moment, 1e-11 * moment, moment, expected=not torque_states
    )
    layout.sources["attitude_noise_rad_sqrt_s"] = Source("process", slice(1, 2), 1e-5, 1e-9, 0.03, expected=False)
    layout.sources["phase_noise_rad_sqrt_s"] = Source("process", slice(2, 3), 1e-5, 1e-9, 0.1, expected=False)
    for index, channel in enumerate(observations.channels):
        _add_sensor(layout, slice(index, index + 1), channel)

    if spacecraft.inertia is not None:
        if spacecraft.inertia_sigma:
            layout.add_states("inertia", *[spacecraft.inertia_sigma] * 3, count=len(layout.inertia_changes))
        if observations.timeline.forcing[:, 3:6].any():
            usual = 0.3 * moment**0.4  # A m²: from 0.07 for a 3U CubeSat to 2 for a few hundred kilograms.
            layout.add_states("dipole_am2", usual, 1e-3 * usual, 10 * usual, expected=False)
        if torque_states:
            decay = 1 / TORQUE_CORRELATION_SECONDS
            layout.add_states("torque_nm", 1e-7 * moment, 1e-12 * moment, 1e-3 * moment, decay=decay)
    return layout


def _add_sensor(layout: Layout, where: slice, channel: Channel) -> None:
    sensor, name, stated = channel.sensor, channel.name, channel.sensor.sigma
    guess = max(stated or 0.0, _apparent_noise(channel))
    # A data sheet knows nothing of the reference's errors or of quantisation, so its figure is a floor.
    layout.sources[noise_name(channel)] = Source(
        "sample", where, guess, stated or 1e-8 * channel.size, max(channel.size, guess)
    )
    if channel.kind != GYRO:
        tag = min(channel.interval, 1.0)
        layout.sources[f"{name}.timing_s"] = Source(
            "timing", where, (1e-3 if stated else 0.1) * tag, 1e-7, tag, expected=False
        )
    if sensor.mounting_sigma_deg:
        layout.add_states(f"{name}.mounting_rad", *[np.radians(sensor.mounting_sigma_deg)] * 3)
    timeline = layout.observations.timeline
    if timeline.mode_offsets[channel.rows].any() or timeline.mode_matrices[where].any():
        layout.add_states(f"{name}.calibration", 1.0, 1.0, 1.0, count=timeline.mode_matrices.shape[1])
    if sensor.kind == "magnetometer" and (f"{name}.calibration" in layout.blocks or not stated):
        decay = 1 / STRAY_FIELD_CORRELATION_SECONDS
        layout.add_states(
            bias_name(channel), 0.3 * guess, 1e-3 * guess, 0.1 * channel.size, decay=decay, expected=False
        )
    if isinstance(sensor, Gyro):
        states = layout.add_states(bias_name(channel), 10 * guess, guess, max(0.3, 10 * guess))
        walk = (0.01 * guess, 1e-5 * guess, guess) if sensor.bias_walk is None else (sensor.bias_walk,) * 3
        layout.sources[f"{name}.bias_walk_rad_s_sqrt_s"] = Source("diffusion", states, *walk)
    if isinstance(sensor, QuaternionSensor) and sensor.bias_deg:
        decay = 1 / sensor.bias_time_s if sensor.bias_time_s else 0.0
        layout.add_states(bias_name(channel), *[np.radians(sensor.bias_deg)] * 3, decay=decay)


def _apparent_noise(channel: Channel) -> float:
    """A first guess at a sensor's noise that needs no attitude, erring on the large side."""
    if channel.sensor.kind == "magnetometer":
        strengths = [np.linalg.norm(vectors, axis=1) for vectors in (channel.measured, channel.reference)]
        misfit = robust_sigma(strengths[0] - strengths[1])
        return min(max(misfit * (1 if channel.sensor.sigma else 3), 1e-3 * channel.size), 0.3 * channel.size)
    if channel.sensor.sigma:
        return 0.0
    if channel.kind == GYRO and len(channel.measured) > 3:
        return max(float(np.quantile(np.abs(np.diff(channel.measured, 2, axis=0)), 0.9)) / 4, 1e-7)
    return 0.005 if channel.kind == QUATERNION else 0.02

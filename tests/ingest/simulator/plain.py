"""A body with no torque on it, to which a test adds one effect."""

import numpy as np
from scipy.spatial.transform import Rotation

from ingest.simulator import load_scenario, rehearse
from spacecraft.site import local_frame

START = "2024-03-20T03:00:00"
INERTIA = np.array([[3, 0.2, -0.1], [0.2, 4, 0.3], [-0.1, 0.3, 5]])
FREE = load_scenario(
    "tumbler",
    {
        "start": START,
        "duration_s": 100,
        "step_s": None,
        "spacecraft.inertia": INERTIA,
        "orbit": {"model": "kepler", "perigee_km": 500, "eccentricity": 0, "inclination_deg": 50, "node_deg": 0},
        "attitude": {},
        "torques": {"gravity_gradient": False},
        "sensors": {"wheel": {"kind": "wheel", "interval_s": 100}},
    },
)


def truth_of(**changes):
    return rehearse(FREE.changed(changes)).truth


def seconds(truth):
    return truth.seconds(truth.time)


def momentum(truth, inertia=INERTIA):
    """Of the body and its wheels, in GCRF."""
    return Rotation.from_quat(truth.quaternion).apply(truth.rate @ inertia + truth.wheel)


def against_lvlh(truth):
    """Roll, pitch and yaw in degrees."""
    frame = Rotation.from_matrix(local_frame(truth.orbit, truth.time))
    return (frame.inv() * Rotation.from_quat(truth.quaternion)).as_euler("ZYX", degrees=True)[:, ::-1]

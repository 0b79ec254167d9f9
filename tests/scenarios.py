"""The scenarios that tests share, and a shorthand for varying them."""

from ingest.simulator import load_scenario

FACES = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1))
BASELINES = ((0.8, 0.0, 0.0), (0.1, 0.6, 0.0), (0.5, 0.5, 0.2))

_KEYS = {
    "seconds": "duration_s",
    "inertia": "spacecraft.inertia",
    "perigee_km": "orbit.perigee_km",
    "eccentricity": "orbit.eccentricity",
    "inclination_deg": "orbit.inclination_deg",
    "in_sunlight": "orbit.sunlit",
    "earth_pointing_deg": "attitude.sigma_deg",
    "rate": "attitude.rate_rad_s",
    "wheel_nms": "wheels.momentum_nms",
    "dipole_am2": "torques.dipole_sigma_am2",
    "disturbance_nm": "torques.markov_nm",
}


def varied(scenario, burn=None, pulses=(1, 1), **changes):
    """By the short names above, or a scenario's own. A burn is its start, stop and torque; pulses, period and duty."""
    changes = {_KEYS.get(key, key): value for key, value in changes.items()}
    if burn:
        # Half a step early, it is at full strength at the steps from its start on, and at no others.
        start, stop = (max(moment - scenario.step_s / 2, 0) for moment in burn[:2])
        changes["burns"] = [
            {"start_s": start, "stop_s": stop, "torque_nm": burn[2], "period_s": pulses[0], "duty": pulses[1]}
        ]
    return scenario.changed(changes)


def Magnetometer(interval_s, noise_nt, bias_nt=0, scale_error=0):
    errors = {"noise": noise_nt, "bias_sigma": bias_nt, "scale_sigma": scale_error}
    return {"kind": "magnetometer", "interval_s": interval_s} | errors


def SunSensor(interval_s, noise_deg):
    return {"kind": "sun", "interval_s": interval_s, "noise_deg": noise_deg}


def Gyro(interval_s, noise_rad_s, bias_walk, bias_rad_s=0):
    return {"kind": "gyro", "interval_s": interval_s, "noise": noise_rad_s, "walk": bias_walk, "bias_sigma": bias_rad_s}


def StarTracker(interval_s, noise_deg):
    return {"kind": "quaternion", "interval_s": interval_s, "noise_deg": noise_deg}


def GpsAttitude(interval_s, noise_deg, multipath_deg=0, multipath_time_s=2700):
    multipath = {"drift_deg": multipath_deg, "drift_time_s": multipath_time_s}
    return StarTracker(interval_s, noise_deg) | {"reference": "LVLH"} | multipath


def GpsPhases(interval_s, noise_m, baselines, channels=4):
    return {
        "kind": "gps_phase",
        "interval_s": interval_s,
        "noise": noise_m,
        "baselines": baselines,
        "channels": channels,
    }


def Photodiodes(interval_s, noise, normals):
    return {"kind": "sun_cells", "interval_s": interval_s, "noise": noise, "normals": normals, "scale_sigma": 0.03}


def Tachometer(interval_s):
    return {"kind": "wheel", "interval_s": interval_s}


SPINNER, GYROLESS, TUMBLER = map(load_scenario, ("spinner", "gyroless", "tumbler"))
SHORT_SPINNER = varied(
    SPINNER, seconds=400, dipole_am2=0, sensors=SPINNER.sensors | {"magnetometer": Magnetometer(0.25, 100)}
)
CUBESAT = varied(
    SPINNER,
    name="cubesat",
    inertia=((0.035, 0, 0), (0, 0.036, 0), (0, 0, 0.0067)),
    seconds=3000,
    step_s=1,
    orbit={"perigee_km": 500, "inclination_deg": 98},
    rate=(0.01, 0.02, 0.03),
    dipole_am2=0.02,
    disturbance_nm=5e-8,
    sensors={"mag": Magnetometer(2, 200), "sun": SunSensor(2, 1), "gyro": Gyro(2, 3e-4, 3e-6, 0.005)},
)

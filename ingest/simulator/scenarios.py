"""Three spacecraft, each after the source of one estimator."""

from ingest.simulator.instruments import GpsAttitude, Gyro, Magnetometer, SlitSunSensor, Tachometer
from ingest.simulator.scenario import Scenario

SPINNER = Scenario(
    name="spinner",
    inertia=((13, 0, 0), (0, 13, 0), (0, 0, 22)),
    seconds=1500,
    step_s=0.125,
    perigee_km=900,
    eccentricity=0.6,
    inclination_deg=14,
    in_sunlight=True,
    rate=(0.1238, 0, 2.0944),
    dipole_am2=0.3,
    instruments={
        "magnetometer": Magnetometer(0.125, noise_nt=100, bias_nt=400, scale_error=0.005),
        "sun": SlitSunSensor(azimuth_deg=35, noise_deg=0.16),
    },
)
"""Markley and Sedlak's THEMIS probe at 20 rpm with 2° of nutation, and an uncalibrated magnetometer."""

GYROLESS = Scenario(
    name="gyroless",
    inertia=((60, 0, 0), (0, 61, 0), (0, 0, 3)),
    seconds=1500,
    step_s=1,
    perigee_km=820,
    inclination_deg=90,
    earth_pointing_deg=2,
    rate=(2e-4, 1e-4, 5e-4),
    wheel_nms=(0, -0.3, 0),
    dipole_am2=0.2,
    disturbance_nm=5e-6,
    instruments={
        "gps": GpsAttitude(20, noise_deg=0.5, multipath_deg=0.28, outage_s=(700, 1080)),
        "magnetometer": Magnetometer(20, noise_nt=200),
        "wheel": Tachometer(20),
    },
)
"""Like REX-II in Crassidis and others: a gravity-gradient boom, a pitch wheel, and GPS with an outage."""

TUMBLER = Scenario(
    name="tumbler",
    inertia=((100, 10, -5), (10, 200, 40), (-5, 40, 250)),
    seconds=6000,
    step_s=1,
    perigee_km=285,
    inclination_deg=51.6,
    earth_pointing_deg=20,
    rate=(5.8e-4, 1.16e-3, -1.16e-3),
    instruments={
        "gps": GpsAttitude(1000, noise_deg=0.3),
        "gyro": Gyro(1, noise_rad_s=2.9e-5, bias_walk=8.2e-7, bias_rad_s=1e-4),
    },
)
"""Dever's Table 4.4: a tumble with a poor gyro, and a GPS attitude only every 1000 s."""

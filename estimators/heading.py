"""Yaw on a bench whose only attitude sensors feel gravity.

The Earth's turning would show north to a fine enough gyro, and shows a false one to any other. So the
first heading is called north and held there, and the covariance is told afterwards that it is unknown.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from estimators.observations import Observations
from spacecraft.arrays import Floats, Quaternions
from spacecraft.rotations import roll_pitch_yaw
from spacecraft.site import Site


def headless_site(observations: Observations) -> Site | None:
    """The site, if nothing there shows the heading."""
    blind = all(channel.sensor.kind == "accelerometer" for channel in observations.attitude_channels)
    return observations.orbit if blind and isinstance(observations.orbit, Site) else None


def about_vertical(observations: Observations, attitudes: Quaternions) -> Floats:
    """For the first so many epochs, the covariance of a turn of one radian in such a heading; else zero."""
    if not (site := headless_site(observations)):
        return np.zeros((1, 3, 3))
    down = site.level_to_gcrf(observations.time[: len(attitudes)])[:, :, 2]
    down = Rotation.from_quat(attitudes).apply(down, inverse=True)
    return down[:, :, None] * down[:, None, :]


def facing_north(observations: Observations, attitudes: Quaternions) -> Quaternions:
    """The history turned about the vertical so that it begins with no yaw, if the heading is unknown."""
    if not (site := headless_site(observations)):
        return attitudes
    level = site.level_to_gcrf(observations.time)
    yaw = roll_pitch_yaw(attitudes[:1], level[:1])[0, 2]
    return (Rotation.from_rotvec(-yaw * level[:, :, 2]) * Rotation.from_quat(attitudes)).as_quat()

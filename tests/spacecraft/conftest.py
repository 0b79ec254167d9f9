import pytest
from astropy.time import Time
from astropy.utils import iers

iers.conf.auto_download = False
iers.conf.auto_max_age = None


@pytest.fixture
def astropy_time():
    """Sunline's times as astropy's."""
    return lambda time: Time(time // 10**9, time % 10**9 / 1e9, format="unix_tai", scale="tai")

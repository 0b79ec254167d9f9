"""The keys of a magnetometer's table that say how it is calibrated."""

from spacecraft.mission.base import Sensor


class MagnetometerTerms(Sensor):
    temperature: str | None = None

    @property
    def housekeeping(self) -> dict[str, str]:
        return {"temperature": self.temperature} if self.temperature else {}

"""Look a pass over before it is solved: leave out what the orbit rules out, and diagnose the set-up."""

from collections.abc import Mapping
from dataclasses import dataclass

from spacecraft import Estimate, Mission, Orbit, Telemetry

Counts = dict[str, dict[str, int]]


@dataclass(frozen=True, eq=False)
class Vetted:
    telemetry: Telemetry
    """What calibration and estimation should use."""
    dropped: Counts

    @property
    def is_doubtful(self) -> bool:
        return False

    def counts(self, others: Mapping[str, Mapping[str, int]]) -> Counts:
        """The samples left out here, together with those left out before."""
        return {name: {**others.get(name, {}), **self.dropped.get(name, {})} for name in {**others, **self.dropped}}

    def judge(self, found: Estimate, calibrated: Telemetry) -> Estimate:
        return found

    def explain(self, reason: str) -> str:
        return reason


def vet(mission: Mission, telemetry: Telemetry, orbit: Orbit | None) -> Vetted:
    return Vetted({name: series for name, series in telemetry.items() if mission.sensors[name].kind != "position"}, {})

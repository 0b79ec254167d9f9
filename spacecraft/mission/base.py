"""What all tables of a mission file share, and what all its sensors state."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from spacecraft.arrays import Floats
from spacecraft.errors import suggest
from spacecraft.timescales import Scale, parse_time


class Table(BaseModel):
    """A table of the mission file. Types are strict: "3" is not a number, nor is true."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f'there is no key "{key}" here. {suggest(key, cls.model_fields)}')
        return given


def _three_by_three(rows: list[list[float]]) -> list[list[float]]:
    if [len(row) for row in rows] != [3, 3, 3]:
        raise ValueError("this must be three rows of three numbers, such as [[1, 0, 0], [0, 1, 0], [0, 0, 1]]")
    return rows


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Matrix = Annotated[list[list[float]], AfterValidator(_three_by_three)]
Names = Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(_listed), Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
TimeFormat = Literal["calendar", "unix", "gps", "cds", "jd", "mjd", "seconds"]

_TIME_COLUMNS = {"calendar": (1, 2), "gps": (1, 2), "cds": (2, 3)}


class Sensor(Table):
    """What every kind of sensor states."""

    UNITS: ClassVar[dict[str, float]] = {}
    """Each accepted unit, in internal units. Empty for a kind that has no unit."""

    kind: str
    files: Names
    xtce: str | None = None
    time: Names
    time_format: TimeFormat = "calendar"
    time_scale: Scale | None = None
    epoch: str | None = None
    columns: Names
    unit: str | None = None
    mounting: Matrix | None = None
    mounting_sigma_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    time_sigma_s: Annotated[float, Field(ge=0, le=10)] | None = None
    """The 1σ of a constant error in its time tags. 0 holds them fixed; by default one is fitted if it shows."""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if len(self.columns) != self.width or len(set(self.columns)) != self.width:
            raise ValueError(f"columns must name {self.width} different column(s) for a {self.kind} sensor")
        if self.UNITS and self.unit is None:
            raise ValueError(f"unit is missing. {suggest('', self.UNITS)}")
        if self.unit is not None and not self.UNITS:
            raise ValueError(f"a {self.kind} sensor has no unit. Remove that key")
        if self.unit is not None and _spelling(self.unit) not in self._factors():
            raise ValueError(f'unit "{self.unit}" is unknown. {suggest("", self.UNITS)}')
        return self

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        counts = _TIME_COLUMNS.get(self.time_format, (1,))
        if len(self.time) not in counts:
            wanted = " or ".join(map(str, counts))
            raise ValueError(f'time must name {wanted} column(s) when time_format is "{self.time_format}"')
        if (self.epoch is None) == (self.time_format == "seconds"):
            raise ValueError('epoch and time_format = "seconds" go together. Give both or neither')
        if self.epoch is not None:
            parse_time(self.epoch, self.scale)
        return self

    @model_validator(mode="after")
    def _check_mounting(self) -> Self:
        matrix = np.array(self.mounting or np.eye(3))
        if np.abs(matrix @ matrix.T - np.eye(3)).max() > 0.02:
            raise ValueError("mounting is not a rotation. Its rows must be unit vectors at right angles")
        if np.linalg.det(matrix) < 0 and self.kind == "quaternion":
            raise ValueError("mounting is a reflection, which no quaternion can follow. Check its signs")
        return self

    @classmethod
    def _factors(cls) -> dict[str, float]:
        return {_spelling(unit): factor for unit, factor in cls.UNITS.items()}

    @property
    def width(self) -> int:
        """The number of `columns`."""
        return 3

    @property
    def value_columns(self) -> list[str]:
        """Every column of a reading."""
        return self.columns

    @property
    def factor(self) -> float:
        """One `unit` in internal units."""
        return 1.0 if self.unit is None else self._factors()[_spelling(self.unit)]

    @property
    def scale(self) -> Scale:
        return self.time_scale or ("GPS" if self.time_format == "gps" else "UTC")

    @property
    def to_body(self) -> Floats:
        """The orthogonal matrix nearest `mounting`, whose digits may have been rounded."""
        left, _, right = np.linalg.svd(np.array(self.mounting or np.eye(3)))
        return left @ right

    @property
    def housekeeping(self) -> dict[str, str]:
        """The column of each quantity that is kept beside the samples."""
        return {}

    @property
    def needs_orbit(self) -> bool:
        """Whether its readings mean nothing without the spacecraft's position."""
        return False

    @property
    def sigma(self) -> float | None:
        """The stated 1σ of a sample in internal units, if any."""
        return None


def _spelling(unit: str) -> str:
    """Letter case is kept, since it tells milli from mega."""
    micro_and_degree = unit.replace("\u00b5", "u").replace("\u03bc", "u").replace("°", "deg")
    return "".join(letter for letter in micro_and_degree if letter not in " *·-.")

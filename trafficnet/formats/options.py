"""What a user can tell the readers of road networks, and the units that they understand."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from trafficnet.errors import InputError, explain, unknown
from trafficnet.model.parts import Id

Model = TypeVar("Model", bound=BaseModel)

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
KM_PER_HOUR = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}
_SPELLINGS = {
    "m": "meters?|metres?",
    "km": "kilometers?|kilometres?|kms",
    "ft": "foot|feet",
    "mi": "miles?",
    "s": "secs?|seconds?",
    "min": "mins|minutes?",
    "h": "hrs?|hours?",
    "km/h": "kph|kmh|kmph|km/hr",
    "mph": "mi/h",
    "m/s": "mps",
}


def unit_size(text: str, units: dict[str, float]) -> float:
    """The size of a unit such as `feet` or `0.01 h`, in terms of the first of `units`."""
    factor, name = re.findall(r"(?s)^(\d*\.?\d+)?\s*(.*)", text.strip().lower()[:40])[0]
    for unit, size in units.items():
        if re.fullmatch(f"{unit}|{_SPELLINGS[unit]}", name) and 1e-6 <= float(factor or 1) <= 1e6:
            return float(factor or 1) * size
    raise InputError(unknown("unit", text, units))


def _unit_of(units: dict[str, float]) -> AfterValidator:
    def check(text: str) -> str:
        unit_size(text, units)
        return text

    return AfterValidator(check)


def _code_page(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"unknown encoding {name!r}; name one such as cp1250") from None
    return name


class _Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class RoadType(_Options):
    """Values for links of one type that lack them: lanes each way, km/h, vehicles/h per lane."""

    lanes: int | None = Field(None, ge=1, le=32)
    speed: float | None = Field(None, ge=1, le=300)
    capacity: float | None = Field(None, ge=1, le=3000)


class ReadOptions(_Options):
    """How to read a road network."""

    length_unit: Annotated[str, _unit_of(METRES)] | None = Field(
        None, description="The unit of link lengths: m, km, ft or mi.", examples=["m"]
    )
    time_unit: Annotated[str, _unit_of(SECONDS)] | None = Field(
        None,
        description='The unit of free-flow times: s, min, h, or a multiple such as "0.01 h".',
        examples=["min"],
    )
    speed_unit: Annotated[str, _unit_of(KM_PER_HOUR)] | None = Field(
        None, description="The unit of speeds: km/h, mph or m/s.", examples=["km/h"]
    )
    encoding: Annotated[str, AfterValidator(_code_page)] | None = Field(
        None, description="The code page of tables that are not Unicode.", examples=["cp1252"]
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where a table leaves it in doubt.", examples=["."]
    )
    road_types: dict[str, RoadType] = Field(
        {},
        description="Lanes, km/h and capacity per lane for links that lack them, by type of road.",
        examples=[{"residential": {"lanes": 1, "speed": 30}}],
    )
    left_hand: bool = Field(False, description="Whether traffic keeps left.", examples=[True])
    timing_plan: Id | None = Field(
        None, description="The timing_plan_id of the signal plan to use.", examples=["1"]
    )
    trips: Path | None = Field(
        None,
        description="A table of trips: origin, destination, trips; or a square matrix.",
        examples=["trips.csv"],
    )
    counts: Path | None = Field(
        None,
        description="A table of turning counts: from_link, to_link, count.",
        examples=["counts.csv"],
    )
    sumo_files: tuple[Path, ...] = Field(
        (),
        description="More SUMO files of routes, counts or signal programs.",
        examples=[["plans.add.xml"]],
    )
    period: float | None = Field(
        None,
        ge=1,
        le=7 * 86400,
        description="The seconds that the trips or counts cover.",
        examples=[3600],
    )
    profile: tuple[Annotated[float, Field(ge=0, le=1e9)], ...] = Field(
        (1.0,),
        min_length=1,
        max_length=288,
        description="The relative demand in equal parts of the period.",
        examples=[[0.8, 1.2, 1.2, 0.8]],
    )
    scale: float = Field(
        1.0, ge=1e-6, le=1e3, description="A factor on the trips or counts.", examples=[0.5]
    )
    made_up_load: float | None = Field(
        None,
        ge=0.01,
        le=2,
        description="Make up demand that fills no link beyond this share of its capacity.",
        examples=[0.6],
    )


def validated(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Build a model of settings, and name the first fault if there is one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(explain(error, model)) from None

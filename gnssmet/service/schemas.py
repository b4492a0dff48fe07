"""What requests may hold, and what answers do. The OpenAPI description is made from these."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from gnssmet.api.serve.tables import MODEL_NAMES
from gnssmet.service.guard import MAX_SAMPLE_POINTS, MAX_TRACE_POINTS


def _utc(text: str) -> str:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("write it as 2024-02-08 or 2024-02-08T06:00") from None
    if not 1900 < time.year < 2200:
        raise ValueError("the year must lie between 1900 and 2200")
    return (time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time).isoformat()


Time = Annotated[
    str,
    Field(max_length=40, description="ISO 8601; UTC unless it says otherwise."),
    AfterValidator(_utc),
]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
Height = Annotated[float, Field(ge=-1e6, le=1e6)]
Elevation = Annotated[float, Field(ge=2, le=90)]
Label = Annotated[str, Field(max_length=200)]
TableFormat = Literal["json", "csv"]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Place(_Request):
    station: Label | None = Field(None, description="Any name; it is given back.")
    lat_deg: Latitude
    lon_deg: Longitude
    time: Time = Field(examples=["2024-07-12T13:00"])


class TracePoint(_Place):
    """A place and time."""

    height_m: Height = Field(description="Above the ellipsoid.")


class SamplePoint(_Place):
    """A place and time, with one of the two heights."""

    height_m: Height | None = Field(None, description="Above the ellipsoid.")
    altitude_m: Height | None = Field(None, description="Above sea level.")

    @model_validator(mode="after")
    def _has_height(self) -> Self:
        if self.height_m is None and self.altitude_m is None:
            raise ValueError("give height_m or altitude_m")
        return self


class SampleRequest(_Request):
    """The points of `gnssmet sample`."""

    points: list[SamplePoint] = Field(min_length=1, max_length=MAX_SAMPLE_POINTS)
    run: Label | None = Field(None, description="A name from /health, where there are several.")


class TraceRequest(_Request):
    """The points and the ray of `gnssmet trace`."""

    points: list[TracePoint] = Field(min_length=1, max_length=MAX_TRACE_POINTS)
    elevation_deg: Elevation | None = Field(
        None, description="Adds a ray of this vacuum elevation."
    )
    azimuth_deg: Longitude | None = Field(None, description="Adds what gradients give that ray.")
    source: Literal["model", "sonde"] | None = Field(
        None, description="By default the model if it covers all points, and else the soundings."
    )

    @model_validator(mode="after")
    def _has_ray(self) -> Self:
        if self.azimuth_deg is not None and self.elevation_deg is None:
            raise ValueError("azimuth_deg needs elevation_deg")
        return self


class DelayQuery(_Request):
    """The options of `gnssmet delay`."""

    model: Label = Field(description=", ".join(MODEL_NAMES), examples=["unb3m"])
    lat: float = Field(description="Degrees north.", examples=[45])
    lon: float = Field(description="Degrees east.", examples=[10])
    height: float = Field(description="Metres above sea level.", examples=[200])
    date: Time = Field(examples=["2024-02-08"])
    elevation: float = Field(90.0, description="Degrees.")
    pressure: float | None = Field(None, description="hPa.")
    temperature: float | None = Field(None, description="Kelvin.")
    humidity: float | None = Field(None, description="Per cent.")
    vapour: float | None = Field(None, description="hPa, in place of the humidity.")
    format: TableFormat = "json"


class Table(BaseModel):
    """The command's columns, with null where it leaves a cell empty."""

    rows: list[dict[str, Any]]
    warnings: list[str]
    version: str | None = Field(None, description="Of the run that all rows come from.")


class Refusal(BaseModel):
    """The cause and the remedy."""

    detail: str

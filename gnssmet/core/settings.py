"""The base of every section of network.toml. Each package declares the section that it uses."""

from datetime import UTC, date, datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """Immutable settings that refuse unknown keys. A field's docstring is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _split_names(value: object) -> object:
    if isinstance(value, str):
        value = value.split(",")
    if isinstance(value, list | tuple):
        return tuple(str(name).strip().upper() for name in value if str(name).strip())
    return value


Names = Annotated[tuple[str, ...], BeforeValidator(_split_names)]
"""Station names, as a list or separated by commas."""


def _spelt_time(value: object) -> object:
    if isinstance(value, date):
        return value
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("write a time as 2024-02-08 or 2024-02-08T06:00") from None


def _without_zone(time: datetime) -> datetime:
    if not 1900 <= time.year < 2200:
        raise ValueError("the year must be between 1900 and 2199")
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


Time = Annotated[datetime, BeforeValidator(_spelt_time), AfterValidator(_without_zone)]
"""A date or time. One with a zone is turned into UTC."""

"""The `[reading]` section."""

import codecs
import datetime
import re
from collections.abc import Callable
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, WrapValidator

from gnssmet.core.settings import Section


def parse_zone(name: str) -> datetime.tzinfo:
    """A zone from `UTC`, an offset such as `+01:00`, or an IANA name. Raises ValueError."""
    if found := re.fullmatch(r"(?:UTC?|GMT|Z)? ?(?:([+-])(\d\d?):?(\d\d)?)?", name.upper()):
        offset = datetime.timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return datetime.timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("write a zone as UTC, +01:00 or Europe/Budapest") from None


def _known_zone(name: str) -> str:
    parse_zone(name)
    return name


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError("name an encoding such as cp1250, cp1251, gbk or utf-8") from None


def _for_every_file(value: object) -> object:
    return value if isinstance(value, dict) else {"*": value}


def _one_or_by_file(value: object, check: Callable[[object], object]) -> object:
    """Report the fault of the form that was given, and not that of the other form too."""
    try:
        return check(value)
    except ValidationError as error:
        fault = error.errors()[-isinstance(value, dict)]
        raise ValueError(fault["msg"].removeprefix("Value error, ")) from None


_ONE_OR_BY_FILE = WrapValidator(_one_or_by_file)
Zone = Annotated[str, AfterValidator(_known_zone)]
Encoding = Annotated[str, AfterValidator(_known_encoding)]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Position = tuple[
    Annotated[float, Field(ge=-90, le=90)],
    Annotated[float, Field(ge=-180, le=360)],
    Annotated[float, Field(ge=-500, le=9000)],
]


class ReadingSettings(Section):
    """What input files leave unsaid."""

    use: Literal["observations", "solution"] | None = None
    """Which to use where the inputs hold both. By default the observations, with a warning."""
    positions: dict[str, Position] = Field(default={})
    """Latitude, longitude and ellipsoidal height by station, as `{ WUH2 = [30.53, 114.36, 28.2] }`.
    They override those in an imported solution and in coordinate files."""
    date: Annotated[dict[str, datetime.date], BeforeValidator(_for_every_file)] = Field(default={})
    """The day of files that hold none: one date, or one for each pattern of paths, as
    `{ "156/DPH.*" = 2017-06-05 }`. Of a SuomiNet file only the year is taken."""
    station: Annotated[dict[str, str], BeforeValidator(_for_every_file)] = Field(default={})
    """The station of files that name none: one name, or one for each pattern of paths.
    By default it is taken from the file's name."""
    interval_s: float = Field(default=30.0, gt=0, le=3600)
    """Spacing of the numbered epochs in GAMIT's DPH files."""
    ngl_gradients: Literal["swapped", "labelled"] | None = None
    """Whether NGL's files hold north under the east heading and the reverse. By default they are
    taken to, with a warning."""
    bernese_residuals: Literal["c-o", "o-c"] | None = None
    """Whether an FRS file holds computed less observed. By default it does, with a warning."""
    date_order: Annotated[DateOrder | dict[str, DateOrder] | None, _ONE_OR_BY_FILE] = None
    """How to read 03/04/2024 in a table whose other dates do not settle it: `dmy`, `mdy` or `ymd`.
    Like the next four, it may be given for each pattern of paths, as `{ "met/*.csv" = "mdy" }`."""
    time_zone: Annotated[Zone | dict[str, Zone] | None, _ONE_OR_BY_FILE] = None
    """Of a table's times that state none, as `+01:00` or `Europe/Budapest`. By default UTC."""
    decimal_mark: Annotated[DecimalMark | dict[str, DecimalMark] | None, _ONE_OR_BY_FILE] = None
    """How to read 1,234 in a table whose other numbers do not settle it: `.` or `,`."""
    units: dict[str, str | dict[str, str]] = Field(default={})
    """Units by column of a table, as `{ zwd = "cm" }` or `{ "old.csv" = { zwd = "cm" } }`.
    They override a unit in the heading."""
    encoding: Annotated[Encoding | dict[str, Encoding] | None, _ONE_OR_BY_FILE] = None
    """Code page of tables that are not Unicode. By default cp1252, with a warning if it matters."""

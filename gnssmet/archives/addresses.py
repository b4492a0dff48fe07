"""Address templates: `{yyyy}` stands for a part of the time or station, `{a,b}` for either."""

import itertools
import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

FIELD = re.compile(r"\{([^{}]*)\}")
FIRST_GPS_WEEK = datetime(1980, 1, 6)
# The day from which the IGS products belong to each antenna file: weeks 2238, 1934 and 1632.
FRAMES = {
    "igs20": datetime(2022, 11, 27),
    "igs14": datetime(2017, 1, 29),
    "igs08": datetime(2011, 4, 17),
    "igs05": datetime.min,
}
CORS_COUNTRIES = ("USA", "PRI", "VIR", "GUM", "MNP", "ASM")
"""Elsewhere a station of the same four characters in NOAA's archive is most likely another."""


def frame_at(time: datetime) -> str:
    """The reference frame, and so the antenna file, of the products of a day."""
    return next(name for name, first in FRAMES.items() if time >= first)


def fill(templates: Iterable[str], time: datetime, station: str = "") -> tuple[str, ...]:
    """The addresses to try, in order. A short station name passes over templates for long ones."""
    values = _values(time, station)
    addresses: list[str] = []
    for template in templates:
        pieces = FIELD.split(template)
        choices = [_choices(piece, values) if i % 2 else [piece] for i, piece in enumerate(pieces)]
        addresses += map("".join, itertools.product(*choices))
    return tuple(addresses)


def check_template(template: str) -> str:
    """Raises ValueError for what `fill` cannot make an address of."""
    if not re.match(r"https?://[^/\s]+/\S+$", template):
        raise ValueError("an address starts with https:// or http:// and names a file")
    known = _values(FIRST_GPS_WEEK, "")
    unknown = [name for name in FIELD.findall(template) if "," not in name and name not in known]
    if unknown or set(FIELD.sub("", template)) & set("{}"):
        raise ValueError(f"braces hold choices such as {{gz,Z}} or one of {', '.join(known)}")
    return template


def _choices(field: str, values: Mapping[str, str]) -> list[str]:
    if "," in field:
        return field.split(",")
    return [values[field]] if values[field] else []


def _values(time: datetime, station: str) -> dict[str, str]:
    week, day = divmod((time - FIRST_GPS_WEEK).days, 7)
    codes = {"yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d", "doy": "%j", "hh": "%H"}
    return {
        "station": station if len(station) >= 9 else "",
        "site": station[:4].lower(),
        "SITE": station[:4],
        "cors": station[:4].lower() if station[6:] in ("", *CORS_COUNTRIES) else "",
        **{name: time.strftime(code) for name, code in codes.items()},
        "session": chr(ord("a") + time.hour),
        "week": f"{week:04d}",
        "dow": str(day),
        "sunday": f"{time - timedelta(days=day):%Y%j}",
        "frame": frame_at(time),
    }

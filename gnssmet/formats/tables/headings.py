"""What a heading says beyond its column's name: a time zone, a vertical datum, an averaging."""

import re
from contextlib import suppress

from gnssmet.formats.settings import parse_zone
from gnssmet.formats.tables.columns import key_of
from gnssmet.formats.tables.values import TIME_HEADINGS

LOCAL = "local"
"""A zone that the user must name. Abbreviations count as this: CET may mean summer time too."""

_ZONE = re.compile(
    r"(?:UTC|GMT|utc|gmt) ?[-+−]\d\d?(?::?\d\d)?|[-+−]\d\d:\d\d"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+"
)
_ABBREVIATION = re.compile(
    r"(?<![a-z])(?:[a-z]{1,2}[sd]t|[cew]et|mes?z|msk|wib|hkt|sgt|brt|local(?: \w+)? time)(?![a-z])",
    re.IGNORECASE,
)
_TITLE_ZONE = re.compile(r"(?i:time ?zone|\btz)\W*?[:=,;\t ]\s*\"?([^,;\t\"\n]+)")
# In the plural, since `Export time: 09:00 +01:00` says nothing of the rows.
_TIMES_ARE = re.compile(r"(?i)\b(?:times|time ?stamps|dates|(?:utc|gmt)[ _]offset)\b([^\n]*)")
_SCALE = re.compile(
    r"(?i:\b(?:(utc?|gmt|gpst?)\b(?! ?[-+−] ?\d)|local\b))|\b(?:[A-Z]{1,2}[SD]T|[CEW]ET)\b"
)
_CLOCK_SPAN = re.compile(r"\d:\d\d ?[-−]\d\d:\d\d")  # 08:00-12:00 holds no offset
_DATE_PATTERN = re.compile(r"[(\[][dmyhs\W]{6,}[)\]]", re.IGNORECASE)
_BARE_SIGMA = re.compile(r"(sigma|sig|stddev|stdev|std|sd|error|err)(c?m|mm)?")
_HEIGHT = re.compile(
    r"(sensor|barometer)?(?:station|antenna|site)?(?:height|hgt|altitude|alt|elevation|elev|h)(.*)"
)
_DATUMS = {
    "altitude": re.compile(
        r"(above|over)?(the)?((mean)?sealevel|geoid|a?msl(?!s)|asl|orthometric|egm\d+|navd\d*|nh?n)"
    ),
    "ellipsoidalheight": re.compile(
        r"(above|over)?(the)?((wgs84|grs80)?ellipsoid(al)?|wgs84|grs80|hae)"
    ),
}
_AVERAGED = re.compile(r"(?<=\w)[ _](avg|mean)\b", re.IGNORECASE)


def heading_keys(headings: tuple[str, ...]) -> list[str]:
    """Each heading as it is looked up. The column before tells what a bare `sigma` or `MM` is."""
    keys = [_key(heading) for heading in headings]
    for position in range(1, len(keys)):
        if _BARE_SIGMA.fullmatch(keys[position]):
            keys[position] = re.sub("(c?m|mm)$", "", keys[position - 1]) + keys[position]
        elif keys[position] == "mm":
            part = TIME_HEADINGS.get(keys[position - 1], [""])[0]
            keys[position] = {"year": "month", "day": "month", "hour": "minute"}.get(part, "mm")
    return keys


def zone_in_heading(heading: str) -> str | None:
    """The offset or IANA zone of `Time (UTC+1)` or `Date [Europe/Vienna]`."""
    return zone_named(found[0]) if (found := _ZONE.search(heading)) else None


def zone_in_title(title: str) -> str | None:
    """The zone of a line such as `# Time zone: UTC+1` or `All times are local`."""
    if found := _TITLE_ZONE.search(title):
        return zone_named(found[1])
    for sentence in _TIMES_ARE.findall(title):
        scale, zones = _SCALE.search(sentence), set(_ZONE.findall(_CLOCK_SPAN.sub("", sentence)))
        if scale and scale[1]:
            return "UTC"
        if scale or zones:
            return zone_named(zones.pop()) if len(zones) == 1 else LOCAL
    return None


def zone_named(text: str) -> str:
    """A zone as `parse_zone` takes it, or LOCAL."""
    name = found[0] if (found := _ZONE.search(text)) else text.strip(" .")
    if re.fullmatch(r"(?i)(utc?|gmt|z|gps)\b[^-+−\d]*|0", name):
        return "UTC"
    if not _ABBREVIATION.fullmatch(name):
        with suppress(ValueError):
            parse_zone(name := re.sub(r"^(?=\d\d?$)", "+", name.replace("−", "-")))
            return name
    return LOCAL


def _key(heading: str) -> str:
    heading = _AVERAGED.sub("", _DATE_PATTERN.sub("", heading))
    for plain in _ZONE.sub("", heading), heading:
        if key_of(plain) in TIME_HEADINGS:
            return key_of(plain)
    if (zoned := key_of(_ABBREVIATION.sub(LOCAL, heading.replace("_", " ")))) in TIME_HEADINGS:
        return zoned
    key = key_of(heading)
    for name, datum in _DATUMS.items():
        if datum.search(key) and (height := _HEIGHT.fullmatch(datum.sub("", key))):
            return f"{'sensor' * bool(height[1])}{name}{height[2]}"
    return key

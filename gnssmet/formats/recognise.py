"""Which format a file is in, by its content."""

from gnssmet.formats import (
    gnss,
    profiles,
    solutions,
    station_lists,
    tables,
    terrain,
    truth,
    weather,
)
from gnssmet.formats.format import Format
from gnssmet.formats.source import Source

FORMATS: tuple[Format, ...] = (
    truth.FORMAT,
    *gnss.FORMATS,
    *weather.FORMATS,
    *profiles.FORMATS,
    *terrain.FORMATS,
    *solutions.FORMATS,
    *station_lists.FORMATS,
    *tables.FORMATS,
)


def recognise(source: Source) -> Format:
    """The file's format. Raises InputError, saying what the file seems to be, if it has none."""
    head = source.head
    if not head.strip():
        raise source.error("it is empty", remedy="Download or copy it again.")
    for candidate in FORMATS:
        if candidate.recognises(source):
            return candidate
    if head.lstrip()[:15].lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<head")):
        raise source.error("it is a web page, not data", remedy="Download it again.")
    if incomplete := tables.incomplete_table(source):
        raise incomplete
    remedy = "docs/inputs.md lists the formats that are read."
    raise source.error("its format is not recognised", remedy=remedy)

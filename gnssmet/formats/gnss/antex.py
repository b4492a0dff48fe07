"""ANTEX antenna calibrations; written as version 1.4."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from math import isfinite

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn
from gnssmet.formats.format import Format, Kind, number
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.rinex import header_line, parse_epoch
from gnssmet.formats.source import Source, split_limit
from gnssmet.geodesy.antennas import Antenna, Pattern

ALWAYS_VALID = np.datetime64("1900-01-01", "ns"), np.datetime64("2200-01-01", "ns")
SERIAL = re.compile(r"\S*\d\S*")  # some providers describe the type in that field
FREQUENCY = re.compile(r" {3}([A-Z][ \d]\d) +START OF FREQUENCY")


@dataclass(frozen=True)
class _Patterns:
    """An entry's frequencies, parsed at the first call."""

    entry: str
    source: Source
    line: int

    def __call__(self) -> dict[str, Pattern]:
        return self._parsed

    @cached_property
    def _parsed(self) -> dict[str, Pattern]:
        try:
            angle_deg, azimuth_deg = _grid(self.entry)
        except ValueError as error:
            place = f"{self.source}, line {self.line}"
            warn("input", f"{place}: the antenna is skipped, since {error}.")
            return {}
        lines, patterns, damaged = self.entry.split("\n"), {}, list[int]()
        for index, line in enumerate(lines):
            if found := FREQUENCY.match(line):
                body = takewhile(lambda row: " OF FREQ" not in row, lines[index + 1 :])
                rows = list(enumerate(body, self.line + index + 1))
                if pattern := _parse_pattern(rows, angle_deg, azimuth_deg, damaged):
                    patterns[found[1].replace(" ", "0")] = pattern
                else:
                    damaged.append(self.line + index)
        if self.entry.count("END OF FREQUENCY") > len(patterns) and not damaged:
            damaged.append(self.line)
        warn_of_damage(self.source, damaged, "The rest of that calibration is used.")
        return patterns


def read_antex(source: Source) -> list[Antenna]:
    """Every complete antenna entry. Its patterns are parsed when first used."""
    text = source.text_bytes(split_limit()).decode("latin-1")
    if (_record(text[:20_000], "PCV TYPE / REFANT") or "A").startswith("R"):
        remedy = "Use absolute calibrations, such as igs20.atx."
        raise source.error("its calibrations are relative", remedy=remedy)
    antennas, damaged = [], []
    for line, entry in _entries(text):
        try:
            antennas.append(_antenna(entry, source, line))
        except ValueError:
            damaged.append(line)
    if not antennas:
        raise source.error("it holds no complete antenna", damaged[0] if damaged else None)
    warn_of_damage(source, damaged, "Each takes its antenna with it.")
    return antennas


def _antenna(entry: str, source: Source, line: int) -> Antenna:
    head = entry[: entry.find("START OF FREQUENCY")]
    name = _required(head, "TYPE / SERIAL NO")
    serial = name[20:40].strip()
    of_satellite = re.fullmatch(r"[GRECJSI]\d\d", serial)
    # A satellite's entry without its dates would be taken for another satellite of that number.
    if re.search(r"(?m)^ {2}(?:19|20)\d\d {4}(?!.{50}VALID (?:FROM|UNTIL))", head):
        raise ValueError("a date has lost its label")
    valid_from, valid_until = (
        parse_epoch(stated) if (stated := _record(head, label)) else default
        for label, default in zip(("VALID FROM", "VALID UNTIL"), ALWAYS_VALID, strict=True)
    )
    return Antenna(
        model=name[:20].rstrip(),
        satellite=serial if of_satellite else None,
        valid_from=valid_from,
        valid_until=valid_until,
        release=(_record(head, "SINEX CODE") or "").strip().upper(),
        patterns=_Patterns(entry, source, line),
        serial=serial if SERIAL.fullmatch(serial) and not of_satellite else "",
    )


def antex_bytes(antennas: Iterable[Antenna], comment: str) -> bytes:
    """A whole file, of antennas that are always valid and have one grid for all frequencies."""
    lines = [
        header_line("     1.4            M", "ANTEX VERSION / SYST"),
        header_line("A", "PCV TYPE / REFANT"),
        header_line(comment, "COMMENT"),
        header_line("", "END OF HEADER"),
        *(line for antenna in antennas for line in _entry_lines(antenna)),
    ]
    return "".join(lines).encode()


def _entries(text: str) -> Iterator[tuple[int, str]]:
    """Each entry from its name on, with that line. Some files lack the lines around it.

    An entry without a name or a frequency is empty.
    """
    starts = [max(found.start() - 60, 0) for found in re.finditer("TYPE / SERIAL NO", text)]
    if (orphan := text.find("START OF FREQUENCY", 0, starts[0] if starts else None)) >= 0:
        yield text.count("\n", 0, orphan) + 1, ""
    line, counted = 1, 0
    for start, end in pairwise([*starts, len(text)]):
        line, counted = line + text.count("\n", counted, start), start
        entry, *rest = text[start:end].split("START OF ANTENNA")
        entry, _, after = entry.partition("END OF ANTENNA")
        yield line, entry if "OF FREQUENCY" in entry else ""
        if any("OF FREQUENCY" in nameless for nameless in (after, *rest)):
            yield line + entry.count("\n") + 2, ""


def _record(text: str, label: str) -> str | None:
    """The content of the first line with this label."""
    at = text.find(label)
    while at >= 0:
        start = text.rfind("\n", 0, at) + 1
        if at - start == 60:
            return text[start:at]
        at = text.find(label, at + 1)
    return None


def _required(text: str, label: str) -> str:
    content = _record(text, label)
    if content is None:
        raise ValueError(f"{label} is missing")
    return content


def _grid(entry: str) -> tuple[FloatArray, FloatArray]:
    """The zenith angles, and the azimuths; of those there are none if the pattern is symmetric."""
    first, last, step = map(float, _required(entry, "ZEN1 / ZEN2 / DZEN").split())
    azimuth_step = float(_required(entry, "DAZI"))
    if not (
        0 <= first < last <= 180
        and step >= 0.1
        and (azimuth_step == 0 or 0.1 <= azimuth_step <= 360)
    ):
        raise ValueError("its angles make no grid")
    azimuths = round(360 / azimuth_step) + 1 if azimuth_step else 0
    return np.arange(first, last + step / 2, step), np.linspace(0, 360, azimuths)


def _parse_pattern(
    lines: list[tuple[int, str]], angle_deg: FloatArray, azimuth_deg: FloatArray, damaged: list[int]
) -> Pattern | None:
    """One frequency. The azimuths around a damaged one stand in for it."""
    offset_mm, rows_mm = None, {}
    for line, text in lines:
        try:
            if "NORTH / EAST / UP" in text:
                offset_mm = _numbers(text, 0, 10, 3)
            elif text.strip():
                azimuth = None if text[:8].strip() == "NOAZI" else float(text[:8])
                rows_mm[azimuth] = _numbers(text, 8, 8, len(angle_deg))
        except ValueError:
            damaged.append(line)
    known = [azimuth for azimuth in azimuth_deg.round(1).tolist() if azimuth in rows_mm]
    if len(known) < len(azimuth_deg) - 2:  # too few to interpolate, so the mean over all serves
        known = []
    if offset_mm is None or not (known or None in rows_mm):
        return None
    variation_mm = np.array([rows_mm[azimuth] for azimuth in known or [None]])
    if len(known) < len(azimuth_deg):
        damaged += [] if damaged else [lines[0][0]]
        if known:
            columns = [np.interp(azimuth_deg, known, row, period=360) for row in variation_mm.T]
            variation_mm = np.column_stack(columns)
    return Pattern(offset_mm / 1000, angle_deg, variation_mm / 1000)


def _numbers(text: str, first: int, width: int, count: int) -> FloatArray:
    end = first + width * count
    fields = [text[i : i + width] for i in range(first, end, width)]
    try:
        values = list(map(float, fields))
    except ValueError:
        values = list(map(number, fields))
    if len(text) < end or not all(map(isfinite, values)):
        raise ValueError("a value is missing")
    return np.array(values)


def _entry_lines(antenna: Antenna) -> Iterator[str]:
    patterns = antenna.patterns()
    grid = next(iter(patterns.values()))
    angles, rows = grid.angle_deg, len(grid.variation_m)
    azimuth_step = 360 / (rows - 1) if rows > 1 else 0
    yield header_line("", "START OF ANTENNA")
    yield header_line(
        f"{antenna.model:20}{antenna.satellite or antenna.serial}", "TYPE / SERIAL NO"
    )
    yield header_line("", "METH / BY / # / DATE")
    yield header_line(f"{azimuth_step:8.1f}", "DAZI")
    zeniths = f"{angles[0]:8.1f}{angles[-1]:6.1f}{angles[1] - angles[0]:6.1f}"
    yield header_line(zeniths, "ZEN1 / ZEN2 / DZEN")
    yield header_line(f"{len(patterns):6}", "# OF FREQUENCIES")
    yield header_line(antenna.release, "SINEX CODE")
    for band, pattern in patterns.items():
        yield header_line(f"   {band}", "START OF FREQUENCY")
        yield from _pattern_lines(pattern, azimuth_step)
        yield header_line(f"   {band}", "END OF FREQUENCY")
    yield header_line("", "END OF ANTENNA")


def _pattern_lines(pattern: Pattern, azimuth_step: float) -> Iterator[str]:
    yield header_line(_millimetres(pattern.offset_m, 10), "NORTH / EAST / UP")
    yield f"   NOAZI{_millimetres(pattern.variation_at(pattern.angle_deg), 8)}\n"
    for index, row_m in enumerate(pattern.variation_m if azimuth_step else ()):
        yield f"{index * azimuth_step:8.1f}{_millimetres(row_m, 8)}\n"


def _millimetres(values_m: FloatArray, width: int) -> str:
    return "".join(f"{1000 * value:{width}.2f}" for value in values_m.tolist())


FORMAT = Format(
    "ANTEX", Kind.ANTENNAS, lambda s: b"ANTEX VERSION / SYST" in s.head[:200], read_antex
)

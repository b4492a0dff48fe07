"""ANTEX antenna calibrations; written as version 1.4."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.format import Format, Kind, parsing
from gnssmet.formats.rinex import header_line, parse_epoch
from gnssmet.formats.source import Source
from gnssmet.geodesy.antennas import Antenna, Pattern

ALWAYS_VALID = np.datetime64("1900-01-01", "ns"), np.datetime64("2200-01-01", "ns")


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
        with parsing(self.source, "an antenna") as place:
            place.line = self.line
            first, last, step = map(float, _required(self.entry, "ZEN1 / ZEN2 / DZEN").split())
            if not (0 <= first < last <= 180 and step >= 0.1):
                raise ValueError("its zenith angles make no grid")
            angle_deg = np.arange(first, last + step / 2, step)
            azimuth_step = float(_required(self.entry, "DAZI"))
            rows = round(360 / azimuth_step) + 1 if azimuth_step else 0
            blocks = re.findall(
                r"^ {3}([A-Z][ \d]\d) +START OF FREQUENCY *\n(.*?)\n[^\n]*END OF FREQUENCY",
                self.entry,
                re.MULTILINE | re.DOTALL,
            )
            return {
                name.replace(" ", "0"): _parse_pattern(body, angle_deg, rows)
                for name, body in blocks
            }


def read_antex(source: Source) -> list[Antenna]:
    """Every complete antenna entry. Its patterns are parsed when first used."""
    text = source.text_bytes().decode("latin-1")
    if (_record(text[:20_000], "PCV TYPE / REFANT") or "A").startswith("R"):
        remedy = "Use absolute calibrations, such as igs20.atx."
        raise source.error("its calibrations are relative", remedy=remedy)
    antennas = []
    with parsing(source, "an antenna") as place:
        for place.line, entry in _entries(text):
            head = entry[: entry.find("START OF FREQUENCY")]
            name = _required(head, "TYPE / SERIAL NO")
            serial = name[20:40].strip()
            valid_from, valid_until = (
                parse_epoch(stated) if (stated := _record(head, label)) else default
                for label, default in zip(("VALID FROM", "VALID UNTIL"), ALWAYS_VALID, strict=True)
            )
            antennas.append(
                Antenna(
                    model=name[:20].rstrip(),
                    satellite=serial if re.fullmatch(r"[GRECJSI]\d\d", serial) else None,
                    valid_from=valid_from,
                    valid_until=valid_until,
                    release=(_record(head, "SINEX CODE") or "").strip().upper(),
                    patterns=_Patterns(entry, source, place.line),
                )
            )
    if not antennas:
        raise source.error("it holds no complete antenna")
    return antennas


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
    """Each entry with its first line. Extracts of the IGS file lack some END OF ANTENNA lines."""
    head, *entries = text.split("START OF ANTENNA")
    line = head.count("\n") + 1
    for index, entry in enumerate(entries, 1):
        if "END OF ANTENNA" in entry or (index < len(entries) and "END OF FREQUENCY" in entry):
            yield line, entry
        line += entry.count("\n")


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


def _parse_pattern(body: str, angle_deg: np.ndarray, azimuths: int) -> Pattern:
    offsets, symmetric, *by_azimuth = body.split("\n")
    rows = by_azimuth if azimuths else [symmetric]
    columns = range(8, 8 + 8 * len(angle_deg), 8)
    variation_mm = np.array([[float(row[i : i + 8]) for i in columns] for row in rows])
    offset_mm = np.array([float(offsets[i : i + 10]) for i in (0, 10, 20)])
    if len(rows) != max(azimuths, 1) or not np.isfinite(variation_mm.sum() + offset_mm.sum()):
        raise ValueError("its pattern is incomplete")
    return Pattern(offset_mm / 1000, angle_deg, variation_mm / 1000)


def _entry_lines(antenna: Antenna) -> Iterator[str]:
    patterns = antenna.patterns()
    grid = next(iter(patterns.values()))
    angles, rows = grid.angle_deg, len(grid.variation_m)
    azimuth_step = 360 / (rows - 1) if rows > 1 else 0
    yield header_line("", "START OF ANTENNA")
    yield header_line(f"{antenna.model:20}{antenna.satellite or ''}", "TYPE / SERIAL NO")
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

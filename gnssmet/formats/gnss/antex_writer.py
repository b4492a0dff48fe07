"""Writing ANTEX 1.4 files."""

from collections.abc import Iterable, Iterator

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.rinex import header_line
from gnssmet.geodesy.antennas import Antenna, Pattern


def antex_bytes(antennas: Iterable[Antenna], comment: str) -> bytes:
    """A whole file, of antennas that are always valid and have one grid for all frequencies."""
    lines = [
        header_line("     1.4            M", "ANTEX VERSION / SYST"),
        header_line("A", "PCV TYPE / REFANT"),
        header_line(comment, "COMMENT"),
        header_line("", "END OF HEADER"),
        *(line for antenna in antennas for line in _entry(antenna)),
    ]
    return "".join(lines).encode()


def _entry(antenna: Antenna) -> Iterator[str]:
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
        yield from _pattern(pattern, azimuth_step)
        yield header_line(f"   {band}", "END OF FREQUENCY")
    yield header_line("", "END OF ANTENNA")


def _pattern(pattern: Pattern, azimuth_step: float) -> Iterator[str]:
    yield header_line(_millimetres(pattern.offset_m, 10), "NORTH / EAST / UP")
    yield f"   NOAZI{_millimetres(pattern.variation_at(pattern.angle_deg), 8)}\n"
    for index, row_m in enumerate(pattern.variation_m if azimuth_step else ()):
        yield f"{index * azimuth_step:8.1f}{_millimetres(row_m, 8)}\n"


def _millimetres(values_m: FloatArray, width: int) -> str:
    return "".join(f"{1000 * value:{width}.2f}" for value in values_m.tolist())

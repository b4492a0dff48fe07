"""What the writers of RINEX and its kin share."""

from collections.abc import Iterable

import numpy as np

from gnssmet.core.arrays import TimeArray
from gnssmet.formats.rinex import VERSION_LABEL, header_line
from gnssmet.geodesy.time import seconds_since

Epoch = tuple[int, int, int, int, int, float]


def calendar(time: TimeArray) -> list[Epoch]:
    """Year, month, day, hour, minute and second of each time."""
    minutes = time.astype("datetime64[m]")
    seconds = seconds_since(time, minutes).tolist()
    return [
        (t.year, t.month, t.day, t.hour, t.minute, second)
        for t, second in zip(np.asarray(minutes).tolist(), seconds, strict=True)
    ]


def system_letter(satellites: Iterable[str]) -> str:
    """The constellation of some satellites, or M for mixed."""
    letters = {name[0] for name in satellites}
    return letters.pop() if len(letters) == 1 else "M"


def opening_lines(version: float, file_type: str, satellites: Iterable[str], comment: str) -> str:
    """The first three lines. They carry no date, so that equal content gives equal files."""
    system = system_letter(satellites) if satellites else ""
    return (
        header_line(f"{version:9.2f}{'':11}{file_type:20}{system}", VERSION_LABEL)
        + header_line("gnssmet", "PGM / RUN BY / DATE")
        + header_line(comment, "COMMENT")
    )

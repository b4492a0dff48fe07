"""Time scales. Times are numpy datetime64[ns] labels, on the GPS scale unless named otherwise."""

import re
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import BoolArray, FloatArray, Floats, TimeArray

Times = np.datetime64 | TimeArray
TimeLike = str | date | ArrayLike | Sequence[date]
Span = tuple[np.datetime64, np.datetime64]

GPS_EPOCH = np.datetime64("1980-01-06", "ns")
UNIX_EPOCH = np.datetime64("1970-01-01", "ns")
MJD_EPOCH = np.datetime64("1858-11-17", "ns")
SECOND = np.timedelta64(1_000_000_000, "ns")
DAY = 86_400 * SECOND
ALL_TIME: Span = np.datetime64("1900", "ns"), np.datetime64("2201", "ns")
"""From before any data to beyond them."""
TAI_MINUS_GPS_S = 19.0
GPS_MINUS_BEIDOU_S = 14.0
STRAY_GAP_S = 27 * 86_400  # a wrong month moves an epoch further


def as_times(time: TimeLike) -> TimeArray:
    """A public function's ISO 8601 strings, datetimes or datetime64 values as time labels."""
    given = np.asarray(time)
    if given.size and given.dtype.kind in "iuf":  # numpy would count nanoseconds since 1970
        raise TypeError("a time is a date, such as '2024-02-08T06:00', not a number")
    if given.dtype.kind in "OSU":  # numpy would take "20240208" for a year, and overflow
        for text in given.astype(str).flat:
            if re.fullmatch(r"\s*\d{5,}(\.\d*)?\s*", text):
                raise ValueError(f"a time is written like '2024-02-08T06:00', not '{text}'")
    return given.astype("datetime64[ns]", copy=False)


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> np.datetime64:
    """A time label. Two-digit years mean 1980 to 2079. Raises ValueError for no such date."""
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1900 <= year <= 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        raise ValueError(f"no such time: {year}-{month}-{day} {hour}:{minute}:{second}")
    days = datetime(year, month, day).toordinal() - 719_163
    return np.datetime64(
        (days * 1440 + hour * 60 + minute) * 60 * 10**9 + round(second * 1e9), "ns"
    )


def seconds_since(time: Times, origin: Times) -> FloatArray:
    """Elapsed seconds."""
    return np.asarray((time - origin) / SECOND)


def duration(seconds: Floats) -> np.ndarray:
    """Seconds as a difference of time labels."""
    return np.asarray(np.round(np.asarray(seconds) * 1e9).astype("timedelta64[ns]"))


def modified_julian_date(time: Times) -> FloatArray:
    """Days since 17 November 1858."""
    return np.asarray((time - MJD_EPOCH) / DAY)


def day_of_year(time: Times) -> FloatArray:
    """Fractional day of the year; 1.0 is the start of 1 January."""
    return np.asarray(seconds_since(time, time.astype("datetime64[Y]")) / 86_400 + 1)


def gps_minus_utc_s(time: Times) -> FloatArray:
    """Leap seconds since 1980 at a UTC time."""
    import erfa

    leaps = erfa.leap_seconds.get()
    months = ((leaps["year"] - 1970) * 12 + leaps["month"] - 1).astype("datetime64[M]")
    latest = np.searchsorted(months.astype("datetime64[ns]"), time, side="right") - 1
    return np.asarray(leaps["tai_utc"][np.maximum(latest, 0)] - TAI_MINUS_GPS_S)


def to_gps_time(time: TimeArray, scale: str) -> TimeArray:
    """GPS labels for times on a scale as RINEX and SP3 name it. Raises ValueError if unknown."""
    if scale in ("UTC", "GLO"):
        return np.asarray(time + duration(gps_minus_utc_s(time)))
    offsets_s = {"BDT": GPS_MINUS_BEIDOU_S, "BDS": GPS_MINUS_BEIDOU_S, "TAI": -TAI_MINUS_GPS_S}
    if scale not in (*offsets_s, "GPS", "GAL", "QZS", "IRN"):
        raise ValueError(f"unknown time system {scale!r}")
    return np.asarray(time + duration(offsets_s.get(scale, 0.0)))


def regular_times(start: np.datetime64, end: np.datetime64, step_s: float) -> TimeArray:
    """The multiples of a step that just enclose `start` and `end`."""
    step = duration(step_s)
    first, last = (start - GPS_EPOCH) // step, -((GPS_EPOCH - end) // step)
    return np.asarray(GPS_EPOCH + np.arange(first, last + 1) * step)


def format_time(time: np.datetime64) -> str:
    """A time for a message, such as `2021-01-01 23:45`."""
    return str(np.datetime_as_string(time, unit="m")).replace("T", " ")


def is_stray(time: TimeArray) -> BoolArray:
    """Which epochs lie far from all the rest, as from a clock that was not yet set or a typo.

    A month without epochs parts them from a group at least twice as large. They span less than
    an hour and are under a tenth of that group, or they date from before GPS time was a day old.
    """
    epochs, place = np.unique(time, return_inverse=True)
    # In seconds, since centuries in nanoseconds overflow.
    seconds = epochs.astype("datetime64[s]").astype(np.int64)
    first = np.flatnonzero(np.diff(seconds, prepend=-np.inf) > STRAY_GAP_S)
    if len(first) < 2:
        return np.zeros(len(time), bool)
    count = np.diff(first, append=len(epochs))
    last = first + count - 1
    brief = (seconds[last] - seconds[first] < 3600) & (10 * count < count.max())
    unset = (epochs[last] < GPS_EPOCH + DAY) & (2 * count <= count.max())
    return np.asarray(np.repeat(brief | unset, count)[place])

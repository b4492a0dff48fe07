"""Writing RINEX 3.04 observation files."""

from textwrap import wrap

import numpy as np

from gnssmet.core.arrays import TimeArray
from gnssmet.core.observations import Observations, Tracking
from gnssmet.formats.digits import BLANK, ZERO, Characters, format_fixed
from gnssmet.formats.gnss.observations import DECIMALS, FIELD, LOST_LOCK_BIT, VALUE
from gnssmet.formats.rinex import header_line
from gnssmet.formats.rinex_writer import calendar, opening_lines


def observation_bytes(observations: Observations, comment: str) -> bytes:
    """A whole file, for a station that has records and one antenna setup."""
    tracking = observations.tracking
    width = 3 + FIELD * max(len(records.values) for records in tracking.values()) + 1
    lines = np.vstack([_lines(system, records, width) for system, records in tracking.items()])
    time = np.concatenate([records.time for records in tracking.values()])
    order = np.argsort(time, kind="stable")
    epochs, first, counts = np.unique(time[order], return_index=True, return_counts=True)
    body, parts = lines[order].tobytes(), [_header(observations, epochs, comment).encode()]
    for epoch, start, count in zip(calendar(epochs), first.tolist(), counts.tolist(), strict=True):
        parts.append(b"> %4d %02d %02d %02d %02d%11.7f  0%3d\n" % (*epoch, count))
        parts.append(body[start * width : (start + count) * width])
    return b"".join(parts)


def _lines(system: str, records: Tracking, width: int) -> Characters:
    lines = np.full((len(records.time), width), BLANK, np.uint8)
    lines[:, 0], lines[:, -1] = ord(system), ord("\n")
    lines[:, 1], lines[:, 2] = ZERO + records.prn // 10, ZERO + records.prn % 10
    for column, (code, values) in enumerate(records.values.items()):
        start = 3 + FIELD * column
        lines[:, start : start + VALUE] = format_fixed(values, DECIMALS, VALUE)
        if code in records.lost_lock:
            lines[records.lost_lock[code], start + VALUE] = ZERO + LOST_LOCK_BIT
    return lines


def _header(observations: Observations, epochs: TimeArray, comment: str) -> str:
    (setup,) = observations.setups
    east, north, up = setup.eccentricity_enu_m
    records = [
        (observations.marker, "MARKER NAME"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}UNKNOWN", "REC # / TYPE / VERS"),
        (f"{'':20}{setup.antenna}", "ANT # / TYPE"),
        ("".join(f"{x:14.4f}" for x in observations.approximate_xyz_m), "APPROX POSITION XYZ"),
        (f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]
    for system, tracked in observations.tracking.items():
        codes = _continued(f"{system}{len(tracked.values):5}", wrap(" ".join(tracked.values), 52))
        records += [(line, "SYS / # / OBS TYPES") for line in codes]
    records += [(system, "SYS / PHASE SHIFT") for system in observations.tracking]
    if channels := observations.glonass_channels:
        slots = [f"R{prn:02} {channel:2}" for prn, channel in sorted(channels.items())]
        rows = [" ".join(slots[i : i + 8]) for i in range(0, len(slots), 8)]
        records += [(line, "GLONASS SLOT / FRQ #") for line in _continued(f"{len(slots):3}", rows)]
        records.append(("", "GLONASS COD/PHS/BIS"))
    if len(epochs) > 1:
        records.append((f"{np.diff(epochs).min() / np.timedelta64(1, 's'):10.3f}", "INTERVAL"))
    first = "{:6}{:6}{:6}{:6}{:6}{:13.7f}     GPS".format(*calendar(epochs[:1])[0])
    records += [(first, "TIME OF FIRST OBS"), ("", "END OF HEADER")]
    systems = "".join(observations.tracking)
    opening = opening_lines(3.04, "OBSERVATION DATA", systems, comment)
    return opening + "".join(header_line(*record) for record in records)


def _continued(lead: str, rows: list[str]) -> list[str]:
    return [f"{' ' * len(lead) if index else lead} {row}" for index, row in enumerate(rows)]

"""Walking the epochs and events of a RINEX observation file, without parsing its numbers."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gnssmet.core.notices import warn
from gnssmet.formats import rinex
from gnssmet.formats.format import parsing
from gnssmet.formats.gnss.observation_header import ObservationHeader, interpret
from gnssmet.formats.source import Source

POWER_FAILURE, MOVING, NEW_SITE, HEADER, EXTERNAL, SLIP_LIST = range(1, 7)
# Fortran may write no zero before the point. Version 2 has only its columns to tell an epoch from
# values; version 3 has its mark, and some converters miss the columns.
EPOCH_V2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6 ])([ \d]{2}\d)")
EPOCH_V3 = re.compile(rb">( ?\d{4}(?: +\d\d?){4} +\d*\.\d*|) +([0-6])([ \d]{2}\d| \d(?!\d))")
SATELLITES_A_LINE, VALUES_A_LINE = 12, 5
HEADER_START = rinex.VERSION_LABEL.encode()


@dataclass
class Segment:
    """The epochs that one header describes."""

    labels: rinex.Header
    header: ObservationHeader
    time: list[np.datetime64] = field(default_factory=list)
    restarted: list[bool] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    satellites: list[bytes] = field(default_factory=list)
    """Version 2 only: three characters a record."""
    records: list[bytes] = field(default_factory=list)

    @cached_property
    def lines_a_record(self) -> int:
        """Version 2 wraps a satellite's values over several lines."""
        return -(-len(self.header.codes["G"]) // VALUES_A_LINE) if self.header.version < 3 else 1


def split_epochs(lines: list[bytes], source: Source) -> tuple[list[Segment], list[int]]:
    """The file's segments, and the lines at which damage made it skip to the next epoch."""
    segment, index = _read_header(lines, 0, source)
    segments, damaged, moving, lost, under_way = [segment], [], False, False, 0
    while index < len(lines):
        line, old = lines[index], segment.header.version < 3
        found = (EPOCH_V2 if old else EPOCH_V3).match(line)
        if not found:
            if HEADER_START in line:  # files joined end to end
                segment, index = _read_header(lines, index, source)
                segments.append(segment)
                moving = False
                continue
            if line.strip() and not lost and not _is_comment(line):
                damaged.append(index + 1)
                lost = True
            index += 1
            continue
        flag, count = int(found[2].strip() or 0), int(found[3].replace(b" ", b"0"))
        if MOVING <= flag <= EXTERNAL:
            moving = flag == MOVING or (moving and flag != NEW_SITE)
            changed = _after_event(segment, lines, index + 1, count, source)
            if changed is not segment:
                segments.append(segment := changed)
            index += 1 + count
            continue
        first = index + (max(-(-count // SATELLITES_A_LINE), 1) if old else 1)
        end = first + count * segment.lines_a_record
        try:
            time = rinex.parse_epoch(found[1])
            records = _whole_records(lines, first, end, segment)
        except ValueError:
            damaged += [] if lost else [index + 1]
            index, lost = index + 1, True
            continue
        under_way += moving
        if flag != SLIP_LIST and not moving:
            segment.time.append(time)
            segment.restarted.append(flag == POWER_FAILURE)
            segment.counts.append(count)
            segment.records += records
            if old:
                listed = b"".join([line[32:68].ljust(36) for line in lines[index:first]])
                segment.satellites.append(listed[: 3 * count])
        index, lost = end, False
    segments = [segment for segment in segments if segment.records]
    if under_way:
        cause = f"an event record says that the antenna moves during {under_way} epochs"
        remedy = "If it stood still, delete the record with event flag 2."
        if not segments:
            raise source.error(cause, remedy=remedy)
        warn("input", f"{source}: {cause}, which are skipped. {remedy}")
    return segments, damaged


def _is_comment(line: bytes) -> bool:
    return line[60:].strip() == b"COMMENT"


def _whole_records(lines: list[bytes], first: int, end: int, segment: Segment) -> list[bytes]:
    """An epoch's lines. One too few or too many would give values to the wrong satellites."""
    records = lines[first:end]
    missing = end - first - len(records)
    if missing >= segment.lines_a_record:
        raise ValueError("the file ends within an epoch")
    if segment.header.version >= 3:
        if b">" in b"".join(records):
            raise ValueError("records are missing")
    elif end < len(lines):
        after = lines[end]
        if not (EPOCH_V2.match(after) or HEADER_START in after or _is_comment(after)):
            following = next((line for line in lines[end : end + 50] if line.strip()), b"")
            cut_epoch_line = end == len(lines) - 1 and after[:4] == lines[first - 1][:4]
            if (
                following
                and not cut_epoch_line
                and (after.strip() or not EPOCH_V2.match(following))
            ):
                raise ValueError("the next epoch is not where it should be")
    return records + [b""] * missing  # trailing blank lines are often trimmed


def _read_header(lines: list[bytes], first: int, source: Source) -> tuple[Segment, int]:
    with parsing(source, "the header") as place:
        place.line = first + 1
        text = (lines[index].decode("latin-1") for index in range(first, len(lines)))
        labels, count = rinex.parse_header(text)
        return Segment(labels, interpret(labels)), first + count


def _after_event(
    segment: Segment, lines: list[bytes], first: int, count: int, source: Source
) -> Segment:
    """A new segment if the event's header lines change anything but comments."""
    text = [line.decode("latin-1") for line in lines[first : first + count]]
    with parsing(source, "an event record") as place:
        place.line = first
        changes, _ = rinex.parse_header([*text, "END OF HEADER"])
        changes.pop("COMMENT", None)
        for label in ("SYS / # / OBS TYPES", "GLONASS SLOT / FRQ #"):
            if label in changes:  # these add to the earlier lines, constellation by constellation
                changes[label] = segment.labels.get(label, []) + changes[label]
        labels = segment.labels | changes
        return Segment(labels, interpret(labels)) if changes else segment

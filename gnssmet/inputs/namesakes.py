"""Stations whose headers are alike, told apart by their records."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from gnssmet.core.names import SAME_MONUMENT_M, StationId, distinct_names
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import Observations, disagree
from gnssmet.formats.format import Kind
from gnssmet.formats.rinex import code_in_file_name
from gnssmet.inputs.files import SOLVED_KINDS, InputFile, Inputs


class _Piece(NamedTuple):
    """One station of one observation file."""

    file: InputFile[list[Observations]]
    number: int

    @property
    def key(self) -> tuple[str, int]:
        return self.file.sha256, self.number

    def load(self) -> Observations:
        return self.file.load()[self.number]


def with_names(inputs: Inputs) -> Inputs:
    """The inputs with a name for each station. Records that disagree never share one."""
    names = _names(inputs)
    by_name: dict[str, list[_Piece]] = {}
    for file in inputs.of_kind(Kind.OBSERVATIONS):
        for number, identity in enumerate(file.stations):
            by_name.setdefault(names[identity], []).append(_Piece(file, number))
    tags = _tags_of_solutions(inputs, names)
    for name, pieces in by_name.items():
        if len(stations := _antennas(pieces)) > 1:
            own = _tags(name, stations, {*names.values(), *tags.values()} - {name})
            by_tag = dict(zip(own, stations, strict=True))
            tags |= {piece.key: tag for tag, station in by_tag.items() for piece in station}
            warn(
                "stations",
                f"Files of {name} overlap in time and disagree, so they are separate stations: "
                f"{listed(f'{tag} ({station[0].file.source})' for tag, station in by_tag.items())}."
                " Give each its own MARKER NAME.",
            )
    if not tags:
        return replace(inputs, names=names)

    def tagged(file: InputFile[object]) -> tuple[StationId, ...]:
        return tuple(
            identity._replace(tag=tags.get((file.sha256, number), identity.tag))
            for number, identity in enumerate(file.stations)
        )

    inputs = Inputs(tuple(replace(file, stations=tagged(file)) for file in inputs.files))
    return replace(inputs, names=_names(inputs))


def _names(inputs: Inputs) -> dict[StationId, str]:
    return distinct_names(s for file in inputs.of_kind(*SOLVED_KINDS) for s in file.stations)


def _tags_of_solutions(
    inputs: Inputs, names: Mapping[StationId, str]
) -> dict[tuple[str, int], str]:
    """Where files of one format put a name on two monuments at once, each gets a number."""
    monuments: dict[str, list[list[tuple[InputFile[object], int]]]] = {}
    for file in inputs.of_kind(Kind.SOLUTION):
        for number, identity in enumerate(file.stations):
            if any(identity.xyz_m):
                known = monuments.setdefault(names[identity], [])
                apart_m = [math.dist(identity.xyz_m, f.stations[n].xyz_m) for (f, n), *_ in known]
                if min(apart_m, default=math.inf) > SAME_MONUMENT_M:
                    known.append([(file, number)])
                else:
                    known[int(np.argmin(apart_m))].append((file, number))
    tags: dict[tuple[str, int], str] = {}
    for name, known in monuments.items():
        pairs = (pair for one, other in combinations(known, 2) for pair in product(one, other))
        if any(a.format == b.format and _overlap(a, b) for (a, _), (b, _) in pairs):
            own = {f"{name}_{number}": parts for number, parts in enumerate(known, 1)}
            tags |= {(file.sha256, n): tag for tag, parts in own.items() for file, n in parts}
            warn(
                "stations",
                f"Solutions put {name} in several places at once, so they are separate stations: "
                f"{listed(f'{tag} ({parts[0][0].source})' for tag, parts in own.items())}.",
            )
    return tags


def _overlap(a: InputFile[object], b: InputFile[object]) -> bool:
    return bool(a.span and b.span and a.span[0] < b.span[1] and b.span[0] < a.span[1])


def _antennas(pieces: Sequence[_Piece]) -> list[list[_Piece]]:
    """The pieces in groups within which none disagree. Each joins the one it resembles most."""
    start, end = np.array([piece.file.span for piece in pieces]).T
    conflicts = {
        frozenset((one, other))
        for one, piece in enumerate(pieces)
        for other in np.flatnonzero((start[:one] < end[one]) & (end[:one] > start[one])).tolist()
        if disagree(piece.load(), pieces[other].load())
    }
    if not conflicts:
        return [list(pieces)]
    traits = [_traits(piece) for piece in pieces]
    groups: list[list[int]] = []
    rivals = {index for pair in conflicts for index in pair}
    for index in sorted(range(len(pieces)), key=lambda i: (i not in rivals, start[i])):
        free = [
            group
            for group in groups
            if not any(frozenset((index, other)) in conflicts for other in group)
            and len({traits[index][0], traits[group[0]][0]} - {""}) < 2
        ]
        likeness = [
            [a == b for a, b in zip(traits[index], traits[g[0]], strict=True)] for g in free
        ]
        if free:
            free[likeness.index(max(likeness))].append(index)
        else:
            groups.append([index])
    return [[pieces[index] for index in group] for group in sorted(groups, key=min)]


def _traits(piece: _Piece) -> tuple[object, ...]:
    """What the files of one antenna tend to share, the most telling first."""
    records, source = piece.load(), piece.file.source
    setup = records.setups[0]
    header = records.marker, setup.serial, setup.antenna, records.receiver
    return code_in_file_name(source), *header, records.approximate_xyz_m, source.path.parent


def _tags(name: str, stations: Sequence[Sequence[_Piece]], taken: Collection[str]) -> list[str]:
    """Their markers if those differ, else the codes in their files' names, else numbers."""
    firsts = [station[0] for station in stations]
    markers = [piece.file.stations[piece.number].marker for piece in firsts]
    for tags in (markers, [code_in_file_name(piece.file.source) for piece in firsts]):
        if len(set(tags) - {"", *taken}) == len(stations):
            return tags
    return [f"{name}_{number}" for number in range(1, len(stations) + 1)]

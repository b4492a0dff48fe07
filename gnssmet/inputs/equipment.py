"""What stood on each marker and when: the settings, site logs and station.info overrule headers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gnssmet.config.settings import EquipmentSettings, StationSettings
from gnssmet.core.names import StationId, are_namesakes
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import AntennaSetup, Equipment, Observations, distinct_setups
from gnssmet.formats.format import Kind
from gnssmet.geodesy.antennas import split_model
from gnssmet.geodesy.time import DAY
from gnssmet.inputs.files import Inputs

LINGER = np.timedelta64(61, "s")
"""Files end a day's entry at 23:59 or 23:59:59, which is no return to the header's antenna."""
Stated = list[tuple[str, Equipment]]
"""Entries with their origin. Later ones overrule earlier ones."""


def station_records(inputs: Inputs, settings: StationSettings) -> Iterator[Observations]:
    """Each file's stations that are not excluded, with their final names and true equipment."""
    if unknown := sorted(
        entry.station.marker
        for entry in map(_of_settings, settings.equipment)
        if not any(_describes(entry.station, *item) for item in inputs.names.items())
    ):
        names = listed(sorted(set(inputs.names.values())))
        warn(
            "stations", f"stations.equipment names {listed(unknown)}, but the stations are {names}."
        )
    stated: dict[str, Stated] = {}
    for origin, entry in _stated(inputs, settings):
        stated.setdefault(entry.station.name, []).append((origin, entry))
    for file in inputs.of_kind(Kind.OBSERVATIONS):
        for identity, records in zip(file.stations, file.load(), strict=True):
            if (name := inputs.names[identity]) not in settings.exclude:
                codes = dict.fromkeys([identity.name, name[:4]])
                near = [item for code in codes for item in stated.get(code, [])]
                own = [item for item in near if _describes(item[1].station, identity, name)]
                if near and not own and name == identity.name:
                    warn(
                        "antennas",
                        f"{near[-1][0]} is not used for {name}, since its full name or position is "
                        "another station's. If the header is wrong, use stations.equipment.",
                    )
                records = replace(records, station=name)
                yield _equipped(records, own) if own else records


def _stated(inputs: Inputs, settings: StationSettings) -> Stated:
    files = inputs.of_kind(Kind.EQUIPMENT)
    # A site log is the station's own word. Of several, the name with the later date comes last.
    files.sort(key=lambda file: file.format == "IGS site log")
    stated = [
        (file.source.name, replace(entry, end=None if entry.end is None else entry.end + LINGER))
        for file in files
        for entry in sorted(file.load(), key=lambda entry: entry.start)
    ]
    own = sorted(map(_of_settings, settings.equipment), key=lambda entry: entry.start)
    return stated + [("stations.equipment", entry) for entry in own]


def _of_settings(entry: EquipmentSettings) -> Equipment:
    return Equipment(
        StationId(entry.station[:4], entry.station),
        np.datetime64(entry.start or "1900", "ns"),
        np.datetime64(entry.end, "ns") if entry.end else None,
        **entry.model_dump(exclude={"station", "start", "end"}),
        set_up=entry.start is not None,
    )


def _describes(stated: StationId, identity: StationId, name: str) -> bool:
    """Where stations share four characters, those alone choose none of them."""
    if stated.marker == name:
        return not are_namesakes(stated, identity._replace(marker=name))
    if identity.tag or stated.name != identity.name or are_namesakes(stated, identity):
        return False
    located = any(stated.xyz_m) and any(identity.xyz_m)
    in_full = len(stated.marker) > 4 and stated.marker == identity.marker
    return in_full or located or (name == identity.name and stated.marker[4:6].isdigit())


def _equipped(records: Observations, stated: Stated) -> Observations:
    epochs = np.unique(np.concatenate([own.time for own in records.tracking.values()]))
    stated = [
        (origin, entry)
        for origin, entry in stated
        if entry.start <= epochs[-1] and (entry.end is None or entry.end > epochs[0])
    ]
    changes = [setup.start for setup in records.setups]
    changes += [time for _, e in stated for time in (e.start, e.end) if time is not None]
    # An antenna may be set up between two files, and then the later one must tell.
    moves = [setup.start for setup in records.setups if setup.moved]
    moves += [e.start for _, e in stated if e.set_up and e.start > epochs[0] - DAY]
    setups = []
    for index in np.unique(np.searchsorted(epochs, changes)).tolist():
        if index < len(epochs):
            now = epochs[index]
            header = [s for s in records.setups if s.start <= now][-1:] or records.setups[:1]
            valid = [(o, e) for o, e in stated if e.start <= now and (e.end is None or now < e.end)]
            setup = _overruled(records.station, header[0], valid)
            since = [time for time in moves if np.searchsorted(epochs, time) == index]
            setups.append(replace(setup, start=max(since, default=now), moved=bool(since)))
    return replace(
        records,
        setups=distinct_setups(setups),
        receiver=next((e.receiver for _, e in stated[::-1] if e.receiver), records.receiver),
        domes=next((e.domes for _, e in stated[::-1] if e.domes), records.domes),
    )


def _overruled(
    station: str, header: AntennaSetup, valid: Sequence[tuple[str, Equipment]]
) -> AntennaSetup:
    setup, origin = header, ""
    for source, entry in valid:
        before, (kind, radome) = setup, split_model(setup.antenna)
        stated_kind, stated_radome = split_model(entry.antenna)
        if entry.antenna and (
            stated_kind != kind or stated_kind != " ".join(entry.antenna.split())
        ):
            kind, radome = stated_kind, stated_radome
        setup = replace(
            setup,
            antenna=f"{kind:15} {entry.radome or radome}" if kind else "",
            serial=entry.serial or setup.serial,
            eccentricity_enu_m=entry.eccentricity_enu_m or setup.eccentricity_enu_m,
        )
        origin = source if _differ(setup, before) else origin
    if _differ(setup, header):
        warn(
            "antennas",
            f"{station} has {_described(setup)} by {origin}, which is used. "
            f"Its header says {_described(header)}.",
        )
    return setup


def _differ(a: AntennaSetup, b: AntennaSetup) -> bool:
    shifted = math.dist(a.eccentricity_enu_m, b.eccentricity_enu_m) > 0.001
    return shifted or split_model(a.antenna) != split_model(b.antenna)


def _described(setup: AntennaSetup) -> str:
    east, north, up = setup.eccentricity_enu_m
    aside = f", {east:g} m east and {north:g} m north" * bool(east or north)
    return f"{' '.join(setup.antenna.split()) or 'an unstated antenna'} at {up:g} m up{aside}"

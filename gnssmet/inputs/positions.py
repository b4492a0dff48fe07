"""Station coordinates, from the settings, imported solutions and coordinate files."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, norm
from gnssmet.core.names import SAME_PLACE_M, domes_number
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.core.solution import EQUIPMENT_COLUMNS, STATION_COLUMNS, table
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.solutions.imported import YEAR, Marker, short_name
from gnssmet.geodesy.antennas import split_model
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.inputs.files import Inputs

HEIGHT_RANGE_M = (-500.0, 9000.0)
"""Of land, from the shore of the Dead Sea to Everest."""


def known_xyz_m(inputs: Inputs, time: np.datetime64) -> dict[str, FloatArray]:
    """The estimated (not a priori) ECEF positions in coordinate files, propagated to a time."""
    return {
        name: marker.xyz_at(time)
        for name, markers in _from_coordinate_files(inputs).items()
        if (marker := _best_marker(markers, time)).estimated
    }


def locate(
    names: Iterable[str],
    own: Mapping[str, Sequence[Marker]],
    inputs: Inputs,
    time: np.datetime64,
    settings: ReadingSettings,
) -> pd.DataFrame:
    """The antennas' positions and equipment. A station that has none is announced and left out.

    The settings come first, then the solution's `own` markers, then coordinate files, and last
    what any other file says of the station, such as a RINEX header.
    """
    configured = {name.strip().upper(): place for name, place in settings.positions.items()}
    configured |= {
        name: configured[i.marker] for i, name in inputs.names.items() if i.marker in configured
    }
    from_files = _from_coordinate_files(inputs)
    from_headers = {n: i.xyz_m for i, n in sorted(inputs.names.items()) if any(i.xyz_m)}
    rows: list[tuple[object, ...]] = []
    approximate = []
    for name in sorted(names):
        markers = own.get(name) or from_files.get(name, [])
        if name in configured:
            rows.append((name, *configured[name]))
        elif markers and not _ambiguous(markers, time):
            marker = _best_marker(markers, time)
            lat_deg, lon_deg, height_m = ecef_to_geodetic(marker.xyz_at(time))
            rows.append((name, lat_deg, lon_deg, height_m + marker.antenna_up_m))
        elif not markers and name in from_headers:
            rows.append((name, *ecef_to_geodetic(np.array(from_headers[name]))))
            approximate.append(name)
        else:
            cause = "it has coordinates at several places" if markers else "it has no coordinates"
            key = (
                name
                if re.fullmatch(r"[\w-]+", name, re.ASCII)
                else json.dumps(name, ensure_ascii=False)
            )
            remedy = (
                "Add a Bernese CRD file, a SINEX file or a table of stations, or write "
                f"{key} = [lat_deg, lon_deg, height_m] under [reading.positions] in network.toml"
            )
            leave_out("stations", name, f"{cause}. {remedy}")
    if approximate:
        warn(
            "coordinates",
            f"The positions of {listed(approximate)} come from the headers of other files and may "
            "be metres off. Add a coordinate file or reading.positions.",
        )
    stations = table(STATION_COLUMNS, pd.DataFrame(rows, columns=list(STATION_COLUMNS)))
    stations["lon_deg"] -= 360 * (stations["lon_deg"] > 180)
    plausible = stations["height_m"].between(*HEIGHT_RANGE_M)
    for name, height_m in stations.loc[~plausible, ["station", "height_m"]].to_numpy():
        leave_out("stations", name, f"its coordinates put it at a height of {height_m:.0f} m")
    stations = stations[plausible].reset_index(drop=True)
    domes = {name: d for i, name in sorted(inputs.names.items()) if (d := domes_number(i.marker))}
    equipment = [
        _equipment([*from_files.get(name, []), *own.get(name, [])], domes.get(name, ""))
        for name in stations["station"]
    ]
    return stations.join(pd.DataFrame(equipment, columns=list(EQUIPMENT_COLUMNS), dtype="str"))


def _equipment(markers: Sequence[Marker], domes: str) -> tuple[str, ...]:
    """Receiver, antenna, radome and DOMES number, each from the last marker that names it."""
    receiver = antenna = ""
    for marker in markers:
        receiver, antenna = marker.receiver or receiver, marker.antenna or antenna
        domes = marker.domes or domes_number(marker.name) or domes
    return receiver, *(split_model(antenna) if antenna else ("", "")), domes


def _from_coordinate_files(inputs: Inputs) -> dict[str, list[Marker]]:
    """The markers of each station: those with its full name, or else with its four characters."""
    by_name: dict[str, list[Marker]] = {}
    by_short_name: dict[str, list[Marker]] = {}
    for markers in inputs.load(Kind.COORDINATES):
        for marker in markers:
            if marker.on_earth:
                by_name.setdefault(marker.name, []).append(marker)
                by_short_name.setdefault(short_name(marker.name), []).append(marker)
    found: dict[str, list[Marker]] = {}
    for identity, name in sorted(inputs.names.items(), key=lambda item: -len(item[0].marker)):
        namesakes = by_short_name.get(identity.name, [])
        markers = by_name.get(identity.marker) or [
            marker for marker in namesakes if not _different_sites(marker.name, identity.marker)
        ]
        if any(identity.xyz_m):
            place_m = np.array(identity.xyz_m)
            markers = [m for m in markers if norm(np.array(m.xyz_m) - place_m) < SAME_PLACE_M]
        if markers:
            found.setdefault(name, markers)
    return found


def _different_sites(name: str, other: str) -> bool:
    """Whether two full names state different countries, or different DOMES sites."""
    for pattern in (r"\w{4}\d\d([A-Z]{3})", r".* (\d{5})[MS]\d{3}"):
        if (first := re.match(pattern, name)) and (second := re.match(pattern, other)):
            return first[1] != second[1]
    return False


def _best_marker(markers: Sequence[Marker], time: np.datetime64) -> Marker:
    """An estimated one, nearest in epoch, from after the last discontinuity."""

    def years_since(moment: np.datetime64 | None) -> float:
        return np.inf if moment is None else float((time - moment) / YEAR)

    def rank(marker: Marker) -> tuple[bool, bool, float, float]:
        held = years_since(marker.since)
        return not marker.estimated, held < 0, abs(years_since(marker.epoch)), abs(held)

    return min(markers, key=rank)


def _ambiguous(markers: Sequence[Marker], time: np.datetime64) -> bool:
    """Whether one name stands for places that are far apart, all estimated or all a priori."""
    best = _best_marker(markers, time)
    peers_m = np.array([m.xyz_m for m in markers if m.estimated == best.estimated])
    return bool(norm(peers_m - best.xyz_m).max() > SAME_PLACE_M)

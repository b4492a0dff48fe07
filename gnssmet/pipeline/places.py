"""One name for one place, through all the days of a run."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from gnssmet.core.arrays import FloatArray, norm
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import Water
from gnssmet.estimation.preprocessing import MIN_MOVE_M
from gnssmet.formats.solutions.imported import STATION_KEYS
from gnssmet.geodesy.frames import geodetic_to_ecef


def named_by_place(days: Iterable[Water], markers: Collection[str]) -> Iterator[Water]:
    """The days in turn, with a marker's further places called NAME_2 and so on, as they appear.

    Each day was solved alone, and has numbered only the places that it saw.
    """
    known: dict[str, dict[str, FloatArray]] = {}
    for water in days:
        names: dict[str, str] = {}
        for own, *place in water.stations[["station", "lat_deg", "lon_deg", "height_m"]].to_numpy():
            marker = own if own in markers else own.rpartition("_")[0]
            places, xyz_m = known.setdefault(marker, {}), geodetic_to_ecef(*place)
            near = (n for n, other_m in places.items() if norm(xyz_m - other_m) < MIN_MOVE_M)
            name = next((n for n in near if n not in names.values()), None)
            if name is None:
                name = f"{marker}_{len(places) + 1}" if places else marker
                if places and name != own:
                    apart_m, day = norm(xyz_m - places[marker]), water.zenith["time"].iloc[0]
                    warn(
                        "stations",
                        f"On {day:%Y-%m-%d} the antenna of {marker} stands {apart_m:.0f} m from "
                        f"where it was, and is called {name}.",
                    )
                places[name] = xyz_m
            names[own] = name
        if changed := {own: name for own, name in names.items() if own != name}:
            tables = {key: _renamed(rows, changed) for key, rows in vars(water).items()}
            water = replace(water, **tables)
        yield water


def without_places(days: Iterable[Water], excluded: Collection[str]) -> Iterator[Water]:
    """The days without the excluded names that no file has, since they arise while solving."""
    unseen = set(excluded)
    for water in days:
        if found := set(water.stations["station"]).intersection(excluded):
            unseen -= found
            tables = {
                key: rows[~rows.filter(STATION_KEYS).isin(found).any(axis=1)]
                for key, rows in vars(water).items()
            }
            water = replace(water, **tables)
        if len(water.stations):
            yield water
    if unseen:
        warn("stations", f"stations.exclude names {listed(sorted(unseen))}, which no file holds.")


def _renamed(rows: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    def column(key: str) -> pd.Series:
        return rows[key].astype("str").replace(names).astype(rows[key].dtype.name)

    return rows.assign(**{key: column(key) for key in STATION_KEYS if key in rows})

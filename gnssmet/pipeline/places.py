"""One name for one place, through all the days of a run."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from gnssmet.core.arrays import FloatArray, norm
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import Water
from gnssmet.estimation.preprocessing import MIN_MOVE_M
from gnssmet.formats.solutions.imported import STATION_KEYS
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.pipeline.day import Solved

Names = dict[str, str | None]
"""The stations of a day that the run calls otherwise, or leaves out (None)."""


def run_names(
    days: Sequence[Solved], markers: Collection[str], estimated: bool, exclude: Collection[str]
) -> list[Names]:
    """For each day. The names to `exclude` that no file has can only arise while solving."""
    known: dict[str, dict[str, FloatArray]] = {}
    named = [
        _by_place(day, markers, known) if estimated else {own: own for own in day.outcome.places}
        for day in days
    ]
    excluded = set(exclude) - set(markers)
    found = {name for names in named for name in names.values()}
    if unseen := excluded - found:
        warn("stations", f"stations.exclude names {listed(sorted(unseen))}, which no file holds.")
    if found <= excluded:
        raise InputError("The settings leave no stations", "Check stations.exclude.")
    wanted = [{own: None if new in excluded else new for own, new in n.items()} for n in named]
    return [{own: new for own, new in names.items() if new != own} for names in wanted]


def _by_place(
    solved: Solved, markers: Collection[str], known: dict[str, dict[str, FloatArray]]
) -> dict[str, str]:
    """A marker's further places are called NAME_2 and so on, as they appear, and become `known`.

    Each day was solved alone, and has numbered only the places that it saw.
    """
    names: dict[str, str] = {}
    for own, place in solved.outcome.places.items():
        marker = own if own in markers else own.rpartition("_")[0]
        places, xyz_m = known.setdefault(marker, {}), geodetic_to_ecef(*place)
        near = (n for n, other_m in places.items() if norm(xyz_m - other_m) < MIN_MOVE_M)
        name = next((n for n in near if n not in names.values()), None)
        if name is None:
            name = f"{marker}_{len(places) + 1}" if places else marker
            if places and name != own:
                apart_m = norm(xyz_m - places[marker])
                warn(
                    "stations",
                    f"On {solved.day.date} the antenna of {marker} stands {apart_m:.0f} m from "
                    f"where it was, and is called {name}.",
                )
            places[name] = xyz_m
        names[own] = name
    return names


def renamed(water: Water, names: Names) -> Water:
    """A day's tables under the run's names."""
    dropped = [own for own, new in names.items() if new is None]
    changed = {own: new for own, new in names.items() if new}

    def rewritten(rows: pd.DataFrame) -> pd.DataFrame:
        keys = rows.filter(STATION_KEYS)
        new = {k: keys[k].astype("str").replace(changed).astype(keys[k].dtype.name) for k in keys}
        return rows.assign(**new)[~keys.isin(dropped).any(axis=1)]

    if not names:
        return water
    return replace(water, **{key: rewritten(rows) for key, rows in vars(water).items()})

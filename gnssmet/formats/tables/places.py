"""The places of a table's stations: one for each name, or several where it holds namesakes."""

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray, norm
from gnssmet.core.names import SAME_PLACE_M
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.formats.solutions.imported import (
    Marker,
    vector,
    warn_of_namesakes,
)
from gnssmet.formats.source import Source
from gnssmet.formats.tables.reading import (
    ellipsoidal_height_m,
)
from gnssmet.geodesy.frames import geodetic_to_ecef

# Judgements. 20 m of height are 0.7 mm of IPW, and more than navigation solutions differ by.
SAME_ANTENNA_M, SAME_HEIGHT_M = 3.0, 20.0
MAX_PLACES, MAX_SLIPS = 12, 2
XYZ = ["x_m", "y_m", "z_m"]


def markers_of(
    source: Source, rows: pd.DataFrame, series: bool
) -> tuple[pd.DataFrame, list[Marker]]:
    """The rows with names in upper case, and the one position of each station that has any.

    In a series, a name that stands for several places is numbered. In a list it is left out.
    """
    rows = rows.assign(station=rows["station"].str.upper())
    places = rows.reindex(columns=["lat_deg", "lon_deg"]).assign(h=ellipsoidal_height_m(rows))
    known = places.notna().all(axis=1).to_numpy()
    xyz_m = rows.reindex(columns=XYZ).to_numpy(float, copy=True)
    # X and Y may be those of a map projection, and then latitude and longitude are meant.
    known = known & ~(np.abs(norm(xyz_m) - 6.37e6) < 2e4)
    xyz_m[known] = geodetic_to_ecef(*places.to_numpy()[known].T)
    xyz_m[~(np.abs(norm(xyz_m) - 6.37e6) < 2e4) | ~xyz_m[:, 1:].any(axis=1)] = np.nan  # 0° N 0° E
    markers, names, shared = [], rows["station"].to_numpy(object, copy=True), []
    for name, own in rows.groupby("station").indices.items():
        at_places = (
            _by_place(source, rows.iloc[own], xyz_m[own]) if np.isfinite(xyz_m[own]).any() else None
        )
        if at_places is None:
            continue
        names[own] = None
        if not at_places or (len(at_places) > 1 and not series):
            leave_out("stations", name, f"{source} puts it in several places")
            continue
        shared += [name] * (len(at_places) > 1)
        for number, here in enumerate(at_places, 1):
            names[own[here]] = called = f"{name}_{number}" if at_places[1:] else name
            markers.append(Marker(called, vector(np.nanmedian(xyz_m[own[here]], axis=0))))
    warn_of_namesakes(source, shared)
    return rows.assign(station=pd.array(names, "str")).dropna(subset="station"), markers


def sensors_of(source: Source, name: str, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """One name's rows by place. Where a coordinate is never given, any one value serves."""
    place = rows[["lat_deg", "lon_deg", "height_m"]].astype(float)
    place = place.fillna(dict.fromkeys(place.columns[place.isna().all()], 0.0))
    if (unknown := place.isna().any(axis=1).to_numpy()).all():
        return [rows]
    xyz_m = np.where(unknown[:, None], np.nan, geodetic_to_ecef(*place.fillna(0).to_numpy().T))
    if not (places := _by_place(source, rows, xyz_m)):
        reason = f"its position in {source} keeps changing. Give each sensor its own name"
        leave_out("weather", f"The weather of {name}", reason)
    return [rows[here] for here in places]


def _by_place(source: Source, rows: pd.DataFrame, xyz_m: FloatArray) -> list[BoolArray]:
    """Which of one name's rows lie at each of its places; none if it has too many.

    A place that very few rows give is a slip. Those rows are named, and belong to none.
    """
    placed, time = np.isfinite(xyz_m).all(axis=1), rows.get("time")
    at_once = time is not None and time[placed].duplicated().mean() >= 0.25
    # Two series of one time are not one antenna's, unless they agree as two solutions would.
    reach_m = SAME_ANTENNA_M if at_once else SAME_PLACE_M / 2
    up = xyz_m[placed][0] / norm(xyz_m[placed][0])
    left, places = placed.copy(), list[BoolArray]()
    while left.any():
        if len(places) == MAX_PLACES:
            return []
        step_m = xyz_m - np.quantile(xyz_m[left], 0.5, axis=0, method="lower")
        step_m -= step_m[left][np.argmin(norm(step_m[left]))]
        places.append(left & (norm(step_m) < reach_m) & (np.abs(step_m @ up) < SAME_HEIGHT_M))
        left &= ~places[-1]
    most = max(map(np.sum, places))
    kept = [here for here in places if here.sum() > min(most / 3, MAX_SLIPS)]
    kept = [kept[0] | ~placed] if len(kept) == 1 else kept
    if (astray := ~np.any(kept, axis=0)).any():
        warn(
            "input",
            f"{source}, line {listed(rows.index[astray], 5)}: the position is not that of the "
            f"other rows of {rows['station'].iloc[0]}, so the row is not used.",
        )
    return sorted(kept, key=lambda here: tuple(np.nanmedian(xyz_m[here], axis=0)))

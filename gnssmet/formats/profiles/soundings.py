"""Radiosonde ascents, and their plain table with a row for each level, such as Wyoming's CSV."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.atmosphere.thermodynamics import vapour_pressure_hpa
from gnssmet.core.arrays import FloatArray
from gnssmet.core.solution import TIME, table
from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.source import Source
from gnssmet.formats.tables import columns
from gnssmet.formats.tables.columns import KELVINS, METRES, Column, Table, units
from gnssmet.formats.tables.layout import split_cells
from gnssmet.formats.tables.reading import head_text, layout_of, read_table, unit_setting
from gnssmet.formats.tables.values import TIME_PARTS
from gnssmet.geodesy.heights import geoid_undulation_m, geopotential_height_m

LAUNCH_COLUMNS = {
    "station": "str",
    "time": TIME,
    "release_time": TIME,
    "lat_deg": "f8",
    "lon_deg": "f8",
    "altitude_m": "f8",
    "from_surface": "bool",
}
LEVEL_COLUMNS = {
    "launch": "i8",
    "pressure_hpa": "f8",
    "geopotential_m": "f8",
    "temperature_k": "f8",
    "vapour_hpa": "f8",
}
# Values outside these ranges are marks for missing data, or a failed sensor.
RANGES = {
    "pressure_hpa": (0.05, 1100.0),
    "geopotential_m": (-500.0, 70_000.0),
    "temperature_k": (160.0, 335.0),
    "vapour_hpa": (0.0, 100.0),
}

MAX_GAP = np.timedelta64(20, "m")
"""Rows of one station that are closer in time belong to one ascent."""
MAX_DRIFT_DEG = 0.5
"""Between two rows of one ascent. Both limits are judgements, far above what a balloon does."""
GROUND_HPA = (400.0, 1100.0)
GEOPOTENTIAL_HEADINGS = "geopotentialheight gph hght altitude alt height hgt z"
HUMIDITIES = ["dewpoint_k", "humidity_pct", "mixing_ratio"]
TABLE = Table(
    "table of soundings",
    (
        replace(columns.STATION, aliases=f"{columns.STATION.aliases} wmoid wmo stationnumber"),
        columns.TIME,
        columns.LATITUDE,
        columns.LONGITUDE,
        # Its unit is settled afterwards, by the largest value; the median of an ascent cannot tell.
        replace(columns.PRESSURE, limits=(0.01, 110_000), candidate_units="hpa"),
        Column(
            "geopotential_m",
            GEOPOTENTIAL_HEADINGS,
            METRES | units(gpm=1),
            RANGES["geopotential_m"],
            "m",
        ),
        Column("height_m", "ellipsoidalheight", METRES, RANGES["geopotential_m"], "m"),
        replace(columns.TEMPERATURE, limits=RANGES["temperature_k"]),
        Column("dewpoint_k", "dewpoint dewpointtemperature dwpt td", KELVINS, (130, 320), "c k"),
        replace(columns.HUMIDITY, typical=(1.001, 105)),
        Column("mixing_ratio", "mixingratio mixr", units(gkg=1e-3, kgkg=1), (0, 0.06), "gkg"),
    ),
    ("time", "pressure_hpa", "temperature_k"),
)


@dataclass(frozen=True)
class Soundings:
    """Any number of ascents. What is not known is NaN."""

    launches: pd.DataFrame
    """One row an ascent. `time` is the nominal one; `from_surface` says that it starts there."""
    levels: pd.DataFrame
    """Those with pressure and temperature, by `launch` (a row above) and then as flown."""

    @classmethod
    def of(cls, launches: Any, levels: Any) -> "Soundings":
        """From columns. Levels that lack pressure or temperature are dropped."""
        rows = table(LEVEL_COLUMNS, levels)
        for name, (low, high) in RANGES.items():
            rows[name] = rows[name].where(rows[name].between(low, high))
        rows = rows.dropna(subset=["pressure_hpa", "temperature_k"])
        ascents = table(LAUNCH_COLUMNS, pd.DataFrame(launches))
        placed = ascents["lat_deg"].between(-90, 90) & ascents["lon_deg"].between(-180, 360)
        ascents.loc[~placed, ["lat_deg", "lon_deg"]] = np.nan
        return cls(ascents, rows.sort_values("launch", kind="stable", ignore_index=True))

    def take(self, rows: np.ndarray) -> "Soundings":
        """Some of the launches, in the order of their given numbers."""
        number = np.full(len(self.launches), -1)
        number[rows] = np.arange(len(rows))
        levels = self.levels.assign(launch=number[self.levels["launch"]]).query("launch >= 0")
        return Soundings(
            self.launches.iloc[rows].reset_index(drop=True),
            levels.sort_values("launch", kind="stable", ignore_index=True),
        )

    def coverage(self) -> Coverage:
        """The first and last launch."""
        return Coverage(self.launches["time"].agg(["min", "max"]).to_numpy())


def read_sounding_table(source: Source) -> Soundings:
    """The ascents, each from its highest pressure upward."""
    rows = read_table(source, TABLE)
    if rows.filter(HUMIDITIES).isna().all(axis=None):
        remedy = "Add a column of dew point, relative humidity or mixing ratio."
        raise source.error("these soundings have no humidity", remedy=remedy)
    rows = rows.reindex(columns=[column.name for column in TABLE.columns])
    rows["station"] = rows["station"].astype("str").str.upper().fillna(PurePath(source.name).stem)
    rows["pressure_hpa"] *= _pressure_factor(source, rows["pressure_hpa"].max())
    rows["geopotential_m"] = rows["geopotential_m"].fillna(_from_ellipsoidal(rows))
    rows = rows.sort_values(["station", "time"])
    begins = (rows["station"] != rows["station"].shift()) | (rows["time"].diff() > MAX_GAP)
    # Stations without names are told apart by their positions.
    begins |= ((rows[["lat_deg", "lon_deg"]].diff() + 180) % 360 - 180).abs().max(
        axis=1
    ) > MAX_DRIFT_DEG
    rows["launch"] = begins.cumsum() - 1
    rows = rows.sort_values(["launch", "pressure_hpa"], ascending=[True, False])
    ascents = rows.groupby("launch")
    launches = ascents[["station", "lat_deg", "lon_deg"]].first()
    launches = launches.assign(time=ascents["time"].min(), from_surface=True)
    levels = rows[["launch", "pressure_hpa", "geopotential_m", "temperature_k"]]
    return Soundings.of(launches, levels.assign(vapour_hpa=_vapour_hpa(rows)))


def dewpoint_vapour_hpa(dewpoint_k: FloatArray, pressure_hpa: FloatArray) -> FloatArray:
    """The vapour pressure that a dew point stands for; NaN for an impossible one."""
    possible_k = np.where((dewpoint_k > 100) & (dewpoint_k < 335), dewpoint_k, np.nan)
    return vapour_pressure_hpa(100.0, possible_k, pressure_hpa)


def join_soundings(parts: Sequence[Soundings]) -> Soundings:
    """In order of station and time. Of a repeated ascent, the copy with most levels is kept."""
    first = np.cumsum([0, *(len(part.launches) for part in parts)])
    launches = pd.concat([part.launches for part in parts], ignore_index=True)
    levels = pd.concat(
        [p.levels.assign(launch=p.levels["launch"] + n) for p, n in zip(parts, first, strict=False)]
    )
    ranked = launches.assign(lacking=-np.bincount(levels["launch"], minlength=len(launches)))
    ranked = ranked.sort_values(["station", "time", "lacking"])
    distinct = ranked.drop_duplicates(["station", "time", "lat_deg", "lon_deg"])
    return Soundings(launches, levels).take(distinct.index.to_numpy())


def _from_ellipsoidal(rows: pd.DataFrame) -> pd.Series:
    """The geopotential heights of the rows that have a position and an ellipsoidal height."""
    placed = rows[["lat_deg", "lon_deg", "height_m"]].astype(float).dropna()
    lat_deg, lon_deg, height_m = placed.to_numpy().T
    altitude_m = height_m - geoid_undulation_m(lat_deg, lon_deg)
    return pd.Series(geopotential_height_m(altitude_m, lat_deg), placed.index)


def _pressure_factor(source: Source, highest: float) -> float:
    layout = layout_of(source, TABLE)
    match = layout.matches["pressure_hpa"] if layout else None
    stated = (
        layout
        and match
        and (match.unit or unit_setting(source, "pressure_hpa", layout.headings[match.position]))
    )
    for factor in (1.0,) if stated else (1.0, 0.1, 0.01, 10.0):
        if GROUND_HPA[0] <= factor * highest <= GROUND_HPA[1]:
            return factor
    remedy = "Check the unit, and that each ascent starts at the ground."
    raise source.error(f"its highest pressure, {highest:g}, is not a surface one", remedy=remedy)


def _vapour_hpa(rows: pd.DataFrame) -> FloatArray:
    pressure_hpa, temperature_k, dewpoint_k, humidity_pct, ratio = (
        rows[["pressure_hpa", "temperature_k", *HUMIDITIES]].to_numpy(float).T
    )
    ways = (
        dewpoint_vapour_hpa(dewpoint_k, pressure_hpa),
        humidity_pct / 100 * dewpoint_vapour_hpa(temperature_k, pressure_hpa),
        pressure_hpa * ratio / (0.622 + ratio),
    )
    return np.asarray(np.select(list(np.isfinite(ways)), ways, np.nan))


def _recognises(source: Source) -> bool:
    """A table of surface weather has the same headings, but its first rows do not climb."""
    layout = layout_of(source, TABLE)
    if layout is None or layout.missing:
        return False
    cells = split_cells(head_text(source), layout, {m.position for m in layout.matches.values()})
    # The first row may hold units.
    distinct = {
        name: len(set(cells.columns[match.position][1:7]) - {""})
        for name, match in layout.matches.items()
    }
    at_once = all(count <= 1 for name, count in distinct.items() if name in TIME_PARTS)
    climbs = at_once or distinct.get("geopotential_m", 0) > 3
    return distinct.get("station", 1) <= 1 and distinct["pressure_hpa"] > 3 and climbs


FORMAT = Format(TABLE.name, Kind.SOUNDINGS, _recognises, read_sounding_table, Soundings.coverage)

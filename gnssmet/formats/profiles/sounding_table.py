"""Soundings as a plain table with a row for each level, such as Wyoming's CSV."""

import csv
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.format import Format
from gnssmet.formats.profiles.soundings import RANGES, Soundings, dewpoint_vapour_hpa
from gnssmet.formats.source import Source
from gnssmet.formats.tables import columns, times
from gnssmet.formats.tables.columns import KELVINS, METRES, Column, Table, units
from gnssmet.formats.tables.decoding import decode
from gnssmet.formats.tables.layout import split_cells
from gnssmet.formats.tables.reading import layout_of, read_table

LONGEST_PAUSE = np.timedelta64(20, "m")
"""Rows of one station that are closer in time belong to one ascent."""
JUMP_DEG = 0.5
GROUND_HPA = (400.0, 1100.0)
HEIGHTS = "geopotentialheight gph hght altitude alt height hgt z"
HUMIDITIES = ["dewpoint_k", "humidity_pct", "mixing_ratio"]
TABLE = Table(
    "table of soundings",
    (
        replace(columns.STATION, aliases=f"{columns.STATION.aliases} wmoid wmo stationnumber"),
        columns.TIME,
        columns.LATITUDE,
        columns.LONGITUDE,
        # Its unit is settled afterwards, by the largest value; the median of an ascent cannot tell.
        replace(columns.PRESSURE, limits=(0.01, 110_000), guesses="hpa"),
        Column("geopotential_m", HEIGHTS, METRES | units(gpm=1), RANGES["geopotential_m"], "m"),
        replace(columns.TEMPERATURE, limits=RANGES["temperature_k"]),
        Column("dewpoint_k", "dewpoint dewpointtemperature dwpt td", KELVINS, (130, 320), "c k"),
        replace(columns.HUMIDITY, usual=(1.001, 105)),
        Column("mixing_ratio", "mixingratio mixr", units(gkg=1e-3, kgkg=1), (0, 0.06), "gkg"),
    ),
    ("time", "pressure_hpa", "temperature_k"),
)


def read_sounding_table(source: Source) -> Soundings:
    """The ascents, each from its highest pressure upward. Heights are above sea level."""
    rows = read_table(source, TABLE)
    if rows.filter(HUMIDITIES).isna().all(axis=None):
        remedy = "Add a column of dew point, relative humidity or mixing ratio."
        raise source.error("these soundings have no humidity", remedy=remedy)
    rows = rows.reindex(columns=[column.name for column in TABLE.columns])
    rows["station"] = rows["station"].astype("str").str.upper().fillna(PurePath(source.name).stem)
    rows["pressure_hpa"] *= _pressure_factor(source, rows["pressure_hpa"].max())
    rows = rows.sort_values(["station", "time"])
    begins = (rows["station"] != rows["station"].shift()) | (rows["time"].diff() > LONGEST_PAUSE)
    # Stations without names are told apart by their places; a balloon does not jump that far.
    begins |= ((rows[["lat_deg", "lon_deg"]].diff() + 180) % 360 - 180).abs().max(axis=1) > JUMP_DEG
    rows["launch"] = begins.cumsum() - 1
    rows = rows.sort_values(["launch", "pressure_hpa"], ascending=[True, False])
    ascents = rows.groupby("launch")
    launches = ascents[["station", "lat_deg", "lon_deg"]].first()
    launches = launches.assign(time=ascents["time"].min(), from_surface=True)
    levels = rows[["launch", "pressure_hpa", "geopotential_m", "temperature_k"]]
    return Soundings.of(launches, levels.assign(vapour_hpa=_vapour_hpa(rows)))


def _pressure_factor(source: Source, highest: float) -> float:
    layout = layout_of(source, TABLE)
    stated = layout is not None and layout.matches["pressure_hpa"].unit
    for factor in (1.0,) if stated else (1.0, 0.1, 0.01, 10.0):
        if GROUND_HPA[0] <= factor * highest <= GROUND_HPA[1]:
            return factor
    remedy = "Check the unit, and that each ascent starts at the ground."
    raise source.error(f"its highest pressure, {highest:g}, is none at the ground", remedy=remedy)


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
    if layout is None or layout.lacking:
        return False
    text = decode(source.head, source.hints.encoding).text
    try:
        cells = split_cells(text, layout, {match.position for match in layout.matches.values()})
    except csv.Error:
        return False
    # The first row may hold units.
    distinct = {
        name: len(set(cells.columns[match.position][1:7]) - {""})
        for name, match in layout.matches.items()
    }
    at_once = all(count <= 1 for name, count in distinct.items() if name in times.PARTS)
    climbs = at_once or distinct.get("geopotential_m", 0) > 3
    return distinct.get("station", 1) <= 1 and distinct["pressure_hpa"] > 3 and climbs


FORMAT = Format(TABLE.name, "soundings", _recognises, read_sounding_table, Soundings.coverage)

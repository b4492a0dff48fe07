"""The table of zenith delays, of which zenith.csv is one."""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.weather import GUESSED
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.solutions.imported import Imported, solution_format
from gnssmet.formats.source import Source
from gnssmet.formats.tables import columns
from gnssmet.formats.tables.columns import KELVINS, METRES, WATER_MILLIMETRES, Column, Table
from gnssmet.formats.tables.reading import is_table, read_table
from gnssmet.formats.tables.stations import CARTESIAN, markers_of

TOTAL = "ztd trotot totaldelay zenithtotaldelay totalzenithdelay zenithdelay zpd tzd"
WET = "zwd trowet wetdelay zenithwetdelay wetzenithdelay"
HYDROSTATIC = "zhd trodry hydrostaticdelay zenithhydrostaticdelay drydelay"
WATER = "ipw pwv iwv pw precipitablewater"
WEATHER = ["zwd_m", "zwd_sigma_m", "zhd_m", "pressure_hpa", "temperature_k", "tm_k"]
WEATHER += ["ipw_mm", "ipw_sigma_mm"]


def _sigma(name: str, aliases: str, like: str) -> Column:
    return Column(name, aliases, METRES, (0, 1), "m mm", (1e-4, 0.09), like)


def _gradient(name: str, aliases: str, like: str | None = None) -> Column:
    return Column(
        name, aliases, METRES, (-0.05, 0.05), "m mm", (1e-5, 0.009), like, nines_missing=True
    )


TABLE = Table(
    "table of zenith delays",
    (
        columns.STATION,
        columns.TIME,
        *columns.PLACE,
        *CARTESIAN,
        Column("ztd_m", TOTAL, METRES, (0.5, 3.5), "m cm mm", vital=True),
        Column(
            "zwd_m",
            WET,
            METRES,
            (-0.2, 0.8),
            "m cm mm",
            (0.006, 0.55),
            "ztd_m",
            nines_missing=True,
            vital=True,
        ),
        Column("zhd_m", HYDROSTATIC, METRES, (0.5, 2.6), "m cm mm"),
        _sigma("ztd_sigma_m", columns.sigma_aliases(TOTAL) + " mztd", "ztd_m"),
        _sigma("zwd_sigma_m", columns.sigma_aliases(WET), "zwd_m"),
        _gradient("gradient_north_m", "gradientnorth northgradient gradnorth gradn gn tgntot"),
        _gradient("gradient_east_m", "gradienteast eastgradient gradeast grade ge tgetot"),
        Column("gradient_sigma_m", "gradientsigma", METRES, (0, 1), "m mm", (1e-5, 0.009)),
        columns.PRESSURE,
        columns.TEMPERATURE,
        Column("tm_k", "tm wmtemp meantemperature", KELVINS, (200, 320), "k c"),
        Column("ipw_mm", WATER, WATER_MILLIMETRES, (-30, 120), "mm", nines_missing=True),
        Column("ipw_sigma_mm", columns.sigma_aliases(WATER), WATER_MILLIMETRES, (0, 200), "mm"),
        Column("met_source", "metsource", kind="text"),
    ),
    ("station", "time", "ztd_m|zwd_m"),
)


def read_zenith(source: Source) -> Imported:
    """Delays, positions and whatever weather the table holds."""
    rows, markers = markers_of(source, read_table(source, TABLE))
    if rows.empty:
        raise source.error("each station is in several places", remedy="Check the positions.")
    rows = rows.reindex(columns=[*ZENITH_COLUMNS, *WEATHER, "met_source"])
    _warn_of_repeats(source, rows)
    rows["ztd_m"] = rows["ztd_m"].fillna(rows["zhd_m"] + rows["zwd_m"])
    rows["ztd_sigma_m"] = rows["ztd_sigma_m"].fillna(rows["zwd_sigma_m"])
    # What a climatology gave is no knowledge: it must yield to better weather among the inputs.
    guessed = rows["met_source"].astype("str").str.startswith(GUESSED, na=False)
    rows.loc[guessed & rows["ztd_m"].notna(), [*WEATHER, "met_source"]] = np.nan
    return Imported(table(ZENITH_COLUMNS, rows.dropna(axis=1, how="all")), tuple(markers))


def _warn_of_repeats(source: Source, rows: pd.DataFrame) -> None:
    distinct = rows.drop_duplicates(["station", "time", "ztd_m", "zwd_m"])
    if (again := distinct.duplicated(["station", "time"])).any():
        warn(
            "input",
            f"{source}, line {listed(distinct.index[again], 5)}: a station and time recur with "
            "another delay. That with the smallest sigma is used, or else the first.",
        )


FORMAT = solution_format(TABLE.name, lambda source: is_table(source, TABLE), read_zenith)

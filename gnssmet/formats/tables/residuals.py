"""The tables of residuals: double differences, and single paths such as those of slants.csv."""

from contextlib import suppress

import pandas as pd

from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, PATH_COLUMNS, table
from gnssmet.formats.solutions.imported import Imported, satellite_name, solution_format
from gnssmet.formats.source import Source
from gnssmet.formats.tables.columns import DEGREES, METRES, STATION, Column, Table
from gnssmet.formats.tables.reading import is_table, read_table

TIME_GPS = Column("time_gps", kind="gps time")
RESIDUAL = Column("residual_m", "residual resid res dd", METRES, (-1, 1), "m mm", (2e-4, 0.1))


def _names(name: str, stems: str, endings: str) -> Column:
    aliases = (stem + ending for stem in stems.split() for ending in endings)
    return Column(name, " ".join(aliases), kind="text")


DOUBLE_DIFFERENCES = Table(
    "table of double differences",
    (
        TIME_GPS,
        _names("station_a", "station site sta", "a1"),
        _names("station_b", "station site sta", "b2"),
        _names("satellite_1", "satellite sat prn sv", "1a"),
        _names("satellite_2", "satellite sat prn sv", "2b"),
        RESIDUAL,
    ),
    tuple(DOUBLE_DIFFERENCE_COLUMNS),
)
PATHS = Table(
    "table of one-way residuals",
    (
        STATION,
        TIME_GPS,
        Column("satellite", "satellite sat prn sv", kind="text"),
        Column("azimuth_deg", "azimuth azi az", DEGREES, (-180, 360), "deg"),
        Column("elevation_deg", "elevation elev ele el", DEGREES, (0, 90), "deg"),
        RESIDUAL,
    ),
    tuple(PATH_COLUMNS),
)


def read_double_differences(source: Source) -> Imported:
    """Residuals in the sense (a − b) for satellite 1 minus (a − b) for satellite 2."""
    rows = _standard_names(source, read_table(source, DOUBLE_DIFFERENCES))
    return Imported(double_differences=table(DOUBLE_DIFFERENCE_COLUMNS, rows))


def read_paths(source: Source) -> Imported:
    """One-way residuals with their directions."""
    return Imported(paths=table(PATH_COLUMNS, _standard_names(source, read_table(source, PATHS))))


def _standard_names(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    for column in rows.filter(like="station"):
        rows[column] = rows[column].map({name: name.upper() for name in rows[column].unique()})
    for column in rows.filter(like="satellite"):
        names = {}
        for text in rows[column].unique():
            with suppress(ValueError):
                names[text] = satellite_name(text)
        if not (known := rows[column].isin(list(names))).all():
            cause = f"{listed(rows[column][~known].unique(), 3)} is no satellite"
            if not known.any():
                raise source.error(cause, int(rows.index[0]), "Write it like G05.")
            warn("input", f"{source}, line {listed(rows.index[~known], 5)}: {cause}. Write G05.")
        rows = rows[known].assign(**{column: rows[column][known].map(names)})
    return rows


FORMATS = (
    solution_format(
        DOUBLE_DIFFERENCES.name, lambda s: is_table(s, DOUBLE_DIFFERENCES), read_double_differences
    ),
    solution_format(PATHS.name, lambda s: is_table(s, PATHS), read_paths),
)

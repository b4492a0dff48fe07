"""The tables that users write: zenith delays, residuals, weather, stations and points."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import MAX_SPREAD_HPA, SurfaceRecord
from gnssmet.atmosphere.weather import CLIMATOLOGY_SOURCES
from gnssmet.core.errors import InputError
from gnssmet.core.names import StationId
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    coordinates_format,
    satellite_name,
    short_name,
    solution_format,
)
from gnssmet.formats.source import Source
from gnssmet.formats.tables.columns import (
    ALTITUDE,
    DEGREES,
    HEIGHT,
    HUMIDITY,
    KELVINS,
    LATITUDE,
    LONGITUDE,
    METRES,
    PLACE,
    PRESSURE,
    STATION,
    TEMPERATURE,
    TIME,
    WATER_MILLIMETRES,
    Column,
    Table,
    sigma_aliases,
)
from gnssmet.formats.tables.places import markers_of, sensors_of
from gnssmet.formats.tables.reading import (
    ellipsoidal_height_m,
    is_table,
    layout_of,
    missing_columns_error,
    read_table,
)

CARTESIAN = tuple(
    Column(f"{axis}_m", f"{axis} ecef{axis} {axis}ecef", METRES, (-6.39e6, 6.39e6), "m")
    for axis in "xyz"
)
STATIONS = Table(
    "table of stations",
    (STATION, *PLACE, *CARTESIAN),
    ("station", "lat_deg|x_m", "lon_deg|y_m", "height_m|altitude_m|z_m"),
)
_TIMED = Table("table with times", (TIME,), ("time",))

TOTAL = "ztd trotot totaldelay zenithtotaldelay totalzenithdelay zenithdelay zpd tzd"
WET = "zwd trowet wetdelay zenithwetdelay wetzenithdelay"
HYDROSTATIC = "zhd trodry hydrostaticdelay zenithhydrostaticdelay drydelay"
WATER = "ipw pwv iwv pw precipitablewater"
_MET_COLUMNS = ["zwd_m", "zwd_sigma_m", "zhd_m", "pressure_hpa", "temperature_k", "tm_k"]
_MET_COLUMNS += ["ipw_mm", "ipw_sigma_mm"]


def _sigma_column(name: str, aliases: str, like: str) -> Column:
    return Column(name, aliases, METRES, (0, 1), "m mm", (1e-4, 0.09), like)


def _gradient_column(name: str, aliases: str, like: str | None = None) -> Column:
    return Column(
        name, aliases, METRES, (-0.05, 0.05), "m mm", (1e-5, 0.009), like, fill_values=True
    )


def _name_column(name: str, stems: str, endings: str) -> Column:
    aliases = (stem + ending for stem in stems.split() for ending in endings)
    return Column(name, " ".join(aliases), kind="text")


ZENITH = Table(
    "table of zenith delays",
    (
        STATION,
        TIME,
        *PLACE,
        *CARTESIAN,
        Column("ztd_m", TOTAL, METRES, (0.5, 3.5), "m cm mm", essential=True),
        Column(
            "zwd_m",
            WET,
            METRES,
            (-0.2, 0.8),
            "m cm mm",
            (0.006, 0.55),
            "ztd_m",
            fill_values=True,
            essential=True,
        ),
        Column("zhd_m", HYDROSTATIC, METRES, (0.5, 2.6), "m cm mm"),
        _sigma_column("ztd_sigma_m", sigma_aliases(TOTAL) + " mztd", "ztd_m"),
        _sigma_column("zwd_sigma_m", sigma_aliases(WET), "zwd_m"),
        _gradient_column(
            "gradient_north_m", "gradientnorth northgradient gradnorth gradn gn tgntot"
        ),
        _gradient_column("gradient_east_m", "gradienteast eastgradient gradeast grade ge tgetot"),
        Column("gradient_sigma_m", "gradientsigma", METRES, (0, 1), "m mm", (1e-5, 0.009)),
        PRESSURE,
        TEMPERATURE,
        Column("tm_k", "tm wmtemp meantemperature", KELVINS, (200, 320), "k c"),
        Column("ipw_mm", WATER, WATER_MILLIMETRES, (-30, 120), "mm", fill_values=True),
        Column("ipw_sigma_mm", sigma_aliases(WATER), WATER_MILLIMETRES, (0, 200), "mm"),
        Column("met_source", "metsource", kind="text"),
    ),
    ("station", "time", "ztd_m|zwd_m"),
)

READINGS = ["pressure_hpa", "temperature_k", "humidity_pct"]
WEATHER = Table(
    "table of weather",
    (
        STATION,
        TIME,
        LATITUDE,
        LONGITUDE,
        replace(
            HEIGHT, aliases=f"sensorheight barometerheight sensorellipsoidalheight {HEIGHT.aliases}"
        ),
        replace(
            ALTITUDE,
            aliases=f"sensoraltitude barometeraltitude barometerelevation {ALTITUDE.aliases}",
        ),
        PRESSURE,
        TEMPERATURE,
        HUMIDITY,
    ),
    ("station", "time", "pressure_hpa|temperature_k"),
)

TIME_GPS = Column("time_gps", kind="gps time")
RESIDUAL = Column("residual_m", "residual resid res dd", METRES, (-1, 1), "m mm", (2e-4, 0.1))

DOUBLE_DIFFERENCES = Table(
    "table of double differences",
    (
        TIME_GPS,
        _name_column("station_a", "station site sta", "a1"),
        _name_column("station_b", "station site sta", "b2"),
        _name_column("satellite_1", "satellite sat prn sv", "1a"),
        _name_column("satellite_2", "satellite sat prn sv", "2b"),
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

POINT_COLUMNS = ["lat_deg", "lon_deg", "height_m", "time"]
POINTS = Table(
    "table of points",
    (STATION, *PLACE, TIME),
    ("lat_deg", "lon_deg", "height_m|altitude_m", "time"),
    every_row=True,
)


def read_zenith(source: Source) -> ImportedSolution:
    """Delays, positions and whatever weather the table holds."""
    rows, markers = markers_of(source, read_table(source, ZENITH), series=True)
    if rows.empty:
        raise source.error("each station is in several places", remedy="Check the positions.")
    rows = rows.reindex(columns=[*ZENITH_COLUMNS, *_MET_COLUMNS, "met_source"])
    _warn_of_repeats(source, rows)
    rows["ztd_m"] = rows["ztd_m"].fillna(rows["zhd_m"] + rows["zwd_m"])
    rows["ztd_sigma_m"] = rows["ztd_sigma_m"].fillna(rows["zwd_sigma_m"])
    # Values from a climatology must yield to better weather among the inputs.
    from_climatology = (
        rows["met_source"].astype("str").str.startswith(CLIMATOLOGY_SOURCES, na=False)
    )
    rows.loc[from_climatology & rows["ztd_m"].notna(), [*_MET_COLUMNS, "met_source"]] = np.nan
    return ImportedSolution(table(ZENITH_COLUMNS, rows.dropna(axis=1, how="all")), tuple(markers))


def read_double_differences(source: Source) -> ImportedSolution:
    """Residuals in the sense (a − b) for satellite 1 minus (a − b) for satellite 2."""
    rows = _standard_names(source, read_table(source, DOUBLE_DIFFERENCES))
    return ImportedSolution(double_differences=table(DOUBLE_DIFFERENCE_COLUMNS, rows))


def read_paths(source: Source) -> ImportedSolution:
    """One-way residuals with their directions."""
    return ImportedSolution(
        paths=table(PATH_COLUMNS, _standard_names(source, read_table(source, PATHS)))
    )


def read_weather(source: Source) -> list[SurfaceRecord]:
    """A record for each sensor: namesakes at different places have one each."""
    rows = read_table(source, WEATHER)
    height_m = ellipsoidal_height_m(rows)
    if "altitude_m" in rows and (rows["altitude_m"].notna() & np.isnan(height_m)).any():
        message = (
            "altitudes need latitude and longitude beside them. The antenna's height is taken."
        )
        warn("input", f"{source}: {message}")
    rows = rows.reindex(columns=["station", "time", *READINGS, "lat_deg", "lon_deg"])
    rows = rows.assign(station=rows["station"].str.upper(), height_m=height_m)
    records = [
        _surface_record(source, name, sensor)
        for name, own in rows.groupby("station")
        for sensor in sensors_of(source, name, own)
    ]
    if not records:
        cause = "its positions keep changing, as in a sounding"
        raise source.error(cause, int(rows.index[0]), "Give each sensor its own name.")
    return records


def read_stations(source: Source) -> list[Marker]:
    """The markers of a table of names and positions."""
    markers = markers_of(source, read_table(source, STATIONS), series=False)[1]
    if not markers:
        raise source.error("it holds no position on the Earth", remedy="Check the units.")
    return markers


def read_points(source: Source) -> pd.DataFrame:
    """Every row in order, with NaN or NaT for what it lacks; and `station`, if they are named."""
    rows = read_table(source, POINTS)
    rows = rows.assign(height_m=ellipsoidal_height_m(rows))
    return rows.filter(["station", *POINT_COLUMNS]).reset_index(drop=True)


def incomplete_table(source: Source) -> InputError | None:
    """The error that names a file's missing columns, if it has most of those of some table."""
    near = [
        (layout, declared)
        for declared in (ZENITH, DOUBLE_DIFFERENCES, WEATHER, STATIONS)
        if (layout := layout_of(source, declared))
        and 0 < 2 * len(layout.missing) < len(declared.required)
    ]
    if not near:
        return None
    layout, declared = max(near, key=lambda pair: len(pair[0].matches))
    return missing_columns_error(source, declared, layout)


def _is_stations(source: Source) -> bool:
    layout = layout_of(source, STATIONS)
    if layout is None or layout.missing:
        return False
    # X, Y and Z often come with their epoch. Other places with times are a series or points.
    return "z_m" in layout.matches or not is_table(source, _TIMED)


def _warn_of_repeats(source: Source, rows: pd.DataFrame) -> None:
    distinct = rows.drop_duplicates(["station", "time", "ztd_m", "zwd_m"])
    if (again := distinct.duplicated(["station", "time"])).any():
        warn(
            "input",
            f"{source}, line {listed(distinct.index[again], 5)}: a station and time recur with "
            "another delay. That with the smallest sigma is used, or none if they are far apart.",
        )


def _surface_record(source: Source, name: str, rows: pd.DataFrame) -> SurfaceRecord:
    pressures = rows.groupby("time")["pressure_hpa"]
    if (torn := pressures.transform("max") - pressures.transform("min") > MAX_SPREAD_HPA).any():
        warn(
            "input",
            f"{source}, line {listed(rows.index[torn], 5)}: {name} has different pressures at one "
            "time, so none of them is used. Give each sensor its own name.",
        )
        rows = rows.assign(**{column: rows[column].mask(torn) for column in READINGS})
    readings = rows.groupby("time")[READINGS].first()
    pressure_hpa, temperature_k, humidity_pct = readings.to_numpy(float).T
    lat_deg, lon_deg, height_m = rows[["lat_deg", "lon_deg", "height_m"]].bfill().iloc[0]
    values = pressure_hpa, temperature_k, np.minimum(humidity_pct, 100)
    return SurfaceRecord(
        short_name(name), readings.index.to_numpy(), *values, lat_deg, lon_deg, height_m, name
    )


def _weather_coverage(records: list[SurfaceRecord]) -> Coverage:
    time = np.unique(np.concatenate([record.time for record in records]))
    return Coverage(time, tuple(StationId(record.station) for record in records))


def _standard_names(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    for column in rows.filter(like="station"):
        rows[column] = rows[column].map({name: name.upper() for name in rows[column].unique()})
    for column in rows.filter(like="satellite"):
        names = {}
        for text in rows[column].unique():
            with suppress(ValueError):
                names[text] = satellite_name(text)
        if not (known := rows[column].isin(list(names))).all():
            cause = f"{listed(rows[column][~known].unique(), 3)} is not a satellite"
            if not known.any():
                raise source.error(cause, int(rows.index[0]), "Write it like G05.")
            warn("input", f"{source}, line {listed(rows.index[~known], 5)}: {cause}. Write G05.")
        rows = rows[known].assign(**{column: rows[column][known].map(names)})
    return rows


def _is_points(source: Source) -> bool:
    # With stations and further columns it is more likely a series under an unknown heading.
    layout = layout_of(source, POINTS)
    if layout is None or layout.missing:
        return False
    return "station" not in layout.matches or len(layout.matches) == sum(map(bool, layout.headings))


FORMATS = (
    solution_format(ZENITH.name, lambda source: is_table(source, ZENITH), read_zenith),
    solution_format(
        DOUBLE_DIFFERENCES.name, lambda s: is_table(s, DOUBLE_DIFFERENCES), read_double_differences
    ),
    solution_format(PATHS.name, lambda s: is_table(s, PATHS), read_paths),
    Format(
        WEATHER.name,
        Kind.SURFACE_WEATHER,
        lambda s: is_table(s, WEATHER),
        read_weather,
        _weather_coverage,
    ),
    coordinates_format(STATIONS.name, _is_stations, read_stations),
    Format(POINTS.name, Kind.POINTS, _is_points, read_points),
)

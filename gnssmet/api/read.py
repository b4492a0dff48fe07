"""`read`: any known file as a pandas DataFrame or an xarray Dataset.

The names and shapes here are a promise to users, whatever becomes of the readers' own types.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.gpt3 import SCALES, Gpt3
from gnssmet.atmosphere.lattice import Lattice, global_lattice
from gnssmet.atmosphere.regional import QUANTITIES, RegionalClimate, unb3m_nodes
from gnssmet.atmosphere.vmf import VmfGrid, VmfSiteRows
from gnssmet.config.network import Overrides, PathLike, resolve_settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed
from gnssmet.core.observations import Equipment, Observations
from gnssmet.formats.format import Kind
from gnssmet.formats.grid import Grid
from gnssmet.formats.multipath_file import StackFile
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.formats.recognise import recognise
from gnssmet.formats.solutions.imported import ImportedSolution, Marker, Vector
from gnssmet.formats.source import Source, sources_in
from gnssmet.formats.terrain import Terrain
from gnssmet.formats.truth import read_truth_table
from gnssmet.formats.weather.isd import IsdYear
from gnssmet.geodesy.antennas import Antenna
from gnssmet.geodesy.attitude import Attitudes
from gnssmet.geodesy.broadcast import Ephemeris
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.tides import OceanLoading, PolarMotion
from gnssmet.geodesy.time import MJD_EPOCH, duration
from gnssmet.storage.commit import RECORD, written_files
from gnssmet.storage.runs import MAPS, SOLUTION

XYZ = ("x_m", "y_m", "z_m")
POSITION = ("lat_deg", "lon_deg", "altitude_m")
# A navigation record's values in the order of RINEX, as far as all constellations agree on them.
KEPLERIAN_FIELDS = (
    *("clock_bias_s", "clock_drift_s_s", "clock_drift_rate_s_s2", "issue_of_data", "crs_m"),
    *("delta_n_rad_s", "m0_rad", "cuc_rad", "eccentricity", "cus_rad", "sqrt_a_sqrt_m", "toe_s"),
    *("cic_rad", "omega0_rad", "cis_rad", "i0_rad", "crc_m", "omega_rad", "omega_dot_rad_s"),
    "idot_rad_s",
)
GLONASS_STATE = {
    name: 3 + 4 * axis + order
    for order, names in enumerate(
        (XYZ, ("vx_m_s", "vy_m_s", "vz_m_s"), ("ax_m_s2", "ay_m_s2", "az_m_s2"))
    )
    for axis, name in enumerate(names)
}
CONSTITUENTS = ["M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "Mf", "Mm", "Ssa"]
SEASONAL_TERMS = ["mean", "annual_cos", "annual_sin", "semiannual_cos", "semiannual_sin"]
LEVEL_FIELDS = {
    "geopotential_m": "geopotential_height_m",
    "temperature_k": "temperature_k",
    "specific_humidity": "specific_humidity_kg_kg",
    "humidity_pct": "humidity_pct",
}
SURFACE_FIELDS = {
    "surface_hpa": "surface_pressure_hpa",
    "sea_level_hpa": "sea_level_pressure_hpa",
    "surface_k": "temperature_2m_k",
    "dewpoint_k": "dewpoint_2m_k",
}
TRUTH_TABLES = ("zenith", "stations", "rays", "arcs")


def read(
    path: PathLike, table: str | None = None, *, settings: Overrides | None = None
) -> pd.DataFrame | xr.Dataset:
    """Any file that gnssmet recognises, compressed or not, read whole into memory.

    Records come as a DataFrame, and values on regular axes as a Dataset. Names end in their unit;
    `height_m` is ellipsoidal and `altitude_m` is above sea level. What a file lacks is NaN.
    `attrs["format"]` names the format, and `attrs["kind"]` is one of these:

    | Kind | A DataFrame's row, or a Dataset's dimensions |
    |---|---|
    | observations | a signal (such as `1C`) of a satellite at an epoch |
    | navigation | an ephemeris: Keplerian elements, or for GLONASS a state vector |
    | orbits, clocks, attitude | `(time_gps, satellite)` |
    | antennas | `(calibration, azimuth_deg, angle_deg)`; one calibration a frequency |
    | ocean loading | `(station, constituent)` |
    | equipment | a receiver, an antenna or a session in a station's history |
    | polar motion | an epoch |
    | solution | a row of its table `zenith`, `paths`, `double_differences` or `gradients` |
    | coordinates, ISD stations, sonde stations, station list | a station's position |
    | surface weather, ISD weather, VMF sites, radiometer | a station at an epoch |
    | soundings | a level of an ascent |
    | VMF grid | `(time, lat_deg, lon_deg)` |
    | GPT3, calibrated grid | `(term, lat_deg, lon_deg)` |
    | terrain, VMF orography | `(lat_deg, lon_deg)` |
    | weather model | `(time, pressure_hpa, lat_deg, lon_deg)` |
    | points | a place and time |
    | multipath | a station's cell of 1° by 1° on a day |
    | truth | a row of its table `zenith`, `stations`, `rays` or `arcs` |

    A projected grid has `(y_m, x_m)` and `attrs["crs"]`. Of several tables the first that has rows
    is returned, unless `table` names another; a solution's `coordinates` are one more. A solution's
    further columns, such as `zhd_m`, and a weather model's variables depend on the file.
    `settings` gives what a file leaves unsaid, as in `{"reading.date": "2017-06-05"}`.

    It returns the quantities that gnssmet uses, in its signs and with impossible values removed.
    For a run's own results use `open_run`. Raises InputError for a file that is unknown or damaged.

    >>> import tempfile
    >>> text = "station,time,pressure_hpa,temperature_c\\nDELF,2021-01-01,1009,4\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "met.csv")
    ...     _ = file.write_text(text)
    ...     weather = read(file)
    >>> weather[["station", "time", "pressure_hpa", "temperature_k"]]
      station       time  pressure_hpa  temperature_k
    0    DELF 2021-01-01        1009.0         277.15
    """
    source = replace(_one_source(Path(path)), hints=resolve_settings({}, None, settings).reading)
    file_format = recognise(source)
    kind, content = file_format.kind, file_format.read(source)
    if kind is Kind.SOLUTION:
        tables = _solution_tables(content)
        first = next((name for name, rows in tables.items() if len(rows)), "zenith")
        result = tables[_checked(table or first, tables, source)]
    elif kind is Kind.TRUTH:
        result = read_truth_table(source.path, _checked(table or "zenith", TRUTH_TABLES, source))
    elif table is not None:
        raise source.error(f"it has no table {table!r}", remedy="Leave `table` out.")
    else:
        result = _CONVERTERS[kind](content)
    if isinstance(result, pd.DataFrame):
        result = result.reset_index(drop=True)
    result.attrs |= {"format": file_format.name, "kind": kind.value}
    return result


def _one_source(path: Path) -> Source:
    if not path.is_file():
        cause = "it is a folder" if path.is_dir() else "there is no such file"
        raise InputError(cause, "Give the path of one file.", path)
    if path.name in (RECORD, SOLUTION, MAPS) and path in written_files(path.parent):
        raise InputError("it is part of a run", "Give its folder to `gnssmet.open_run`.", path)
    if len(sources := sources_in(path)) != 1:
        raise InputError(f"it holds {len(sources)} files", "Unpack it, and read one.", path)
    return sources[0]


def _checked(table: str, tables: Iterable[str], source: Source) -> str:
    if table not in tables:
        raise source.error(f"it has no table {table!r}", remedy=f"Choose {listed(tables)}.")
    return table


def _stacked(parts: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _observations(stations: list[Observations]) -> pd.DataFrame:
    rows = _stacked(
        {
            "station": station.station,
            "time_gps": records.time,
            "satellite": np.array([f"{system}{prn:02}" for prn in range(100)], object)[records.prn],
            "signal": signal,
            "range_m": records.values.get(f"C{signal}", np.nan),
            "phase_cycles": records.values.get(f"L{signal}", np.nan),
            "lost_lock": records.lost_lock.get(f"L{signal}", False),
        }
        for station in stations
        for system, records in station.tracking.items()
        for signal in {code[1:] for code in records.values}
    ).dropna(subset=["range_m", "phase_cycles"], how="all")
    return rows.sort_values(["station", "time_gps", "satellite", "signal"])


def _navigation(ephemerides: list[Ephemeris]) -> pd.DataFrame:
    rows = []
    for record in ephemerides:
        row = {"satellite": record.satellite, "time_gps": record.time, "healthy": record.healthy}
        glonass = record.satellite[0] == "R"
        row |= zip(KEPLERIAN_FIELDS[: 2 if glonass else None], record.values, strict=False)
        if glonass:
            row |= {name: 1000 * record.values[i] for name, i in GLONASS_STATE.items()}
            row["channel"] = record.values[10]
        rows.append(row)
    columns = ["satellite", "time_gps", "healthy", *KEPLERIAN_FIELDS, *GLONASS_STATE, "channel"]
    return pd.DataFrame(rows).reindex(columns=columns)


def _clocks(clocks: Clocks) -> xr.Dataset:
    axes = {"time_gps": clocks.time, "satellite": list(clocks.satellites)}
    return xr.Dataset({"clock_s": (tuple(axes), clocks.offset_s)}, axes)


def _orbits(content: tuple[Orbits, Clocks]) -> xr.Dataset:
    orbits, clocks = content[0], _clocks(content[1])
    axes = ("time_gps", "satellite")
    return clocks.assign({name: (axes, orbits.position_m[..., i]) for i, name in enumerate(XYZ)})


def _attitudes(attitudes: Attitudes) -> xr.Dataset:
    """The quaternion from the Earth-fixed frame to the body; `q0` is its scalar part."""
    axes = {"time_gps": attitudes.time, "satellite": list(attitudes.satellites)}
    return xr.Dataset(
        {f"q{i}": (tuple(axes), attitudes.quaternion[..., i]) for i in range(4)}, axes
    )


def _antennas(antennas: list[Antenna]) -> xr.Dataset:
    """The angle is from the zenith for a receiver, and from the nadir for a satellite."""
    entries = [(antenna, *item) for antenna in antennas for item in antenna.patterns().items()]
    angles = [pattern.angle_deg.round(3) for *_, pattern in entries]
    azimuths = [np.linspace(0, 360, len(pattern.variation_m)).round(3) for *_, pattern in entries]
    angle_deg, azimuth_deg = (np.unique(np.concatenate([[0.0], *a])) for a in (angles, azimuths))
    variation_m = np.full((len(entries), len(azimuth_deg), len(angle_deg)), np.nan)
    offset_m = np.full((len(entries), 2, 3), np.nan)
    for i, (antenna, _, pattern) in enumerate(entries):
        # A symmetric pattern holds at every azimuth.
        rows = np.isin(azimuth_deg, azimuths[i]) | (len(azimuths[i]) == 1)
        variation_m[i][np.ix_(rows, np.isin(angle_deg, angles[i]))] = pattern.variation_m
        offset_m[i, int(bool(antenna.satellite))] = pattern.offset_m
    labels = {
        "model": [antenna.model for antenna, *_ in entries],
        "satellite": [antenna.satellite or "" for antenna, *_ in entries],
        "serial": [antenna.serial for antenna, *_ in entries],
        "frequency": [frequency for _, frequency, _ in entries],
        "valid_from": [antenna.valid_from for antenna, *_ in entries],
        "valid_until": [antenna.valid_until for antenna, *_ in entries],
    }
    offsets = zip(("north_m", "east_m", "up_m", *XYZ), offset_m.reshape(-1, 6).T, strict=True)
    return xr.Dataset(
        {f"offset_{name}": ("calibration", values) for name, values in offsets}
        | {"variation_m": (("calibration", "azimuth_deg", "angle_deg"), variation_m)},
        {name: ("calibration", values) for name, values in labels.items()}
        | {"azimuth_deg": azimuth_deg, "angle_deg": angle_deg},
    )


def _ocean_loading(sites: list[OceanLoading]) -> xr.Dataset:
    axes = {"station": [site.name for site in sites], "constituent": CONSTITUENTS}
    return xr.Dataset(
        {
            f"{direction}_{name}": (tuple(axes), [getattr(site, name)[row] for site in sites])
            for row, direction in enumerate(("up", "west", "south"))
            for name in ("amplitude_m", "phase_deg")
        },
        axes | {name: ("station", [getattr(s, name) for s in sites]) for name in POSITION[:2]},
        {"centre_of_mass": [site.name for site in sites if site.centre_of_mass]},
    )


def _equipment(entries: list[Equipment]) -> pd.DataFrame:
    labels = ("receiver", "antenna", "radome", "serial", "domes")
    offsets_m = np.array([entry.eccentricity_enu_m or (np.nan,) * 3 for entry in entries])
    return pd.DataFrame(
        {
            "station": [entry.station.marker for entry in entries],
            "start": np.array([entry.start for entry in entries], "datetime64[ns]"),
            "end": np.array([entry.end for entry in entries], "datetime64[ns]"),
            **{
                name: pd.Series([getattr(e, name) or None for e in entries], dtype="str")
                for name in labels
            },
            **dict(zip(("east_m", "north_m", "up_m"), offsets_m.T, strict=True)),
        }
    )


def _polar_motion(pole: PolarMotion) -> pd.DataFrame:
    time = MJD_EPOCH + duration(np.round(86_400 * pole.mjd))
    return pd.DataFrame({"time": time, "x_arcsec": pole.x_arcsec, "y_arcsec": pole.y_arcsec})


def _solution_tables(solution: ImportedSolution) -> dict[str, pd.DataFrame]:
    return {
        "zenith": solution.zenith,
        "paths": solution.paths,
        "double_differences": solution.double_differences,
        "gradients": solution.gradients,
        "coordinates": _coordinates(solution.markers),
    }


def _coordinates(markers: Iterable[Marker]) -> pd.DataFrame:
    known = [marker for marker in markers if marker.on_earth]
    xyz_m = np.reshape([marker.xyz_m for marker in known], (-1, 3))
    velocity_m_yr = np.reshape([marker.velocity_m_yr for marker in known], (-1, 3))
    return pd.DataFrame(
        {
            "station": pd.Series([marker.name for marker in known], dtype="str"),
            "time": np.array([marker.epoch for marker in known], "datetime64[ns]"),
            **dict(zip(("lat_deg", "lon_deg", "height_m"), ecef_to_geodetic(xyz_m), strict=True)),
            **dict(zip(XYZ, xyz_m.T, strict=True)),
            **dict(zip(("vx_m_yr", "vy_m_yr", "vz_m_yr"), velocity_m_yr.T, strict=True)),
            "antenna_up_m": np.array([marker.antenna_up_m for marker in known], float),
            "estimated": np.array([marker.estimated for marker in known], bool),
        }
    )


def _multipath(file: StackFile) -> pd.DataFrame:
    """A cell is labelled by its centre."""
    names = ["station", "date", "azimuth_deg", "elevation_deg", "count", "residual_m"]
    parts = [
        (s.station, s.date, s.cell % 360 + 0.5, s.cell // 360 + 0.5, s.count, s.sum_m / s.count)
        for s in file.read(file.index)
    ]
    if not parts:
        return pd.DataFrame(columns=names)
    return _stacked(dict(zip(names, part, strict=True)) for part in parts)


def _surface_weather(records: list[SurfaceRecord]) -> pd.DataFrame:
    return _stacked(map(vars, records)).drop(columns="marker")


def _isd_weather(year: IsdYear) -> pd.DataFrame:
    names = {"dew_point_k": "dewpoint_k", "sea_level_hpa": "sea_level_pressure_hpa"}
    columns = {name: values for name, values in vars(year).items() if name != "place"}
    place = dict(zip(POSITION, year.place or (), strict=False))
    return pd.DataFrame(columns | place).rename(columns=names)


def _isd_stations(positions: dict[str, Vector]) -> pd.DataFrame:
    rows = [(name, *position) for name, position in positions.items()]
    return pd.DataFrame(rows, columns=["station", *POSITION])


def _vmf_sites(rows: VmfSiteRows) -> pd.DataFrame:
    names = "a_hydrostatic", "a_wet", "zhd_m", "temperature_k", "vapour_hpa", "tm_k", "altitude_m"
    values = dict(zip(names, rows.values, strict=True))
    result = pd.DataFrame({"station": rows.station, "time": rows.time, **values})
    result.attrs["version"] = rows.version
    return result


def _soundings(soundings: Soundings) -> pd.DataFrame:
    launches = soundings.launches.rename(columns={"altitude_m": "station_altitude_m"})
    launches = launches.drop(columns="from_surface").reset_index(drop=True)
    rows = launches.merge(soundings.levels, left_index=True, right_on="launch")
    rows["provider_ipw_mm"] = rows.get("provider_ipw_mm", np.nan)
    return rows.drop(columns="launch").rename(columns=LEVEL_FIELDS)


def _on_lattice(lattice: Lattice, fields: Mapping[str, np.ndarray], **leading: Any) -> xr.Dataset:
    """From values whose last axis is the node."""
    axes = leading | {"lat_deg": lattice.lat_deg, "lon_deg": lattice.lon_deg}
    shape = lattice.rows, lattice.columns
    return xr.Dataset(
        {
            name: (tuple(axes)[-values.ndim - 1 :], values.reshape(*values.shape[:-1], *shape))
            for name, values in fields.items()
        },
        axes,
    )


def _vmf_grid(grid: VmfGrid) -> xr.Dataset:
    fields = dict(zip(("a_hydrostatic", "a_wet", "zhd_m"), grid.values[:, None], strict=True))
    return _on_lattice(grid.lattice, fields, time=[grid.time]).assign_attrs(version=grid.version)


def _gpt3(model: Gpt3) -> xr.Dataset:
    fields = {
        LEVEL_FIELDS.get(name, name): scale * model.seasonal[:, i].T
        for i, (name, scale) in enumerate(SCALES.items())
    }
    fields |= {"undulation_m": model.undulation_m, "altitude_m": model.ground_m}
    return _on_lattice(model.lattice, fields, term=SEASONAL_TERMS)


def _calibrated_grid(climate: RegionalClimate) -> xr.Dataset:
    fields = dict(zip(QUANTITIES, unb3m_nodes(climate.lattice) + climate.corrections, strict=True))
    return _on_lattice(climate.lattice, fields, term=["mean", "amplitude"])


def _axes(grid: Grid) -> xr.Dataset:
    if grid.projection:
        axes = {"y_m": list(grid.y), "x_m": list(grid.x)}
        return xr.Dataset(coords=axes, attrs={"crs": grid.projection})
    return xr.Dataset(coords={"lat_deg": list(grid.y), "lon_deg": list(grid.x)})


def _weather_model(file: ModelFile) -> xr.Dataset:
    result = _axes(file.grid)
    plane = tuple(result.dims)
    for name in sorted(file.fields - {"terrain_m"}):
        values = np.stack([file.load(name, epoch) for epoch in range(len(file.time))])
        result = result.assign_coords(time=file.time)
        if name in LEVEL_FIELDS:
            result = result.assign_coords(pressure_hpa=file.levels_hpa)
            result[LEVEL_FIELDS[name]] = ("time", "pressure_hpa", *plane), values
        else:
            result[SURFACE_FIELDS[name]] = ("time", *plane), values[:, 0]
    if "terrain_m" in file.fields:
        result["surface_geopotential_height_m"] = plane, file.load("terrain_m", 0)[0]
    return result


def _terrain(terrain: Terrain) -> xr.Dataset:
    result, altitude_m = _axes(terrain.grid), np.empty(terrain.grid.shape)
    nodes = altitude_m.reshape(-1)
    block = 2**20  # or the indices would take several times the memory of the heights
    for first in range(0, len(nodes), block):
        node = np.arange(first, min(first + block, len(nodes)))
        nodes[node] = terrain.altitude_m(*np.divmod(node, altitude_m.shape[1]), stride=1)
    return result.assign(altitude_m=(tuple(result.dims), altitude_m))


_CONVERTERS: dict[Kind, Callable[[Any], pd.DataFrame | xr.Dataset]] = {
    Kind.OBSERVATIONS: _observations,
    Kind.NAVIGATION: _navigation,
    Kind.ORBITS: _orbits,
    Kind.CLOCKS: _clocks,
    Kind.ATTITUDE: _attitudes,
    Kind.ANTENNAS: _antennas,
    Kind.EQUIPMENT: _equipment,
    Kind.OCEAN_LOADING: _ocean_loading,
    Kind.POLAR_MOTION: _polar_motion,
    Kind.COORDINATES: _coordinates,
    Kind.MULTIPATH: _multipath,
    Kind.SURFACE_WEATHER: _surface_weather,
    Kind.ISD_WEATHER: _isd_weather,
    Kind.ISD_STATIONS: _isd_stations,
    Kind.VMF_SITES: _vmf_sites,
    Kind.VMF_GRID: _vmf_grid,
    Kind.VMF_OROGRAPHY: lambda m: _on_lattice(global_lattice(len(m)), {"height_m": m}),
    Kind.GPT3: _gpt3,
    Kind.CALIBRATED_GRID: _calibrated_grid,
    Kind.SOUNDINGS: _soundings,
    Kind.SONDE_STATIONS: lambda rows: rows.reset_index(names="station"),
    Kind.STATION_LIST: pd.DataFrame,
    Kind.RADIOMETER: pd.DataFrame,
    Kind.POINTS: pd.DataFrame,
    Kind.WEATHER_MODEL: _weather_model,
    Kind.TERRAIN: _terrain,
}

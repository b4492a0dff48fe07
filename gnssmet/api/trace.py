"""Ray tracing through soundings, or through a weather model at points or on its whole grid."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.config.network import Network, Overrides, PathLike, configure, wanted_span
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import announce, collect, listed, track, warn
from gnssmet.core.solution import TIME
from gnssmet.formats.format import Kind
from gnssmet.formats.profiles.model import DRY_ABOVE_HPA, ModelFile
from gnssmet.formats.profiles.traced_file import LAYERS, write_traced
from gnssmet.formats.source import Source
from gnssmet.formats.tables.user_tables import POINT_COLUMNS, read_points
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import format_time
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.sondes import how_to_place, load_soundings, screen_soundings
from gnssmet.inputs.survey import surveyed
from gnssmet.inputs.table_settings import with_settings
from gnssmet.raytracing.asymmetry import asymmetries
from gnssmet.raytracing.model import (
    GRADIENT_TOP_HPA,
    ModelSeries,
    series_by_grid,
    trace_grid,
    trace_points,
)
from gnssmet.raytracing.quality import ASSUMED_LAT_DEG
from gnssmet.raytracing.rays import MIN_ELEVATION_DEG, TraceRequest
from gnssmet.raytracing.sites import terrain_m, warn_of_low_tops
from gnssmet.raytracing.sondes import FIRST_COLUMNS, trace_checked, trace_pairs
from gnssmet.storage.commit import new_results

MAX_PICTURED_EPOCHS = 48


def trace(
    paths: PathLike | Iterable[PathLike],
    points: PathLike | pd.DataFrame | None = None,
    *,
    elevation_deg: float | None = None,
    apparent: bool = False,
    azimuth_deg: float | None = None,
    vmf1: bool = False,
    pairs: bool = False,
    out: PathLike | None = None,
    altitude_m: float | None = None,
    pictures: bool = True,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Trace rays through soundings or a weather model; docs/ray-tracing.md explains the columns.

    Soundings give a row for each that passes quality control, and `attrs["rejected"]` counts the
    others by reason. With `pairs`, rays run from each sonde toward the others of its time.

    A weather model gives a row for each of `points`: a file or table of `lat_deg`, `lon_deg`,
    ellipsoidal `height_m` and `time`. A table without `time` stands for all the model's epochs.
    Without points the whole grid is mapped into the folder `out`, on the model's terrain or at
    `altitude_m`. Each row then holds an epoch's means, and `attrs["files"]` says where to look.

    `elevation_deg` adds a slant ray, by its vacuum elevation or else its `apparent` one, and
    `azimuth_deg` what the model's gradients add to that. `vmf1` adds VMF1's coefficients.
    """
    request = TraceRequest(vmf1, elevation_deg, apparent)
    _check_ray(request, azimuth_deg, pairs)
    network = configure(paths, None, settings)
    for_grid = out is not None or altitude_m is not None
    wanted = "soundings or weather model"
    with surveyed(network, (Kind.SOUNDINGS, Kind.WEATHER_MODEL), wanted) as inputs:
        if pairs or (inputs.of_kind(Kind.SOUNDINGS) and points is None and not for_grid):
            _refuse_unused(
                "soundings", points=points, azimuth=azimuth_deg, out=out, altitude=altitude_m
            )
            return _trace_sondes(inputs, network, request, pairs)
        files = inputs.load(Kind.WEATHER_MODEL)
        sources = [file.source for file in inputs.files]
    models = level_series(files)
    if points is None:
        _refuse_unused("a whole grid", elevation=elevation_deg, vmf1=vmf1 or None)
        folder = Path(out) if out is not None else Path(f"{network.default_folder}-traced")
        return _map_model(
            models, files, wanted_span(network.settings), folder, altitude_m, pictures
        )
    _refuse_unused("points", out=out, altitude=altitude_m)
    return trace_model(models, parse_points(points, sources, models, network), request, azimuth_deg)


def trace_model(
    models: Sequence[ModelSeries],
    points: pd.DataFrame,
    request: TraceRequest,
    azimuth_deg: float | None,
) -> pd.DataFrame:
    """The rows of `trace` for points from `parse_points`."""
    traced = trace_points(models, points, request)
    if azimuth_deg is not None:
        traced = traced.assign(
            **asymmetries({n: traced[n].to_numpy() for n in traced}, azimuth_deg)
        )
    return traced[
        [*FIRST_COLUMNS, *traced.columns.drop([*FIRST_COLUMNS, "altitude_m"]), "altitude_m"]
    ]


def _trace_sondes(
    inputs: Inputs, network: Network, request: TraceRequest, pairs: bool
) -> pd.DataFrame:
    if not inputs.of_kind(Kind.SOUNDINGS):
        raise InputError("Pairs are formed of soundings, and there are none", "Leave out --pairs.")
    soundings = load_soundings(inputs, wanted_span(network.settings), network.settings.reading)
    launches = soundings.launches
    if launches.empty:
        raise InputError("No sounding is from the wanted time", "Check time.start and time.end.")
    checked, rejected = screen_soundings(soundings)
    if len(unplaced := launches["station"][launches["lat_deg"].isna()].unique()):
        warn(
            "sondes",
            f"No position for {listed(unplaced)}. Gravity is taken at {ASSUMED_LAT_DEG:g}°, which "
            f"can shift ZHD by 6 mm and IPW by 0.3 %. {how_to_place(unplaced[0])}",
        )
    table = (trace_pairs if pairs else trace_checked)(launches, checked, request)
    table = table.reset_index(drop=True)
    table.attrs["rejected"] = rejected
    return table


def level_series(given: Sequence[ModelFile]) -> list[ModelSeries]:
    """The files on pressure levels, by grid. Raises InputError if there are none."""
    with collect() as notices:
        models = series_by_grid(given)
    if not models:
        remedy = "Points and maps need geopotential, temperature and humidity on pressure levels."
        single = listed((str(file.source) for file in given if not len(file.levels_hpa)), 3)
        found = f", only single levels in {single}" if single else ""
        remedy = " ".join(n.message.removeprefix("Left out ") for n in notices[:3]) or remedy
        raise InputError(f"No weather model on pressure levels can be used{found}", remedy)
    for notice in notices:
        announce(notice)
    files = {str(file.source): file for model in models for file, _ in model.epochs}
    warn_of_low_tops(list(files.values()))
    tops_hpa = {name: file.levels_hpa.min() for name, file in files.items()}
    if low := [name for name, top in tops_hpa.items() if GRADIENT_TOP_HPA < top <= DRY_ABOVE_HPA]:
        warn(
            "weather",
            f"The levels of {listed(low, 3)} end below {GRADIENT_TOP_HPA:g} hPa. Gradients are "
            "left empty, and slant delays rest on the standard atmosphere above them.",
        )
    return models


def parse_points(
    given: PathLike | pd.DataFrame,
    others: Sequence[Source],
    models: list[ModelSeries],
    network: Network,
) -> pd.DataFrame:
    """Named and checked, with their height above sea level."""
    file = None if isinstance(given, pd.DataFrame) else Path(given)
    if file:
        others = [source for source in others if source.path != file.absolute()]
        points = read_points(with_settings([*others, Source(file)], network.settings.reading)[-1])
    else:
        points = pd.DataFrame(given)
    if "station" not in points:
        points = points.assign(station=np.arange(1, len(points) + 1).astype(str))
    if "time" not in points:
        epochs = pd.DataFrame({"time": np.unique(np.concatenate([m.time for m in models]))})
        points = points.merge(
            epochs[epochs["time"].between(*wanted_span(network.settings))], how="cross"
        )
    remedy = "Give each a latitude and longitude in degrees, a height in metres and a time."
    try:
        time = pd.to_datetime(points["time"], utc=True, format="ISO8601").dt.tz_localize(None)
        numbers = points[POINT_COLUMNS[:3]].astype(float)
        points = numbers.assign(station=points["station"], time=time.astype(TIME))
    except (KeyError, ValueError, TypeError) as error:
        cause = f"The points cannot be read ({str(error).split('. ')[0]})"
        raise InputError(cause, remedy) from None
    good = points["lat_deg"].between(-90, 90) & points["lon_deg"].between(-360, 360)
    good &= points["height_m"].between(-600, 20_000) & points["time"].notna()
    if points.empty:
        raise InputError("There are no points at the wanted time", "Check time.start and time.end.")
    if not good.all():
        raise InputError(
            f"Point {listed(points['station'][~good].unique())} is no place and time", remedy, file
        )
    geoid_m = geoid_undulation_m(points["lat_deg"].to_numpy(), points["lon_deg"].to_numpy())
    return points.assign(altitude_m=points["height_m"] - geoid_m).reset_index(drop=True)


def _check_ray(request: TraceRequest, azimuth_deg: float | None, pairs: bool) -> None:
    if request.elevation_deg is None:
        if request.apparent or pairs or azimuth_deg is not None:
            raise InputError("--apparent, --azimuth and --pairs need a ray", "Add --elevation.")
    elif not MIN_ELEVATION_DEG <= request.elevation_deg <= 90:
        remedy = f"Give {MIN_ELEVATION_DEG:g} to 90 degrees."
        raise InputError(f"An elevation of {request.elevation_deg:g}° cannot be traced", remedy)
    if azimuth_deg is not None and not -360 <= azimuth_deg <= 360:
        raise InputError(f"{azimuth_deg:g} is no azimuth", "Give degrees east of north.")


def _refuse_unused(subject: str, **options: object) -> None:
    if given := [f"--{name}" for name, value in options.items() if value is not None]:
        remedy = "`gnssmet trace --help` says what goes together."
        raise InputError(f"{' and '.join(given)} cannot be used in tracing {subject}", remedy)


def _map_model(
    models: Sequence[ModelSeries],
    files: Sequence[ModelFile],
    span: tuple[np.datetime64, np.datetime64],
    folder: Path,
    altitude_m: float | None,
    pictures: bool,
) -> pd.DataFrame:
    """Write the maps, and return each epoch's means over the nodes."""
    if len(models) > 1:
        grids = listed((model.grid.describe() for model in models), 3)
        raise InputError(
            f"The weather models are on different grids ({grids})", "Map one at a time."
        )
    model = models[0]
    epochs = np.flatnonzero((model.time >= span[0]) & (model.time <= span[1]))
    if not len(epochs):
        raise InputError("No epoch is at the wanted time", f"The model covers {model.describe()}.")
    surface_altitude_m, surface = mapped_surface(model, files, altitude_m)
    pictured = epochs[:MAX_PICTURED_EPOCHS] if pictures else epochs[:0]
    if 0 < len(pictured) < len(epochs):
        message = f"Only the first {len(pictured)} epochs get pictures; traced.nc holds them all."
        warn("map", f"{message} Choose others with time.start.")
    if pictures:
        from gnssmet.display.traced import TracedMaps

        maps = TracedMaps(model.grid, surface)
    means, written = [], ["traced.nc"]
    with (
        new_results(folder, "trace") as staging,
        write_traced(staging / written[0], model.grid, surface_altitude_m, surface) as append,
    ):
        for epoch in track("Tracing", epochs, len(epochs)):
            (file, own), time = model.epochs[epoch], model.time[epoch]
            layers = trace_grid(file, own, surface_altitude_m)
            append(time, layers)
            means.append([pd.Series(layers[name].ravel()).mean() for name in LAYERS])
            if epoch in pictured:
                stamp = format_time(time).replace(" ", "T").replace(":", "")
                for subject, figure in maps.figures(file.source.name, time, layers):
                    written.append(f"{subject}_{stamp}.png")
                    figure.savefig(staging / written[-1])
    table = pd.DataFrame(
        means, pd.Index(model.time[epochs], name="time"), list(LAYERS)
    ).reset_index()
    table.attrs["files"] = [str(folder / name) for name in written]
    return table


def mapped_surface(
    model: ModelSeries, files: Sequence[ModelFile], altitude_m: float | None
) -> tuple[FloatArray, str]:
    """The altitude at which each node is traced, and what to call that surface."""
    if altitude_m is not None:
        if not -500 <= altitude_m <= 20_000:
            raise InputError(
                f"An altitude of {altitude_m:g} m cannot be mapped", "Give -500 to 20000 m."
            )
        return np.full(model.grid.shape, float(altitude_m)), f"{altitude_m:g} m above sea level"
    if (ground_m := terrain_m(files, model.grid)) is not None:
        return ground_m, "the model's terrain"
    warn(
        "map",
        "The model comes without its terrain, so the maps are for sea level, also under mountains. "
        "Add the single-level geopotential (z) for the same grid, "
        "or choose a height with --altitude.",
    )
    return np.zeros(model.grid.shape), "sea level"

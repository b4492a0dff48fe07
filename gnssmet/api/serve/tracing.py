"""Ray tracing on request, through a weather model or the nearest sounding; a worker's side.

The service is that of Ghoddousi-Fard (2009), section 4.3.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.api.delay import delay
from gnssmet.api.serve.tables import Rows, to_rows
from gnssmet.api.trace import level_series, mapped_surface, parse_points, trace_model
from gnssmet.config.network import Network
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.format import Kind
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.profiles.soundings import Soundings, join_soundings
from gnssmet.geodesy.frames import distance_km, geodetic_to_ecef, local_axes, look_angles
from gnssmet.geodesy.time import ALL_TIME, format_time
from gnssmet.inputs.sondes import load_soundings, placed_soundings, screen_soundings
from gnssmet.inputs.survey import survey
from gnssmet.raytracing.model import MAX_EXTRAPOLATION_M, ModelSeries, trace_grid
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.rays import TraceRequest, trace_profiles
from gnssmet.raytracing.sondes import trace_checked

PROFILE_KINDS = (Kind.SOUNDINGS, Kind.SONDE_STATIONS, Kind.WEATHER_MODEL)
MAX_SONDE_AGE_H = 12
"""Between launch and request: half the step of a station that launches once a day."""
FAR_SONDE_KM = 100.0
"""A judgement: beyond it, a sounding says little about the wet delay."""
_SURFACE = ("pressure_hpa", "temperature_k", "vapour_hpa")


class Profiles:
    """The weather models and soundings among some networks' files."""

    def __init__(self, given: Sequence[tuple[Network, Sequence[Path]]]):
        self._network = given[0][0]
        self._files: list[ModelFile] = []
        self._models: list[ModelSeries] = []
        self._soundings: Soundings | None = None
        self._problems: list[str] = []
        ascents = []
        for network, paths in given:
            with survey(paths, network.settings.reading) as inputs:
                self._files += inputs.load(Kind.WEATHER_MODEL)
                if inputs.of_kind(Kind.SOUNDINGS):
                    ascents.append(load_soundings(inputs, ALL_TIME, network.settings.reading))
        try:
            self._models = level_series(self._files) if self._files else []
        except InputError as error:
            self._problems.append(str(error))
        try:
            if ascents:
                placed = placed_soundings(join_soundings(ascents))
                checked, _ = screen_soundings(placed)
                self._soundings = placed.take(np.flatnonzero(checked.rejection == ""))
        except InputError as error:
            self._problems.append(str(error))
        for problem in self._problems:
            warn("trace", problem)

    def about(self) -> dict[str, Any]:
        """Each source's times, and a place at which it can be asked."""
        sources: dict[str, Any] = {}
        if self._models:
            model = self._newest_model()
            lat_deg, lon_deg = model.grid.place(*((np.array(model.grid.shape) - 1) / 2))
            extent = "; ".join(series.describe() for series in self._models)
            sources["model"] = _source(extent, lat_deg, lon_deg, model.time[-1])
        if self._soundings:
            launches = self._soundings.launches.sort_values("time")
            first, last = (format_time(time) for time in launches["time"].to_numpy()[[0, -1]])
            extent = f"{len(launches):,} from {launches['station'].nunique()} sites"
            newest = launches.iloc[-1][["lat_deg", "lon_deg", "time"]]
            sources["sonde"] = _source(f"{extent}, {first} to {last}", *newest)
        return sources

    def trace(
        self,
        points: Rows,
        source: str | None,
        elevation_deg: float | None,
        azimuth_deg: float | None,
    ) -> Rows:
        """Without a `source`, the model serves if it covers all points, and else the sondes."""
        request = TraceRequest(False, elevation_deg, False)
        wanted = parse_points(pd.DataFrame(points), [], [], self._network)
        table = None
        if source != "sonde" and self._models:
            try:
                table = trace_model(self._models, wanted, request, azimuth_deg)
                table = table.assign(source="model")
            except InputError as error:
                if source or not self._soundings:
                    raise
                warn("trace", f"{error.cause}, so soundings are used.")
        if table is None and source != "model" and self._soundings:
            if azimuth_deg is not None:
                warn("trace", "A sounding has no gradients, so the azimuth is not used.")
            table = _trace_nearest(self._soundings, wanted, request).assign(source="sonde")
        if table is None:
            what = {"model": "weather model", "sonde": "soundings", None: "model or soundings"}
            raise InputError(f"This service has no usable {what[source]}", "See /health.")
        if elevation_deg is not None:
            table["slant_m"] = table["slant_hydrostatic_m"] + table["slant_wet_m"]
        return to_rows(table.assign(**_modelled(table, elevation_deg)))

    def maps(self) -> tuple[str, dict[str, bytes]]:
        """The model's latest epoch, and its pictures as PNG, by subject."""
        from gnssmet.display.style import unattended  # Matplotlib is slow to import
        from gnssmet.display.traced import TracedMaps

        model = self._newest_model()
        (file, epoch), time = model.epochs[-1], model.time[-1]
        surface_m, surface = mapped_surface(model, self._files, None)
        layers, pictures = trace_grid(file, epoch, surface_m), {}
        with unattended():
            figures = TracedMaps(model.grid, surface).figures(file.source.name, time, layers)
            for subject, figure in figures:
                figure.savefig(content := io.BytesIO(), format="png")
                pictures[subject] = content.getvalue()
        return pd.Timestamp(time).isoformat(), pictures

    def _newest_model(self) -> ModelSeries:
        return max(self._models, key=lambda model: model.time[-1])


def _source(extent: str, lat_deg: Any, lon_deg: Any, time: Any) -> dict[str, Any]:
    place = {"lat_deg": float(lat_deg), "lon_deg": (float(lon_deg) + 180) % 360 - 180}
    return {"extent": extent, "example": place | {"time": pd.Timestamp(time).isoformat()}}


def _trace_nearest(
    soundings: Soundings, points: pd.DataFrame, request: TraceRequest
) -> pd.DataFrame:
    """For each point the row that `trace` gives for its sounding, and how the two lie."""
    used, own = np.unique(_nearest(soundings.launches, points), return_inverse=True)
    chosen = soundings.take(used)
    checked = check_soundings(chosen)
    table = trace_checked(chosen.launches, checked, request).loc[own].reset_index(drop=True)
    here, there = (rows[["lat_deg", "lon_deg"]].to_numpy().T for rows in (points, table))
    step_m = geodetic_to_ecef(there[0], there[1], 0.0) - geodetic_to_ecef(here[0], here[1], 0.0)
    table["distance_km"] = distance_km(*here, *there)
    table["azimuth_deg"] = look_angles(np.einsum("nij,nj->ni", local_axes(*here), step_m))[0]
    if (farthest_km := table["distance_km"].max()) > FAR_SONDE_KM:
        warn("trace", f"The nearest sounding is up to {farthest_km:,.0f} km away.")
    table["point"] = points["station"]
    for name in ("time", "lat_deg", "lon_deg", "height_m"):
        table[f"point_{name}"] = points[name]

    # The same profiles from the points' own heights; 100 m change ZHD by 27 mm.
    altitude_m = points["altitude_m"].to_numpy()
    reached = altitude_m > table["altitude_m"].to_numpy() - MAX_EXTRAPOLATION_M
    names = ["zhd_m", "zwd_m", "ipw_mm"] + ["slant_m"] * (request.elevation_deg is not None)
    table[[f"point_{name}" for name in names]] = np.nan
    for batch in checked.batches:
        index = pd.Index(batch.rows).get_indexer(own)
        if len(rows := np.flatnonzero((index >= 0) & reached)):
            profiles = batch.profiles.take(index[rows]).above(altitude_m[rows])
            traced = trace_profiles(profiles, table["time"].to_numpy()[rows], request)
            if "slant_m" in names:
                traced["slant_m"] = traced["slant_hydrostatic_m"] + traced["slant_wet_m"]
            for name in names:
                table.loc[rows, f"point_{name}"] = traced[name]
    return table


def _nearest(launches: pd.DataFrame, points: pd.DataFrame) -> list[int]:
    """Of the nearest station that has one in time, the launch that is nearest in time."""
    lat_deg, lon_deg, time = (launches[n].to_numpy() for n in ("lat_deg", "lon_deg", "time"))
    station, found = pd.factorize(launches["station"])[0], []
    for point in points.itertuples():
        age_h = np.abs(time - point.time.to_datetime64()) / np.timedelta64(1, "h")
        if not len(rows := np.flatnonzero(age_h <= MAX_SONDE_AGE_H)):
            raise InputError(
                f"No sounding is within {MAX_SONDE_AGE_H} h of point {point.station}",
                f"The nearest in time is of {format_time(time[age_h.argmin()])}.",
            )
        far_km = distance_km(point.lat_deg, point.lon_deg, lat_deg[rows], lon_deg[rows])
        rows = rows[station[rows] == station[rows[far_km.argmin()]]]
        found.append(int(rows[age_h[rows].argmin()]))
    return found


def _modelled(traced: pd.DataFrame, elevation_deg: float | None) -> dict[str, Any]:
    """Saastamoinen's delays from the air at the foot of each ray, and UNB3m's."""
    place = [traced[name].to_numpy() for name in ("lat_deg", "lon_deg", "altitude_m", "time")]
    lat_deg, lon_deg, altitude_m, time = place
    names = ["zhd_m", "zwd_m"] + ["slant_m"] * (elevation_deg is not None)
    columns: dict[str, Any] = {}
    for model, needs in ("saastamoinen", _SURFACE), ("unb3m", ()):
        surface = {name: traced[name].to_numpy() for name in needs}
        try:
            found = delay(
                model, lat_deg, lon_deg % 360, altitude_m, time, elevation_deg or 90.0, **surface
            )
        except InputError as error:
            warn("trace", f"The model {model} gives no delays: {error.cause}.")
            found = dict.fromkeys(names, np.nan)
        columns |= {f"{model}_{name}": found[name] for name in names}
    return columns

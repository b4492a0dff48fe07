"""The field before any observation of its hour: a weather model, or a climatological profile.

The climatology takes its size from the network's wet delays, and recent sondes correct its shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.thermodynamics import LAPSE_RATE_K_M
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.interpolation import bilinear_corners
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import day_of_year, seconds_since
from gnssmet.raytracing.model import ModelEpoch, ModelSeries, rows_around
from gnssmet.tomography.climate import Departures, MeanProfile, Persistence, given_the_column
from gnssmet.tomography.covariance import Functionals, Levels, distances_km, matern
from gnssmet.tomography.domain import Domain
from gnssmet.tomography.sondes import Ascent
from gnssmet.tomography.voxels import unwrapped_deg

SHAPE_SHARES = {140.0: 1 - Persistence().lasting_share, 1000.0: Persistence().lasting_share}
"""The horizontal scales of the profile's shape, in km. Carried by a wind of 10 m/s, the passing
part of `Persistence` falls to 1/e over 300 km, as the first does. The second is a judgement."""
# The rest are judgements.
MIN_ZWD_MM, COLDEST_K = 5.0, 200.0
CLIMATE_SIZE_SIGMA, MODEL_SIZE_SIGMA = 0.3, 0.05
"""Of the whole background. The first is wide, since its size came from the observations."""
MODEL_ERROR = 0.6
"""A weather model's error over the climatology's, where the model has levels."""
MODEL_NODES, MIN_MODEL_COVER = 48, 0.8
"""Along a side of the lattice that samples a model; the share of stations that it must cover."""
RECENT_ASCENTS, SONDE_NUGGET, MIN_SHARE_OF_CLIMATE = 16, 0.1, 0.1


@dataclass(frozen=True)
class Background:
    """Profiles on (lat, lon, level) of an even lattice, which may be a single node."""

    source: str
    lat_deg: FloatArray
    lon_deg: FloatArray
    wet_ppm: FloatArray
    temperature_k: FloatArray
    error_ppm2: FloatArray
    """The vertical covariance of its error, before the run has scaled its parts."""
    size_sigma: float

    def apply(self, functionals: Functionals) -> FloatArray:
        """The values that observations of it would have."""
        wet_ppm = self.wet_at(functionals.lat_deg, functionals.lon_deg)
        return np.asarray(np.sum(functionals.weights * wet_ppm, axis=(1, 2)))

    def wet_at(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """Wet refractivity, with the levels along a new last axis."""
        return self._at(self.wet_ppm, lat_deg, lon_deg)

    def temperature_at(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """Temperature, with the levels along a new last axis."""
        return self._at(self.temperature_k, lat_deg, lon_deg)

    def _at(self, values: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        if values.shape[:2] == (1, 1):
            return np.broadcast_to(values[0, 0], (*lat_deg.shape, values.shape[2]))
        lon_deg = unwrapped_deg(lon_deg, float(self.lon_deg.mean()))
        row = np.interp(lat_deg, self.lat_deg, np.arange(len(self.lat_deg)))
        column = np.interp(lon_deg, self.lon_deg, np.arange(len(self.lon_deg)))
        rows, columns, weights = bilinear_corners(row, column, values.shape[:2])
        return np.asarray(np.sum(weights[..., None] * values[rows, columns], axis=0))


def climatological(zenith: pd.DataFrame, time: np.datetime64, levels: Levels) -> Background:
    """The mean profile of the place and season, scaled to the stations' wet delays.

    Temperature falls at the standard rate and has the stations' Tm, so that the field's vapour and
    the run's IPW rest on one conversion.
    """
    lat_deg, height_m, altitude_m, zwd_m, tm_k = (
        zenith[["lat_deg", "height_m", "altitude_m", "zwd_m", "tm_k"]].to_numpy().T
    )
    altitude_km = (levels.height_m - np.mean(height_m - altitude_m)) / 1000
    above_km = levels.integral_km(height_m)
    wet_ppm = _scaled_profile(lat_deg, altitude_m, time, 1000 * zwd_m, above_km, altitude_km)
    centre_m = above_km @ (wet_ppm * levels.height_m) / (above_km @ wet_ppm)
    temperature_k = np.mean(tm_k + LAPSE_RATE_K_M * centre_m) - LAPSE_RATE_K_M * levels.height_m
    return Background(
        "climatology",
        np.zeros(1),
        np.zeros(1),
        wet_ppm[None, None],
        np.maximum(temperature_k, COLDEST_K)[None, None],
        _error_ppm2(wet_ppm, altitude_km),
        CLIMATE_SIZE_SIGMA,
    )


def with_recent_sondes(
    climate: Background, ascents: Sequence[Ascent], time: np.datetime64, domain: Domain
) -> Background:
    """Krige the nearest ascents' departures in shape to this time, and to the whole network."""
    if not ascents:
        return climate
    lag_h = seconds_since(np.array([ascent.time for ascent in ascents]), time) / 3600
    places = np.array([(ascent.lat_deg, ascent.lon_deg) for ascent in ascents])
    in_space, in_time = partial(matern, shares=SHAPE_SHARES), Persistence().correlation
    stations = domain.stations[["lat_deg", "lon_deg"]].to_numpy()
    with_network = in_space(distances_km(*places.T, *stations.T)).mean(axis=1) * in_time(lag_h)
    best = np.argsort(-with_network, kind="stable")[:RECENT_ASCENTS]
    lag_h, places = lag_h[best], places[best]
    among = in_space(distances_km(*places.T, *places.T)) * in_time(lag_h - lag_h[:, None])
    weights = np.linalg.solve(among + SONDE_NUGGET * np.eye(len(best)), with_network[best])
    anomaly = weights @ [_anomaly(ascents[index], domain.levels) for index in best]
    usual_ppm = climate.wet_ppm[0, 0]
    wet_ppm = usual_ppm + anomaly * np.sqrt(np.diag(climate.error_ppm2))
    wet_ppm = np.maximum(wet_ppm, MIN_SHARE_OF_CLIMATE * usual_ppm)
    above_km = domain.levels.integral_km(domain.stations["height_m"].to_numpy()).mean(axis=0)
    return replace(
        climate,
        source="recent sondes",
        wet_ppm=(wet_ppm * (above_km @ usual_ppm) / (above_km @ wet_ppm))[None, None],
        error_ppm2=climate.error_ppm2 * (1 - weights @ with_network[best]),
    )


def shape_error_ppm2(background: Background, domain: Domain) -> FloatArray:
    """The part of a background's error that leaves the wet delay at the stations as it is."""
    above_km = domain.levels.integral_km(domain.stations["height_m"].median())
    return given_the_column(background.error_ppm2, above_km)


class ModelBackground:
    """A weather model over a domain. Beyond its edge, its nearest column holds."""

    def __init__(self, series: ModelSeries, domain: Domain):
        self.series, self._domain = series, domain
        voxels, (lat_deg, lon_deg) = domain.voxels, domain.stations[["lat_deg", "lon_deg"]].T.values
        self.covers_network = (
            np.isfinite(series.grid.locate(lat_deg, lon_deg)[0]).mean() >= MIN_MODEL_COVER
        )
        lon_deg = unwrapped_deg(lon_deg, float(voxels.lon_deg.mean()))
        self._axes = [
            np.linspace(each.min(), each.max(), MODEL_NODES)
            for each in (np.r_[lat_deg, voxels.lat_deg], np.r_[lon_deg, voxels.lon_deg])
        ]
        self._epoch = lru_cache(2)(self._read)

    @property
    def cell_km(self) -> float:
        """The distance between the model's rows."""
        lat_deg, lon_deg = self.series.grid.place(np.array([0.0, 1.0]), np.zeros(2))
        return float(distances_km(lat_deg, lon_deg, lat_deg, lon_deg).max())

    def at(self, time: np.datetime64) -> Background | None:
        """Linear between the model's epochs; None where it has nothing for this time."""
        epochs = self.series.time
        if not self.series.covers(np.array([time]))[0]:
            return None
        position = float(np.interp(0, seconds_since(epochs, time), np.arange(len(epochs))))
        before, after = self._epoch(int(position)), self._epoch(int(np.ceil(position)))
        if before is None or after is None:
            return None
        share, names = position % 1, ("wet_ppm", "temperature_k", "error_ppm2")
        mixed = {n: (1 - share) * getattr(before, n) + share * getattr(after, n) for n in names}
        return replace(before, **mixed)

    def _read(self, index: int) -> Background | None:
        file, epoch = self.series.epochs[index]
        lat_deg, lon_deg = (each.ravel() for each in np.meshgrid(*self._axes, indexing="ij"))
        row, column = file.grid.locate(lat_deg, lon_deg)
        if not (known := np.isfinite(row)).any():
            return None
        row, column, lat_deg, lon_deg = (each[known] for each in (row, column, lat_deg, lon_deg))
        model = ModelEpoch(file, epoch, rows_around(file.grid, row))
        profiles, valid = model.profiles(row, column, self._domain.ground(lat_deg, lon_deg))
        if not valid.any():
            return None
        altitude_m = self._domain.levels.height_m - geoid_undulation_m(lat_deg, lon_deg)[:, None]
        profiles, altitude_m = profiles.take(valid), altitude_m[valid]
        air = profiles.at(altitude_m)
        known[known] = valid
        nearest = distance_transform_edt(~known.reshape(MODEL_NODES, -1), None, False, True)
        node = (np.cumsum(known) - 1).reshape(MODEL_NODES, -1)[tuple(nearest)]
        wet_ppm = air.refractivity()[1]
        modelled = np.mean(air.pressure_hpa >= file.levels_hpa.min(), axis=0)
        error = 1 - (1 - MODEL_ERROR) * modelled
        error_ppm2 = _error_ppm2(wet_ppm.mean(axis=0), altitude_m.mean(axis=0) / 1000)
        return Background(
            "weather model",
            self._axes[0],
            self._axes[1],
            wet_ppm[node],
            air.temperature_k[node],
            error_ppm2 * np.outer(error, error),
            MODEL_SIZE_SIGMA,
        )


def _scaled_profile(
    lat_deg: Floats,
    altitude_m: Floats,
    time: np.datetime64,
    zwd_mm: Floats,
    above_km: FloatArray,
    altitude_km: FloatArray,
) -> FloatArray:
    """The mean profile on the levels, for some columns that have these weights and wet delays."""
    day, zwd_mm = day_of_year(time), np.maximum(zwd_mm, MIN_ZWD_MM)
    wetness = np.median(np.log(zwd_mm / 1000 / unb3m(lat_deg, altitude_m, day).zwd_m))
    shape = MeanProfile().shape(altitude_km, wetness, unb3m(lat_deg, 0, day).temperature_k.mean())
    return np.asarray(shape * np.median(zwd_mm / (above_km @ shape)))


def _error_ppm2(wet_ppm: FloatArray, altitude_km: FloatArray) -> FloatArray:
    """That of the climatology, whose measure is the wet delay above sea level."""
    zwd_mm = np.trapezoid(wet_ppm, altitude_km) + wet_ppm[0] * altitude_km[0]
    return Departures().covariance(altitude_km, max(float(zwd_mm), MIN_ZWD_MM))


def _anomaly(ascent: Ascent, levels: Levels) -> FloatArray:
    """An ascent less the mean profile of the same wet delay, in sigmas, on the levels."""
    base_m, altitude_km = ascent.height_m[0], (levels.height_m - ascent.geoid_m) / 1000
    zwd_mm = np.trapezoid(ascent.wet_ppm, ascent.height_m) / 1000
    place = ascent.lat_deg, base_m - ascent.geoid_m
    usual_ppm = _scaled_profile(
        *place, ascent.time, zwd_mm, levels.integral_km(base_m), altitude_km
    )
    departure_ppm = np.interp(levels.height_m, ascent.height_m, ascent.wet_ppm) - usual_ppm
    anomaly = departure_ppm / np.sqrt(np.diag(_error_ppm2(usual_ppm, altitude_km)))
    anomaly[levels.height_m > ascent.top_m] = 0
    flown = levels.height_m >= base_m
    return np.asarray(np.interp(levels.height_m, levels.height_m[flown], anomaly[flown]))

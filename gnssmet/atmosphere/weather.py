"""Pressure, temperature and Tm at stations, and the climatologies that need no file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gnssmet.atmosphere.blind_models import AirColumn, unb3, unb3m
from gnssmet.atmosphere.delay_models import DELAY_MODELS, SurfaceConditions
from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.surface_models import saastamoinen_zwd
from gnssmet.atmosphere.thermodynamics import berg_layer_k, standard_atmosphere
from gnssmet.atmosphere.water import BEVIS, MeanTemperature, weighted_mean_temperature
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import day_of_year

# The error of an a priori wet delay, in metres plus a share of it: from surface values or a
# climatology, and from a weather model. Judgements, on the wide side so that data prevail.
WET_PRIOR_SIGMAS = ((0.025, 0.4), (0.012, 0.08))


@dataclass(frozen=True)
class Weather:
    """Values at the antennas, on (site, time)."""

    pressure_hpa: FloatArray
    pressure_sigma_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray
    tm_k: FloatArray
    tm_sigma_k: FloatArray
    source: np.ndarray
    """Where each pressure comes from, as `met_source` shows it."""
    layer_k: Floats = np.nan
    """The virtual temperature that the source uses to reduce pressure in height."""
    hydrostatic_gradient_north_m: Floats = np.nan
    hydrostatic_gradient_east_m: Floats = np.nan
    climatology_share: Floats = 1.0
    """The share of a climatology's variance in pressure that no better source has explained."""
    zwd_m: Floats = np.nan
    """The wet delay of the whole column: a climatology's, corrected by any weather model."""
    zwd_explained: Floats = 0.0
    """The share of that climatology's variance which a weather model has explained."""
    model: str = "saastamoinen"
    """The delay model that turns these values into delays."""
    tm_line: MeanTemperature | None = None
    """The user's choice of how Tm follows from the temperature."""

    def take(self, index: Any) -> "Weather":
        """Every field at a numpy index into (site, time)."""
        shape = self.pressure_hpa.shape
        fields = {
            name: values for name, values in vars(self).items() if name not in ("model", "tm_line")
        }
        return replace(self, **{k: np.broadcast_to(v, shape)[index] for k, v in fields.items()})

    def delays_m(self, sites: Sequence[Site], time: TimeArray) -> tuple[FloatArray, FloatArray]:
        """The zenith hydrostatic delays, and the wet ones that surface values suggest."""
        lat_deg, lon_deg, altitude_m = site_columns(sites)
        surface = self.pressure_hpa, self.temperature_k, self.vapour_hpa
        air = SurfaceConditions(lat_deg, lon_deg, altitude_m, day_of_year(time), *surface)
        delays = DELAY_MODELS[self.model].zenith(air)
        return delays.zhd_m, delays.zwd_m

    def wet_prior_m(self, sites: Sequence[Site], time: TimeArray) -> tuple[FloatArray, FloatArray]:
        """The best a priori wet delay, a weather model's or else the surface's, and its sigma."""
        wet_m = self.delays_m(sites, time)[1]
        wet_m = wet_m + self.zwd_explained * np.nan_to_num(self.zwd_m - wet_m)
        surface_m, model_m = (floor_m + share * wet_m for floor_m, share in WET_PRIOR_SIGMAS)
        return wet_m, np.sqrt(surface_m**2 + self.zwd_explained * (model_m**2 - surface_m**2))


class WeatherSource(Protocol):
    """A climatology, or measurements or a model laid over another source."""

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""


def site_columns(sites: Sequence[Site]) -> FloatArray:
    """Latitude, longitude and altitude, each as a column that broadcasts against times."""
    places = np.array([(site.lat_deg, site.lon_deg, site.altitude_m) for site in sites])
    return places.reshape(-1, 3).T[..., None]


def climatology(sites: Sequence[Site], time: TimeArray) -> Weather:
    """Pressure and temperature from GPT, and humidity from UNB3m."""
    lat_deg, lon_deg, altitude_m = site_columns(sites)
    pressure_hpa, temperature_k = gpt_pressure_temperature(lat_deg, lon_deg, altitude_m, time)
    vapour_hpa = unb3m(lat_deg, altitude_m, day_of_year(time)).vapour_hpa
    air = from_climatology("gpt", lat_deg, pressure_hpa, temperature_k, vapour_hpa)
    return replace(air, layer_k=berg_layer_k(altitude_m))


def standard(sites: Sequence[Site], time: TimeArray) -> Weather:
    """The standard atmosphere, the same at every time."""
    lat_deg, _, altitude_m = site_columns(sites)
    air = standard_atmosphere(np.repeat(altitude_m, len(time), axis=1))
    return from_climatology("standard", lat_deg, *air, sigma_scale=1.5)


def synoptic_variability(lat_deg: FloatArray) -> FloatArray:
    """How much the weather varies from day to day: 0 at the equator, 0.8 in the storm tracks."""
    return np.asarray(np.sin(np.radians(np.minimum(np.abs(lat_deg), 65))) ** 2)


def climate_sigma_hpa(lat_deg: FloatArray) -> FloatArray:
    """The error of a climatology's pressure; a judgement, checked in benchmarks/weather.py."""
    return 2.5 + 12 * synoptic_variability(lat_deg)


def from_climatology(
    name: str,
    lat_deg: FloatArray,
    pressure_hpa: FloatArray,
    temperature_k: FloatArray,
    vapour_hpa: FloatArray,
    sigma_scale: float = 1.0,
) -> Weather:
    """A climatology's weather, whose error is the day-to-day variability, growing poleward.

    `sigma_scale` is a judgement of how much poorer than GPT the climatology is.
    """
    shape = pressure_hpa.shape
    variability = np.broadcast_to(synoptic_variability(lat_deg), shape)
    return Weather(
        pressure_hpa=pressure_hpa,
        pressure_sigma_hpa=sigma_scale * np.broadcast_to(climate_sigma_hpa(lat_deg), shape),
        temperature_k=temperature_k,
        vapour_hpa=vapour_hpa,
        tm_k=weighted_mean_temperature(temperature_k),
        tm_sigma_k=sigma_scale * np.hypot(BEVIS.scatter_k, 1.5 + 3 * variability),
        source=np.full(shape, name, dtype=object),
        layer_k=temperature_k,
        zwd_m=saastamoinen_zwd(temperature_k, vapour_hpa),
    )


@dataclass(frozen=True)
class ColumnClimate:
    """A weather source: a model of the UNB family."""

    name: str
    column: Callable[[Floats, Floats, Floats, Floats], AirColumn]
    """Of latitude, longitude, altitude and day of the year."""
    sigma_scale: float = 1.2

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        lat_deg, lon_deg, altitude_m = site_columns(sites)
        air = self.column(lat_deg, lon_deg, altitude_m, day_of_year(time))
        surface = air.pressure_hpa, air.temperature_k, air.vapour_hpa
        return replace(
            from_climatology(self.name, lat_deg, *surface, self.sigma_scale), tm_k=air.tm_k
        )


CLIMATOLOGIES: dict[str, WeatherSource] = {
    "gpt": climatology,
    "standard": standard,
    "unb3": ColumnClimate("unb3", lambda lat, _, altitude, day: unb3(lat, altitude, day)),
    "unb3m": ColumnClimate("unb3m", lambda lat, _, altitude, day: unb3m(lat, altitude, day)),
}
CLIMATOLOGY_SOURCES = (*CLIMATOLOGIES, "gpt3", "calibrated")
"""How `met_source` begins where the pressure is mostly a climatology's."""


@dataclass(frozen=True)
class WithModels:
    """A weather source with the delay model and the mean temperature that the user chose."""

    source: WeatherSource
    model: str
    tm_line: MeanTemperature | None

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        air = replace(self.source(sites, time), model=self.model, tm_line=self.tm_line)
        if self.tm_line is None:
            return air
        # What the sigma holds beyond the scatter of Bevis's line is the temperature's own error.
        temperature_variance_k2 = np.maximum(air.tm_sigma_k**2 - BEVIS.scatter_k**2, 0)
        sigma_k = np.sqrt(self.tm_line.scatter_k**2 + temperature_variance_k2)
        return replace(air, tm_k=self.tm_line(air.temperature_k), tm_sigma_k=sigma_k)

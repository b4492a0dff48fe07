"""The weather at stations, and the sources that need no file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gnssmet.atmosphere.gpt import gpt
from gnssmet.atmosphere.standard import berg_layer_k, standard_atmosphere
from gnssmet.atmosphere.unb3m import unb3m
from gnssmet.atmosphere.water import BEVIS_SCATTER_K, weighted_mean_temperature
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import day_of_year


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
    """The virtual temperature with which the source lets pressure fall with height."""
    hydrostatic_gradient_north_m: Floats = np.nan
    hydrostatic_gradient_east_m: Floats = np.nan

    def take(self, index: Any) -> "Weather":
        """Every field at a numpy index into (site, time)."""
        shape = self.pressure_hpa.shape
        return Weather(**{k: np.broadcast_to(v, shape)[index] for k, v in vars(self).items()})


class WeatherSource(Protocol):
    """Anything that knows the weather at sites."""

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""


def site_columns(sites: Sequence[Site]) -> FloatArray:
    """Latitude, longitude and altitude, each as a column that broadcasts against times."""
    places = np.array([(site.lat_deg, site.lon_deg, site.altitude_m) for site in sites])
    return places.reshape(-1, 3).T[..., None]


def climatology(sites: Sequence[Site], time: TimeArray) -> Weather:
    """Pressure and temperature from GPT, and humidity from UNB3m."""
    lat_deg, lon_deg, altitude_m = site_columns(sites)
    pressure_hpa, temperature_k = gpt(lat_deg, lon_deg, altitude_m, time)
    vapour_hpa = unb3m(lat_deg, altitude_m, day_of_year(time)).vapour_hpa
    air = unmeasured("gpt", lat_deg, pressure_hpa, temperature_k, vapour_hpa)
    return replace(air, layer_k=berg_layer_k(altitude_m))


def standard(sites: Sequence[Site], time: TimeArray) -> Weather:
    """The standard atmosphere, the same at every time."""
    lat_deg, _, altitude_m = site_columns(sites)
    air = standard_atmosphere(np.repeat(altitude_m, len(time), axis=1))
    return unmeasured("standard", lat_deg, *air, blindness=1.5)


def storminess(lat_deg: FloatArray) -> FloatArray:
    """How much the weather varies from day to day: 0 at the equator, 0.8 in the storm tracks."""
    return np.asarray(np.sin(np.radians(np.minimum(np.abs(lat_deg), 65))) ** 2)


def unmeasured(
    name: str,
    lat_deg: FloatArray,
    pressure_hpa: FloatArray,
    temperature_k: FloatArray,
    vapour_hpa: FloatArray,
    blindness: float = 1.0,
) -> Weather:
    """A climatology's weather. Its error is the day's weather itself, which grows poleward."""
    shape = pressure_hpa.shape
    poleward = np.broadcast_to(storminess(lat_deg), shape)
    return Weather(
        pressure_hpa=pressure_hpa,
        pressure_sigma_hpa=blindness * (2.5 + 12 * poleward),
        temperature_k=temperature_k,
        vapour_hpa=vapour_hpa,
        tm_k=weighted_mean_temperature(temperature_k),
        tm_sigma_k=blindness * np.hypot(BEVIS_SCATTER_K, 1.5 + 3 * poleward),
        source=np.full(shape, name, dtype=object),
        layer_k=temperature_k,
    )


CLIMATOLOGIES: dict[str, WeatherSource] = {"gpt": climatology, "standard": standard}

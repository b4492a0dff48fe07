"""The site-wise VMF products, which know a station by its name alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.humidity import virtual_temperature_k
from gnssmet.atmosphere.overlay import Readings, overlay
from gnssmet.atmosphere.saastamoinen import pressure_of_delay_hpa
from gnssmet.atmosphere.standard import pressure_aloft_hpa
from gnssmet.atmosphere.vienna import MODEL_SIGMA_HPA, Coefficients
from gnssmet.atmosphere.weather import Weather, WeatherSource, climatology
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.notices import leave_out
from gnssmet.geodesy.site import Site

MODEL_TM_SIGMA_K = 2.0
# A station of that name whose height differs by more is another station.
SAME_HEIGHT_M = 60.0


@dataclass(frozen=True)
class SiteRows:
    """The rows of one product, for any stations and times."""

    version: str
    station: np.ndarray
    time: TimeArray
    values: FloatArray
    """On (7, row): both coefficients a, ZHD in m, temperature in K, vapour pressure in hPa, and
    Tm in K and the height above sea level, which only VMF1 gives."""


def join_rows(parts: Iterable[SiteRows], version: str) -> SiteRows | None:
    """All files of one version, if there are any."""
    if not (own := [part for part in parts if part.version == version]):
        return None
    columns = (np.hstack([getattr(p, name) for p in own]) for name in ("station", "time", "values"))
    return SiteRows(version, *columns)


@dataclass(frozen=True)
class SiteWeather:
    """A weather source: a site file's values over a background."""

    rows: SiteRows
    background: WeatherSource

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        readings = [found for site in sites if (found := _readings(self.rows, site))]
        return overlay(f"{self.rows.version} site", readings, self.background, sites, time)


def site_coefficients(rows: SiteRows, site: Site) -> Coefficients | None:
    """The mapping coefficients of a site that the files name."""
    if (own := _own_rows(rows, site)) is None:
        return None
    return Coefficients(rows.version, own.time, own.values[0], own.values[1])


def _readings(rows: SiteRows, site: Site) -> Readings | None:
    if (own := _own_rows(rows, site)) is None:
        return None
    _, _, zhd_m, temperature_k, vapour_hpa, tm_k, altitude_m = own.values
    rise_m = np.nan_to_num(site.altitude_m - altitude_m)
    pressure_hpa = pressure_of_delay_hpa(zhd_m, site.lat_deg, site.altitude_m - rise_m)
    layer_k = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
    values = {
        "pressure_hpa": pressure_aloft_hpa(pressure_hpa, layer_k, rise_m),
        "temperature_k": temperature_k,
        "vapour_hpa": vapour_hpa,
        "layer_k": layer_k,
    }
    values |= {"tm_k": tm_k} if np.isfinite(tm_k).any() else {}
    return Readings(site, own.time, values, MODEL_SIGMA_HPA, MODEL_TM_SIGMA_K)


def _own_rows(rows: SiteRows, site: Site) -> SiteRows | None:
    named = np.flatnonzero(rows.station == site.name[:4])
    if not len(named):
        return None
    time, first = np.unique(rows.time[named], return_index=True)
    own = replace(
        rows, station=rows.station[named[first]], time=time, values=rows.values[:, named[first]]
    )
    usual = climatology([site], time)
    off_hpa = (
        pressure_of_delay_hpa(own.values[2], site.lat_deg, site.altitude_m) - usual.pressure_hpa
    )
    off_m = np.nan_to_num(own.values[-1] - site.altitude_m)
    if (
        np.median(np.abs(off_m)) > SAME_HEIGHT_M
        or np.median(np.abs(off_hpa) / usual.pressure_sigma_hpa) > 5
    ):
        reason = "its height or pressure is that of another place, so two stations share the name"
        leave_out("weather", f"The {rows.version.upper()} site entry of {site.name}", reason)
        return None
    return own

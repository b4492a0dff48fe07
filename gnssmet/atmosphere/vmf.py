"""TU Wien's VMF1 and VMF3 products, gridded and site-wise: pressure and mapping coefficients."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.mapping import MappingFunction, gmf_coefficients, vmf1_mapping, vmf3_mapping
from gnssmet.atmosphere.overlay import FULLY_FRESH, Readings, interpolate_in_time, overlay
from gnssmet.atmosphere.surface_models import pressure_from_zhd_hpa
from gnssmet.atmosphere.thermodynamics import (
    LAPSE_RATE_K_M,
    pressure_aloft_hpa,
    virtual_temperature_k,
)
from gnssmet.atmosphere.water import BEVIS
from gnssmet.atmosphere.weather import Weather, WeatherSource, climatology, site_columns
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.core.notices import leave_out
from gnssmet.geodesy.heights import Site, geoid_undulation_m
from gnssmet.geodesy.time import Times

# Judgements of a global analysis's errors; benchmarks/weather.py checks that of pressure.
MODEL_SIGMA_HPA, MODEL_TM_SIGMA_K = 1.0, 2.0
# Per km between a site and the grid's orography: what 4 K of error in that layer costs.
REDUCTION_SIGMA_HPA_KM = 1.7
# The hydrostatic coefficient grows with the height of the air's mass, and so with its warmth.
# The slope is that of surface temperature at 287 sites on 1 January 2013 (correlation 0.65).
WARMING_K_PER_COEFFICIENT = 3.5e5
# Carries a grid's wet delay to the antenna's height; the usual value.
VAPOUR_SCALE_HEIGHT_M = 2000.0
# A judgement: a site entry whose height differs by more is another station of that name.
SAME_HEIGHT_M = 60.0


@dataclass(frozen=True)
class MappingCoefficients:
    """A site's mapping coefficients a through time; NaN where there are none."""

    version: str
    time: TimeArray
    a_hydrostatic: FloatArray
    a_wet: FloatArray
    rise_m: float = 0.0
    """Of the antenna, above the height that they are for."""


@dataclass(frozen=True)
class VmfMapping:
    """A mapping function from a weather model's coefficients, which relaxes to a background."""

    coefficients: Callable[[Site], MappingCoefficients | None]
    background: MappingFunction

    def __call__(
        self, site: Site, time: Times, elevation_deg: Floats
    ) -> tuple[FloatArray, FloatArray]:
        """Hydrostatic and wet factors."""
        known = self.coefficients(site) if np.size(time) else None
        if known is None:
            return self.background(site, time, elevation_deg)
        epochs, epoch = np.unique(time, return_inverse=True)
        a_hydrostatic, fresh = interpolate_in_time(known.time, known.a_hydrostatic, epochs)
        a_wet, _ = interpolate_in_time(known.time, known.a_wet, epochs)
        a, fresh = (a_hydrostatic[epoch], a_wet[epoch]), fresh[epoch]
        if known.version == "vmf3":
            own = vmf3_mapping(*a, site.lat_deg, site.lon_deg, time, elevation_deg, known.rise_m)
        else:
            own = vmf1_mapping(*a, site.lat_deg, time, elevation_deg, known.rise_m)
        if (fresh >= FULLY_FRESH).all():
            return own
        usual = np.array(self.background(site, time, elevation_deg))
        hydrostatic, wet = usual + fresh * (np.array(own) - usual)
        return hydrostatic, wet


@dataclass(frozen=True)
class VmfGrid:
    """One epoch of a gridded product."""

    version: str
    """`vmf1` or `vmf3`."""
    time: np.datetime64
    lattice: Lattice
    values: np.ndarray
    """The coefficients a (for zero height) and ZHD (at the orography), on (3, node); may be NaN."""
    zwd_m: np.ndarray | None = None
    """At the orography, on node; may be NaN."""


@dataclass(frozen=True)
class GridSeries:
    """The epochs of one product, in order."""

    grids: Sequence[VmfGrid]

    @property
    def time(self) -> TimeArray:
        """The epochs."""
        return np.array([grid.time for grid in self.grids])

    def around(self, lat_deg: Floats, lon_deg: Floats) -> tuple[FloatArray, FloatArray]:
        """Values on (3, ..., time, corner), and the corners' weights."""
        node, weight = self.grids[0].lattice.corners(lat_deg, lon_deg)
        values = np.stack([grid.values[:, node] for grid in self.grids], axis=-2)
        return values.astype(float), weight[..., None, :]

    def coefficients(self, site: Site) -> MappingCoefficients:
        """The mapping coefficients at a site."""
        values, weight = self.around(site.lat_deg, site.lon_deg)
        a_hydrostatic, a_wet, _ = np.sum(values * weight, axis=-1)
        return MappingCoefficients(
            self.grids[0].version, self.time, a_hydrostatic, a_wet, site.height_m
        )


@dataclass(frozen=True)
class GridWeather:
    """A weather source: a grid's hydrostatic delays, reduced to the antennas, over a background."""

    series: GridSeries
    orography_m: FloatArray
    """The ellipsoidal height of each node."""
    climate: WeatherSource
    """For what the grids do not hold: the temperature and humidity of the season."""
    background: WeatherSource

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        first = self.series.grids[0]
        return overlay(first.version, self._readings(sites), self.background, sites, time)

    def _readings(self, sites: Sequence[Site]) -> list[Readings]:
        lattice, epochs = self.series.grids[0].lattice, self.series.time
        lat_deg, lon_deg, altitude_m = site_columns(sites)
        (a_hydrostatic, _, zhd_m), weight = self.series.around(lat_deg[:, 0], lon_deg[:, 0])
        usual = self.climate(sites, epochs)
        excess = (
            np.sum(a_hydrostatic * weight, axis=-1) - gmf_coefficients(lat_deg, lon_deg, epochs)[0]
        )
        warming_k = WARMING_K_PER_COEFFICIENT * excess
        temperature_k = usual.temperature_k + warming_k
        layer_k = virtual_temperature_k(temperature_k, usual.vapour_hpa, usual.pressure_hpa)

        # Each node goes to the antenna's height first, since pressure is smooth only on a level.
        node, _ = lattice.corners(lat_deg, lon_deg)
        node_lat_deg = lattice.lat_deg[node // lattice.columns]
        node_lon_deg = lattice.lon_deg[node % lattice.columns]
        ground_m = self.orography_m[node] - geoid_undulation_m(node_lat_deg, node_lon_deg)
        rise_m = altitude_m[..., None] - ground_m
        ground_hpa = pressure_from_zhd_hpa(zhd_m, node_lat_deg, ground_m)
        level_hpa = pressure_aloft_hpa(
            ground_hpa, layer_k[..., None] + LAPSE_RATE_K_M * rise_m, rise_m
        )
        values = {
            "pressure_hpa": np.sum(level_hpa * weight, axis=-1),
            "temperature_k": temperature_k,
            "layer_k": layer_k,
            "tm_k": usual.tm_k + BEVIS.slope * warming_k,
        }
        if all(grid.zwd_m is not None for grid in self.series.grids):
            wet_m = np.stack([np.asarray(g.zwd_m)[node[:, 0]] for g in self.series.grids], axis=1)
            wet_m = wet_m * np.exp(-rise_m / VAPOUR_SCALE_HEIGHT_M)
            values["zwd_m"] = np.sum(np.maximum(wet_m, 1e-4) * weight, axis=-1)
        reduction_km = np.sum(np.abs(rise_m) * weight, axis=(1, 2)) / 1000
        coarseness_hpa = 0.15 * lattice.lat_step_deg
        sigma_hpa = np.hypot(
            np.hypot(MODEL_SIGMA_HPA, coarseness_hpa), REDUCTION_SIGMA_HPA_KM * reduction_km
        )
        tm_sigma_k = 0.9 * usual.tm_sigma_k.mean(axis=1)
        return [
            Readings(
                site, epochs, {k: v[i] for k, v in values.items()}, sigma_hpa[i], tm_sigma_k[i]
            )
            for i, site in enumerate(sites)
        ]


@dataclass(frozen=True)
class VmfSiteRows:
    """The rows of a site-wise product, which knows a station by its name alone."""

    version: str
    station: np.ndarray
    time: TimeArray
    values: FloatArray
    """On (7, row): both coefficients a, ZHD in m, temperature in K, vapour pressure in hPa, and
    Tm in K and the height above sea level, which only VMF1 gives."""


def join_rows(parts: Iterable[VmfSiteRows], version: str) -> VmfSiteRows | None:
    """All files of one version, if there are any."""
    if not (own := [part for part in parts if part.version == version]):
        return None
    columns = (np.hstack([getattr(p, name) for p in own]) for name in ("station", "time", "values"))
    return VmfSiteRows(version, *columns)


@dataclass(frozen=True)
class SiteWeather:
    """A weather source: a site file's values over a background."""

    rows: VmfSiteRows
    background: WeatherSource

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        readings = [found for site in sites if (found := _readings(self.rows, site))]
        return overlay(f"{self.rows.version} site", readings, self.background, sites, time)


def site_coefficients(rows: VmfSiteRows, site: Site) -> MappingCoefficients | None:
    """The mapping coefficients of a site that the files name."""
    if (own := _own_rows(rows, site)) is None:
        return None
    return MappingCoefficients(rows.version, own.time, own.values[0], own.values[1])


def _readings(rows: VmfSiteRows, site: Site) -> Readings | None:
    if (own := _own_rows(rows, site)) is None:
        return None
    _, _, zhd_m, temperature_k, vapour_hpa, tm_k, altitude_m = own.values
    rise_m = np.nan_to_num(site.altitude_m - altitude_m)
    pressure_hpa = pressure_from_zhd_hpa(zhd_m, site.lat_deg, site.altitude_m - rise_m)
    layer_k = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
    values = {
        "pressure_hpa": pressure_aloft_hpa(pressure_hpa, layer_k, rise_m),
        "temperature_k": temperature_k,
        "vapour_hpa": vapour_hpa,
        "layer_k": layer_k,
    }
    values |= {"tm_k": tm_k} if np.isfinite(tm_k).any() else {}
    return Readings(site, own.time, values, MODEL_SIGMA_HPA, MODEL_TM_SIGMA_K)


def _own_rows(rows: VmfSiteRows, site: Site) -> VmfSiteRows | None:
    named = np.flatnonzero(rows.station == site.name[:4])
    if not len(named):
        return None
    time, first = np.unique(rows.time[named], return_index=True)
    own = replace(
        rows, station=rows.station[named[first]], time=time, values=rows.values[:, named[first]]
    )
    usual = climatology([site], time)
    off_hpa = (
        pressure_from_zhd_hpa(own.values[2], site.lat_deg, site.altitude_m) - usual.pressure_hpa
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

"""TU Wien's VMF1 and VMF3 products: a weather model's delays and mapping coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.fading import FRESH, carry
from gnssmet.atmosphere.humidity import virtual_temperature_k
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.mapping import (
    MappingFunction,
    gmf_coefficients,
    vmf1_factors,
    vmf3_factors,
)
from gnssmet.atmosphere.mean_temperature import BEVIS
from gnssmet.atmosphere.overlay import Readings, overlay
from gnssmet.atmosphere.saastamoinen import pressure_of_delay_hpa
from gnssmet.atmosphere.standard import LAPSE_RATE_K_M, pressure_aloft_hpa
from gnssmet.atmosphere.weather import Weather, WeatherSource, site_columns
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.geodesy.geoid import undulation_m
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import Times

MODEL_SIGMA_HPA = 1.0
# Per km between a site and the grid's ground: what 4 K of error in that layer costs.
REDUCTION_SIGMA_HPA_KM = 1.7
# The hydrostatic coefficient grows with the height of the air's mass, and so with its warmth.
# The slope is that of surface temperature at 287 sites on 1 January 2013 (correlation 0.65).
WARMING_K_PER_COEFFICIENT = 3.5e5


@dataclass(frozen=True)
class ViennaGrid:
    """One epoch of a gridded product."""

    version: str
    """`vmf1` or `vmf3`."""
    time: np.datetime64
    lattice: Lattice
    values: np.ndarray
    """The coefficients a (for zero height) and ZHD (at the orography), on (3, node); may be NaN."""


@dataclass(frozen=True)
class GridSeries:
    """The epochs of one product, in order."""

    grids: Sequence[ViennaGrid]

    @property
    def time(self) -> TimeArray:
        """The epochs."""
        return np.array([grid.time for grid in self.grids])

    def around(self, lat_deg: Floats, lon_deg: Floats) -> tuple[FloatArray, FloatArray]:
        """Values on (3, ..., time, corner), and the corners' weights."""
        node, weight = self.grids[0].lattice.corners(lat_deg, lon_deg)
        values = np.stack([grid.values[:, node] for grid in self.grids], axis=-2)
        return values.astype(float), weight[..., None, :]

    def coefficients(self, site: Site) -> "Coefficients":
        """The mapping coefficients at a site."""
        values, weight = self.around(site.lat_deg, site.lon_deg)
        a_hydrostatic, a_wet, _ = np.sum(values * weight, axis=-1)
        return Coefficients(self.grids[0].version, self.time, a_hydrostatic, a_wet, site.height_m)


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
        ground_m = self.orography_m[node] - undulation_m(node_lat_deg, node_lon_deg)
        rise_m = altitude_m[..., None] - ground_m
        ground_hpa = pressure_of_delay_hpa(zhd_m, node_lat_deg, ground_m)
        level_hpa = pressure_aloft_hpa(
            ground_hpa, layer_k[..., None] + LAPSE_RATE_K_M * rise_m, rise_m
        )
        values = {
            "pressure_hpa": np.sum(level_hpa * weight, axis=-1),
            "temperature_k": temperature_k,
            "layer_k": layer_k,
            "tm_k": usual.tm_k + BEVIS.slope * warming_k,
        }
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
class Coefficients:
    """A site's mapping coefficients a through time; NaN where there are none."""

    version: str
    time: TimeArray
    a_hydrostatic: FloatArray
    a_wet: FloatArray
    rise_m: float = 0.0
    """Of the antenna, above the height that they are for."""


@dataclass(frozen=True)
class ViennaMapping:
    """A mapping function from a weather model's coefficients, which fades into a background."""

    coefficients: Callable[[Site], Coefficients | None]
    background: MappingFunction

    def __call__(
        self, site: Site, time: Times, elevation_deg: Floats
    ) -> tuple[FloatArray, FloatArray]:
        """Hydrostatic and wet factors."""
        known = self.coefficients(site) if np.size(time) else None
        if known is None:
            return self.background(site, time, elevation_deg)
        epochs, epoch = np.unique(time, return_inverse=True)
        a_hydrostatic, fresh = np.array(carry(known.time, known.a_hydrostatic, epochs))[:, epoch]
        a = a_hydrostatic, carry(known.time, known.a_wet, epochs)[0][epoch]
        if known.version == "vmf3":
            own = vmf3_factors(*a, site.lat_deg, site.lon_deg, time, elevation_deg, known.rise_m)
        else:
            own = vmf1_factors(*a, site.lat_deg, time, elevation_deg, known.rise_m)
        if (fresh >= FRESH).all():
            return own
        usual = np.array(self.background(site, time, elevation_deg))
        hydrostatic, wet = usual + fresh * (np.array(own) - usual)
        return hydrostatic, wet

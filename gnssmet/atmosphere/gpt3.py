"""GPT3, a climatology on a grid of 1° or 5° (Landskron and Böhm 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.gpt import seasonal_terms
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.mapping import vmf3_mapping
from gnssmet.atmosphere.weather import Weather, from_climatology, site_columns, synoptic_variability
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.geodesy.constants import STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import Times

# The seasonal quantities in the order of the grid file, with the factors that make them SI.
SCALES = {
    "pressure_hpa": 0.01,
    "temperature_k": 1.0,
    "specific_humidity": 1e-3,
    "lapse_k_m": 1e-3,
    "a_hydrostatic": 1e-3,
    "a_wet": 1e-3,
    "vapour_decrease": 1.0,
    "tm_k": 1.0,
    "hydrostatic_gradient_north_m": 1e-5,
    "hydrostatic_gradient_east_m": 1e-5,
    "wet_gradient_north_m": 1e-5,
    "wet_gradient_east_m": 1e-5,
}
GAS_CONSTANT_J_KG_K = 8.3143 / 28.965e-3  # as the model's authors have it
# GPT3 leaves Tm at the grid's orography. It falls with height as 0.72 of the usual lapse rate.
TM_LAPSE_K_M = 0.0047


@dataclass(frozen=True)
class Gpt3:
    """The model's grid; a weather source."""

    lattice: Lattice
    seasonal: np.ndarray
    """On (node, quantity of SCALES, seasonal term), in the file's units."""
    undulation_m: FloatArray
    ground_m: FloatArray
    """Above sea level."""

    def at(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats, time: Times
    ) -> dict[str, FloatArray]:
        """The published model at an ellipsoidal height, with `rise_m` above the orography."""
        node, weight = self.lattice.corners(lat_deg, lon_deg)
        terms = seasonal_terms(time)[..., None, :]
        ground = {
            name: scale * np.sum(self.seasonal[node, i] * terms, axis=-1)
            for i, (name, scale) in enumerate(SCALES.items())
        }
        rise_m = np.asarray(height_m)[..., None] - self.undulation_m[node] - self.ground_m[node]
        humidity = ground["specific_humidity"]
        layer_k = ground["temperature_k"] * (1 + 0.6077 * humidity)
        pressure_ratio = np.exp(-STANDARD_GRAVITY_M_S2 * rise_m / (GAS_CONSTANT_J_KG_K * layer_k))
        vapour_hpa = humidity * ground["pressure_hpa"] / (0.622 + 0.378 * humidity)
        aloft = ground | {
            "pressure_hpa": ground["pressure_hpa"] * pressure_ratio,
            "temperature_k": ground["temperature_k"] + ground["lapse_k_m"] * rise_m,
            "vapour_hpa": vapour_hpa * pressure_ratio ** (ground["vapour_decrease"] + 1),
            "layer_k": layer_k,
            "rise_m": rise_m,
        }
        return {name: np.sum(values * weight, axis=-1) for name, values in aloft.items()}

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        lat_deg, lon_deg, _ = site_columns(sites)
        air = self.at(lat_deg, lon_deg, np.array([[site.height_m] for site in sites]), time)
        surface = air["pressure_hpa"], air["temperature_k"], air["vapour_hpa"]
        return replace(
            from_climatology("gpt3", lat_deg, *surface),
            tm_k=air["tm_k"] - TM_LAPSE_K_M * air["rise_m"],
            tm_sigma_k=np.broadcast_to(
                2.5 + 3.5 * synoptic_variability(lat_deg), air["tm_k"].shape
            ),
            layer_k=air["layer_k"],
        )

    def mapping(
        self, site: Site, time: Times, elevation_deg: Floats
    ) -> tuple[FloatArray, FloatArray]:
        """VMF3 with the model's coefficients."""
        air = self.at(site.lat_deg, site.lon_deg, site.height_m, time)
        a = air["a_hydrostatic"], air["a_wet"]
        return vmf3_mapping(*a, site.lat_deg, site.lon_deg, time, elevation_deg, site.height_m)

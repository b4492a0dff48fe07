"""Invented antennas, ocean loading and reflectors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gnssmet.core.arrays import FloatArray, unit
from gnssmet.formats.gnss.antex import ALWAYS_VALID
from gnssmet.geodesy.antennas import Antenna, Pattern
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.simulation.random_fields import generator
from gnssmet.simulation.satellites import CONSTELLATIONS

RECEIVER_MODELS = ("SIMCHOKE        NONE", "SIMCHOKE        DOME", "SIMPATCH        NONE")
# Vertical amplitudes of M2, S2, N2, K2, K1, O1, P1, Q1, Mf, Mm and Ssa, typical far inland.
LOADING_MM = np.array([7.0, 2.3, 1.4, 0.6, 2.4, 0.9, 0.8, 0.1, 0.6, 0.4, 0.3])
REFLECTORS = 6
RANGE_OVER_PHASE = 150.0


def receiver_antenna(model: str) -> Antenna:
    """The lower frequency has the higher phase centre and the flatter pattern, as is usual."""
    random, zenith_deg = generator(0, model), np.arange(0.0, 91, 5)
    zenith, azimuth = np.radians(zenith_deg), np.radians(np.arange(0, 361, 30))[:, None]

    def pattern(up_m: float, depth_m: float) -> Pattern:
        azimuthal_m = 0.0007 * np.sin(zenith) ** 2 * np.cos(2 * azimuth + random.uniform(0, 6))
        variation_m = depth_m * (np.sin(zenith) ** 12 - np.sin(2 * zenith) ** 2) + azimuthal_m
        offset_m = random.normal([0, 0, up_m], [0.001, 0.001, 0.008])
        return Pattern(offset_m.round(5), zenith_deg, variation_m.round(5))

    both = pattern(0.08, random.uniform(0.007, 0.01)), pattern(0.11, random.uniform(0.004, 0.006))
    patterns = {b: p for c in CONSTELLATIONS.values() for b, p in zip(c.bands, both, strict=True)}
    return Antenna(model, None, *ALWAYS_VALID, "SIMULATED", partial(dict, patterns))


def satellite_antenna(name: str) -> Antenna:
    """One pattern for both frequencies."""
    random, nadir_deg = generator(0, name), np.arange(0.0, 18)
    offset_m = random.uniform([-0.4, -0.02, 0.7], [0.4, 0.02, 2.2])
    variation_m = random.uniform(0.002, 0.008) * np.cos(nadir_deg / 14 * 2 * np.pi)
    pattern = Pattern(offset_m.round(5), nadir_deg, variation_m.round(5)[None])
    patterns = dict.fromkeys(CONSTELLATIONS[name[0]].bands, pattern)
    return Antenna("SIMULATED", name, *ALWAYS_VALID, "SIMULATED", partial(dict, patterns))


def ocean_loading(site: Site) -> OceanLoading:
    """Coefficients that change slowly from place to place."""
    lat, lon = np.radians([site.lat_deg, site.lon_deg])
    wave = np.sin(6 * np.cos(lat) * np.sin(lon) + 4 * lat)
    amplitude_m = np.outer([1, 0.3, 0.1], LOADING_MM) * (1 + 0.3 * wave) / 1000
    phase_deg = generator(0, "loading").uniform(-160, 160, amplitude_m.shape) + 15 * wave
    return OceanLoading(
        site.name, amplitude_m.round(5), phase_deg.round(1), site.lat_deg, site.lon_deg
    )


@dataclass(frozen=True)
class Reflectors:
    """Specular multipath from surfaces near an antenna: the ground or roof, and some others."""

    image_enu_m: FloatArray
    """From the antenna to its mirror image in each."""
    strength_m: FloatArray

    @classmethod
    def around(cls, random: np.random.Generator) -> "Reflectors":
        """Between 0.1 and 1.5 m away."""
        direction = unit(random.normal([0, 0, -1], 0.6, (REFLECTORS, 3)))
        image_m = (
            direction * np.geomspace(0.25, 2.5, REFLECTORS)[:, None] * random.uniform(0.8, 1.2)
        )
        return cls(image_m, random.uniform(1.5e-4, 3.5e-4, REFLECTORS))

    def errors_m(
        self, towards_enu: FloatArray, wavelength_m: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Phase and code multipath, each on (frequency, ray) like the wavelengths."""
        extra_path_m = np.linalg.norm(self.image_enu_m, axis=1) - towards_enu @ self.image_enu_m.T
        angle = (2 * np.pi * extra_path_m / wavelength_m[..., None]).astype(np.float32)
        # Antennas reject reflections least when the satellite is low.
        gain = 0.9 + 5.5 * np.exp(-towards_enu[:, 2] / 0.35)
        phase_m = gain * (np.sin(angle) @ self.strength_m)
        return phase_m, RANGE_OVER_PHASE * gain * (np.cos(angle) @ self.strength_m)

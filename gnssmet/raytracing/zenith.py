"""Integrals up a column: delays, water, mean temperature and their errors."""

from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.thermodynamics import (
    K1_K_HPA,
    MOLAR_MASS_RATIO,
    saturation_vapour_pressure_hpa,
    wet_refractivity,
)
from gnssmet.atmosphere.vmf import MODEL_TM_SIGMA_K
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.heights import gravity_m_s2
from gnssmet.raytracing.profiles import (
    TYPICAL_VAPOUR_DECREASE,
    Air,
    Profiles,
    air_in_layer,
    relative_warming,
)

# Gauss-Legendre with three nodes a layer.
GAUSS_NODES = (0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]))[:, None, None]
GAUSS_WEIGHTS = (np.array([5, 8, 5]) / 18)[:, None, None]

# The worst errors of a sonde's sensors (Ghoddousi-Fard 2009, table 4.1).
PRESSURE_SIGMA_HPA, TEMPERATURE_SIGMA_K, HUMIDITY_SIGMA = 2.0, 0.5, 0.05
HUMIDITY_TOP_HPA = 100.0
"""Higher up, a sonde's humidity is noise, and is not used."""
MODEL_VAPOUR_SIGMA = 0.08  # a judgement of the relative error of an analysis's column of vapour
ALOFT_SIGMA = 0.15
"""Of the vapour above a model's top, as a share of saturation. A judgement, which fits the errors
of GFS, NAM and ERA5 fields that are cut off at 600 hPa."""
ALOFT_COOLING_K = 10.0  # vapour lies some 1.5 km above the level from which it is summed
LATENT_HEAT_K = 5420.0
"""Heat of vaporisation over the gas constant of vapour (Clausius-Clapeyron)."""
LAPSE_RATE_DEPTH_M = 7000.0  # a judgement: below the tropopause at nearly all latitudes

Columns = dict[str, FloatArray]


@dataclass(frozen=True)
class Slices:
    """Profiles at the Gauss nodes of their layers, on (node, profile, layer)."""

    profiles: Profiles
    altitude_m: FloatArray
    thickness_m: FloatArray
    air: Air
    hydrostatic_m: FloatArray
    """What each slice adds to the zenith delay."""
    wet_m: FloatArray

    @property
    def rise_m(self) -> FloatArray:
        """Height above the foot of the column."""
        return self.altitude_m - self.profiles.altitude_m[:, :1]


def total(values: FloatArray) -> FloatArray:
    """The sum over each profile's slices."""
    return np.asarray(values.sum(axis=(0, 2)))


def slice_profiles(profiles: Profiles) -> Slices:
    """The slices of whole columns."""
    below = Air(*(values[:, :-1] for values in profiles.air))
    above = Air(*(values[:, 1:] for values in profiles.air))
    depth_m = np.diff(profiles.altitude_m)
    altitude_m, thickness_m = (
        profiles.altitude_m[:, :-1] + GAUSS_NODES * depth_m,
        GAUSS_WEIGHTS * depth_m,
    )
    air = air_in_layer(below, above, GAUSS_NODES, depth_m / profiles.vapour_height_m)
    # A slice's mass comes from the fall of pressure across it, not from its temperature. Thus a
    # model's rounded heights and thinly sampled temperatures cannot add air or lose it.
    fall = np.log(below.pressure_hpa / above.pressure_hpa)
    weight_hpa = (
        air.pressure_hpa
        * (GAUSS_WEIGHTS * fall)
        * (1 + (1 - 2 * GAUSS_NODES) * relative_warming(below, above))
    )
    mass = weight_hpa / gravity_m_s2(profiles.lat_deg, altitude_m)
    hydrostatic_m = 1e-6 * K1_K_HPA * DRY_GAS_CONSTANT_J_KG_K * mass
    wet_m = 1e-6 * wet_refractivity(air.temperature_k, air.vapour_hpa) * thickness_m
    return Slices(profiles, altitude_m, thickness_m, air, hydrostatic_m, wet_m)


def zenith_columns(slices: Slices) -> Columns:
    """Delays, water and mean temperature, with the air at the foot of each column."""
    temperature_k, zwd_m = slices.air.temperature_k, total(slices.wet_m)
    vapour = slices.air.vapour_hpa / temperature_k * slices.thickness_m
    tm_k = total(vapour) / total(vapour / temperature_k)
    ipw_mm = 1000 * pwv_conversion_factor(tm_k) * zwd_m
    foot = Air(*(values[:, 0] for values in slices.profiles.air))
    # The water if the whole column had the specific humidity of its foot (Smith 1966).
    mixed_mm = 100 * MOLAR_MASS_RATIO * foot.vapour_hpa / STANDARD_GRAVITY_M_S2
    return {
        "zhd_m": total(slices.hydrostatic_m),
        "zwd_m": zwd_m,
        "ipw_mm": ipw_mm,
        "tm_k": tm_k,
        **foot._asdict(),
        "lapse_rate_k_km": _lapse_rate_k_km(slices),
        "vapour_decrease": mixed_mm / ipw_mm - 1,
    }


def _lapse_rate_k_km(slices: Slices) -> FloatArray:
    """Of the straight line that fits the lower troposphere best."""
    rise_m = slices.rise_m
    weight = slices.thickness_m * (rise_m < LAPSE_RATE_DEPTH_M)
    rise_m = rise_m - (total(weight * rise_m) / total(weight))[:, None]
    weight *= rise_m
    return -1000 * total(weight * slices.air.temperature_k) / total(weight * rise_m)


def model_sigmas(profiles: Profiles, top_hpa: float, zenith: Columns) -> Columns:
    """The errors of a weather model's columns: its own, and those of the air above its top level.

    That air may be far more humid than a dry top level suggests, so its error is a share of what
    it could hold.
    """
    top = Air(*(v[:, 0] for v in profiles.at(profiles.altitude_of_m(top_hpa)[:, None])))
    column_mm_hpa = 100 * MOLAR_MASS_RATIO / STANDARD_GRAVITY_M_S2 / (TYPICAL_VAPOUR_DECREASE + 1)
    aloft_mm = ALOFT_SIGMA * column_mm_hpa * saturation_vapour_pressure_hpa(top.temperature_k)
    share = aloft_mm / zenith["ipw_mm"] * (top_hpa > HUMIDITY_TOP_HPA)
    relative = np.hypot(MODEL_VAPOUR_SIGMA, share)
    colder_k = zenith["tm_k"] - top.temperature_k + ALOFT_COOLING_K
    return {
        "zwd_sigma_m": relative * zenith["zwd_m"],
        "ipw_sigma_mm": relative * zenith["ipw_mm"],
        "tm_sigma_k": np.hypot(MODEL_TM_SIGMA_K, np.minimum(share, 1) * colder_k),
    }


def sonde_sigmas(profiles: Profiles, zenith: Columns) -> Columns:
    """Propagate the errors of a sonde's sensors (Ghoddousi-Fard 2009, equations 4.12 to 4.21).

    Each sensor is taken to be off by the same amount all the way up. Errors that were independent
    from level to level would vanish in the sum, which those of real sondes do not.
    """
    pressure_hpa, temperature_k, vapour_hpa = profiles.air
    edges_m = np.pad(profiles.altitude_m, ((0, 0), (1, 1)), "edge")
    depth_m = (edges_m[:, 2:] - edges_m[:, :-2]) / 2 * (pressure_hpa > HUMIDITY_TOP_HPA)
    # Relative changes of e/T at each level, from the humidity and the temperature sensor.
    warmer = TEMPERATURE_SIGMA_K / temperature_k
    by_humidity = HUMIDITY_SIGMA * saturation_vapour_pressure_hpa(temperature_k) / vapour_hpa
    by_temperature = (LATENT_HEAT_K / temperature_k - 1) * warmer

    def mean(change: FloatArray, power: int) -> FloatArray:
        weight = vapour_hpa / temperature_k**power * depth_m
        return np.asarray((weight * change).sum(axis=1) / weight.sum(axis=1))

    water = np.array([mean(by_humidity, 1), mean(by_temperature, 1)])
    delay = np.array([mean(by_humidity, 2), mean(by_temperature - warmer, 2)])
    return {
        "zhd_sigma_m": zenith["zhd_m"] * PRESSURE_SIGMA_HPA / zenith["pressure_hpa"],
        "zwd_sigma_m": zenith["zwd_m"] * np.hypot(*delay),
        "ipw_sigma_mm": zenith["ipw_mm"] * np.hypot(*water),
        "tm_sigma_k": zenith["tm_k"] * np.hypot(*(water - delay)),
    }

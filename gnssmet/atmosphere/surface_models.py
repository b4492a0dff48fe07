"""Saastamoinen's zenith delays in metres."""

import numpy as np

from gnssmet.atmosphere.thermodynamics import (
    THAYER_K2_PRIME_K_HPA,
    THAYER_K3_K2_HPA,
    ZERO_CELSIUS_K,
    saturation_vapour_pressure_hpa,
)
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2


def gravity_factor(lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Gravity at the air column's centre of mass, over 9.784 m/s²."""
    return np.asarray(1 - 0.00266 * np.cos(2 * np.radians(lat_deg)) - 2.8e-7 * altitude_m)


def saastamoinen_zhd(pressure_hpa: Floats, lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Zenith hydrostatic delay in the form of Davis et al. (1985); good to under 1 mm."""
    return 0.0022768 * pressure_hpa / gravity_factor(lat_deg, altitude_m)


def saastamoinen_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """Zenith wet delay from surface values; good to about 3 cm."""
    return np.asarray(0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa)


def dry_and_wet_delay_m(
    pressure_hpa: Floats,
    temperature_k: Floats,
    vapour_hpa: Floats,
    lat_deg: Floats,
    altitude_m: Floats,
) -> tuple[FloatArray, FloatArray]:
    """The dry and wet delays as Luo et al. (2008) split them in equations 1 to 3."""
    scale = 0.002277 * (1 + 0.0026 * np.cos(2 * np.radians(lat_deg)) + 2.8e-7 * altitude_m)
    return (
        scale * (pressure_hpa - 0.155471 * vapour_hpa),
        scale * (1255 / temperature_k + 0.205471) * vapour_hpa,
    )


def pressure_from_zhd_hpa(zhd_m: Floats, lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """The pressure that causes a zenith hydrostatic delay."""
    return zhd_m / saastamoinen_zhd(1.0, lat_deg, altitude_m)


# Zenith delays in metres from the air at the antenna. Pressures are in hPa, temperatures in K.
#
# Saastamoinen's have a module of their own. docs/delay-models.md says how each was checked.


HOPFIELD_WET_HEIGHT_M = 11_000.0
BERMAN_74, BERMAN_TMOD = 0.3224, 0.3281


def lapse_rate_k_km(temperature_k: Floats) -> FloatArray:
    """The lapse rate for the models that need one, as goGPS's implementation of them has it."""
    return np.asarray(5.93 + 0.0359 * (np.asarray(temperature_k) - ZERO_CELSIUS_K))


def hopfield_zhd(pressure_hpa: Floats, temperature_k: Floats) -> FloatArray:
    """A quartic profile of refractivity (Hopfield 1969, 1972)."""
    height_m = 40_136 + 148.72 * (temperature_k - ZERO_CELSIUS_K)
    return np.asarray(1e-6 / 5 * 77.6 * pressure_hpa / temperature_k * height_m)


def hopfield_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """A quartic profile of refractivity (Hopfield 1972)."""
    return np.asarray(1e-6 / 5 * 3.73e5 * vapour_hpa / temperature_k**2 * HOPFIELD_WET_HEIGHT_M)


def askne_nordius_zwd(vapour_hpa: Floats, tm_k: Floats, vapour_decrease: Floats) -> FloatArray:
    """Vapour pressure falling as a power of pressure (Askne and Nordius 1987, equation 22)."""
    height_m_k = DRY_GAS_CONSTANT_J_KG_K / (STANDARD_GRAVITY_M_S2 * (vapour_decrease + 1))
    return np.asarray(
        1e-6 * (THAYER_K2_PRIME_K_HPA + THAYER_K3_K2_HPA / tm_k) * height_m_k * vapour_hpa
    )


def berman_70_m(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """Relative humidity constant with height (Berman 1976)."""
    a, b, c = 17.1485, 4684.1, 38.45
    column = 373 * (1 - c / temperature_k) ** 2 * vapour_hpa
    return column / (lapse_rate_k_km(temperature_k) * (b - a * c))


def berman_ratio_m(temperature_k: Floats, vapour_hpa: Floats, ratio: float) -> FloatArray:
    """Wet and dry delays in proportion to their refractivities (Berman 1976)."""
    return np.asarray(10.946 * ratio * vapour_hpa / temperature_k)


def callahan_m(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """An empirical exponential profile of vapour (Callahan 1973)."""
    return np.asarray(1035 * vapour_hpa / temperature_k**2)


def chao_m(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """An adiabatic atmosphere (Chao 1973)."""
    pascal, t = 100 * vapour_hpa, temperature_k
    return np.asarray(1.63 * pascal**1.23 / t**2 + 2.05 * lapse_rate_k_km(t) * pascal**1.46 / t**3)


def ifadis_m(pressure_hpa: Floats, temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """A global regression on traced soundings (Ifadis 1986)."""
    moist_m = (0.272e-4 + 2.771 / temperature_k) * vapour_hpa
    return np.asarray(0.00554 - 0.880e-4 * (pressure_hpa - 1000) + moist_m)


def unb98zw_m(vapour_hpa: Floats) -> FloatArray:
    """A global regression on traced soundings (Mendes and Langley 1998, equation 12)."""
    return np.asarray(0.0122 + 0.00943 * vapour_hpa)


def baby_wet_m(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """The semi-empirical model with global coefficients (Baby et al. 1988); unchecked."""
    humidity_pct = 100 * vapour_hpa / saturation_vapour_pressure_hpa(temperature_k)
    return 0.7284e-3 * humidity_pct * 10 ** (0.0236 * (temperature_k - ZERO_CELSIUS_K))

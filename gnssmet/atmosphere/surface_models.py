"""Zenith delays in metres from the pressure, temperature and humidity at the antenna.

docs/delay-models.md says how each model was checked.
"""

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.atmosphere.thermodynamics import (
    THAYER_K2_PRIME_K_HPA,
    THAYER_K3_K2_HPA,
    ZERO_CELSIUS_K,
    saturation_vapour_pressure_hpa,
)
from gnssmet.core.arrays import FloatArray, Floats, as_floats
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2

HOPFIELD_WET_HEIGHT_M = 11_000.0  # as goGPS has it; others take 12 km
BERMAN_74, BERMAN_TMOD = 0.3224, 0.3281  # Berman 1976


def saastamoinen_zhd(
    pressure_hpa: ArrayLike, lat_deg: ArrayLike, altitude_m: ArrayLike
) -> FloatArray:
    """Zenith hydrostatic delay in metres (Saastamoinen 1973; Davis et al. 1985).

    ZHD = 0.0022768 P / (1 − 0.00266 cos 2φ − 2.8·10⁻⁷ H), with the pressure P at the antenna in hPa
    and its height H above sea level in metres. It is good to under 1 mm.

    >>> round(float(saastamoinen_zhd(1000, 45, 0)), 4)
    2.2768
    """
    p, lat, altitude = as_floats(pressure_hpa, lat_deg, altitude_m)
    return 0.0022768 * p / gravity_factor(lat, altitude)


def saastamoinen_zwd(temperature_k: ArrayLike, vapour_hpa: ArrayLike) -> FloatArray:
    """Zenith wet delay in metres, from surface values (Saastamoinen 1973).

    ZWD = 0.002277 (1255/T + 0.05) e, with T in K and e in hPa. It is good to about 3 cm.

    >>> round(float(saastamoinen_zwd(288.15, 10)), 4)
    0.1003
    """
    t, e = as_floats(temperature_k, vapour_hpa)
    return 0.002277 * (1255 / t + 0.05) * e


def pressure_from_zhd_hpa(zhd_m: Floats, lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """The inverse of `saastamoinen_zhd`."""
    return zhd_m / saastamoinen_zhd(1.0, lat_deg, altitude_m)


def gravity_factor(lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Gravity at the air column's centre of mass, over 9.784 m/s²."""
    return np.asarray(1 - 0.00266 * np.cos(2 * np.radians(lat_deg)) - 2.8e-7 * altitude_m)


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


def hopfield_zhd(pressure_hpa: ArrayLike, temperature_k: ArrayLike) -> FloatArray:
    """Zenith dry delay in metres, for a quartic profile of refractivity (Hopfield 1969, 1972).

    ZHD = 10⁻⁶/5 · 77.6 (P/T) (40136 + 148.72 (T − 273.15)), with P in hPa and T in K.

    >>> round(float(hopfield_zhd(1000, 288.15)), 4)
    2.2819
    """
    p, t = as_floats(pressure_hpa, temperature_k)
    top_m = 40_136 + 148.72 * (t - ZERO_CELSIUS_K)
    return 1e-6 / 5 * 77.6 * p / t * top_m


def hopfield_zwd(temperature_k: ArrayLike, vapour_hpa: ArrayLike) -> FloatArray:
    """Zenith wet delay in metres, for a quartic profile of refractivity (Hopfield 1972).

    ZWD = 10⁻⁶/5 · 3.73·10⁵ (e/T²) · 11 km, with T in K and e in hPa.

    >>> round(float(hopfield_zwd(288.15, 10)), 4)
    0.0988
    """
    t, e = as_floats(temperature_k, vapour_hpa)
    return 1e-6 / 5 * 3.73e5 * e / t**2 * HOPFIELD_WET_HEIGHT_M


def askne_nordius_zwd(
    vapour_hpa: ArrayLike, tm_k: ArrayLike, vapour_decrease: ArrayLike
) -> FloatArray:
    """Zenith wet delay in metres, for vapour that falls as P^(λ+1) (Askne and Nordius 1987).

    ZWD = 10⁻⁶ (k₂′ + k₃/Tm) Rd e / (g₀ (λ + 1)), their equation 22, with e in hPa, Tm in K and the
    constants of Thayer (1974). The decrease factor λ is about 3.

    >>> round(float(askne_nordius_zwd(10.9621, 273.872, 2.8071)), 4)
    0.1176
    """
    e, tm, decrease = as_floats(vapour_hpa, tm_k, vapour_decrease)
    scale_height_m_k = DRY_GAS_CONSTANT_J_KG_K / (STANDARD_GRAVITY_M_S2 * (decrease + 1))
    return 1e-6 * (THAYER_K2_PRIME_K_HPA + THAYER_K3_K2_HPA / tm) * scale_height_m_k * e


def berman_70_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """Relative humidity constant with height (Berman 1976)."""
    a, b, c = 17.1485, 4684.1, 38.45
    column = 373 * (1 - c / temperature_k) ** 2 * vapour_hpa
    return column / (_lapse_rate_k_km(temperature_k) * (b - a * c))


def berman_ratio_zwd(temperature_k: Floats, vapour_hpa: Floats, ratio: float) -> FloatArray:
    """Wet and dry delays in proportion to their refractivities (Berman 1976)."""
    return np.asarray(10.946 * ratio * vapour_hpa / temperature_k)


def callahan_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """An empirical exponential profile of vapour (Callahan 1973)."""
    return np.asarray(1035 * vapour_hpa / temperature_k**2)


def chao_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """An adiabatic atmosphere (Chao 1973)."""
    pascal, t = 100 * vapour_hpa, temperature_k
    return np.asarray(1.63 * pascal**1.23 / t**2 + 2.05 * _lapse_rate_k_km(t) * pascal**1.46 / t**3)


def ifadis_zwd(pressure_hpa: Floats, temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """A global regression on traced soundings (Ifadis 1986)."""
    moist_m = (0.272e-4 + 2.771 / temperature_k) * vapour_hpa
    return np.asarray(0.00554 - 0.880e-4 * (pressure_hpa - 1000) + moist_m)


def unb98zw_zwd(vapour_hpa: Floats) -> FloatArray:
    """A global regression on traced soundings (Mendes and Langley 1998, equation 12)."""
    return np.asarray(0.0122 + 0.00943 * vapour_hpa)


def baby_zwd(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
    """The semi-empirical model with global coefficients (Baby et al. 1988); unchecked."""
    humidity_pct = 100 * vapour_hpa / saturation_vapour_pressure_hpa(temperature_k)
    return 0.7284e-3 * humidity_pct * 10 ** (0.0236 * (temperature_k - ZERO_CELSIUS_K))


def _lapse_rate_k_km(temperature_k: Floats) -> FloatArray:
    """The lapse rate for the models that need one, as goGPS's implementation of them has it."""
    return np.asarray(5.93 + 0.0359 * (np.asarray(temperature_k) - ZERO_CELSIUS_K))

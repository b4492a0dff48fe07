"""Saastamoinen's zenith delays in metres."""

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats


def gravity_factor(lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Gravity at the air column's centre of mass, over 9.784 m/s²."""
    return np.asarray(1 - 0.00266 * np.cos(2 * np.radians(lat_deg)) - 2.8e-7 * altitude_m)


def hydrostatic_delay_m(pressure_hpa: Floats, lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Zenith hydrostatic delay in the form of Davis et al. (1985); good to under 1 mm."""
    return 0.0022768 * pressure_hpa / gravity_factor(lat_deg, altitude_m)


def wet_delay_m(temperature_k: Floats, vapour_hpa: Floats) -> FloatArray:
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


def pressure_of_delay_hpa(zhd_m: Floats, lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """The pressure that causes a zenith hydrostatic delay."""
    return zhd_m / hydrostatic_delay_m(1.0, lat_deg, altitude_m)

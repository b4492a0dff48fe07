"""Tidal displacement of a station (IERS Conventions 2010, chapter 7), and the Sun and Moon."""

from dataclasses import dataclass, replace

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray, norm
from gnssmet.geodesy.frames import local_axes, rotate_about_pole
from gnssmet.geodesy.time import (
    TAI_MINUS_GPS_S,
    gps_minus_utc_s,
    modified_julian_date,
    regular_times,
)

# As in the Conventions' own routine for the solid tide.
EARTH_RADIUS_M = 6_378_136.6
SUN_TO_EARTH_MASS = 332_946.0482
MOON_TO_EARTH_MASS = 0.0123000371
TT_MINUS_GPS_S = TAI_MINUS_GPS_S + 32.184

# Tables 7.3a and 7.3b: multiples of τ, s, h, p, N′, p_s; then radial and transverse
# amplitudes in mm, each in phase and out of phase.
DIURNAL = np.array([
    [1, -2, 0, 1, 0, 0, -0.08, 0.00, -0.01, 0.01],
    [1, -1, 0, 0, -1, 0, -0.10, 0.00, 0.00, 0.00],
    [1, -1, 0, 0, 0, 0, -0.51, 0.00, -0.02, 0.03],
    [1, 0, 0, 1, 0, 0, 0.06, 0.00, 0.00, 0.00],
    [1, 1, -3, 0, 0, 1, -0.06, 0.00, 0.00, 0.00],
    [1, 1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01],
    [1, 1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0.00],
    [1, 1, 0, 0, 0, 0, 12.00, -0.78, -0.67, -0.03],
    [1, 1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0.00],
    [1, 1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0.00],
    [1, 1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0.00],
])  # fmt: skip
LONG_PERIOD = np.array([
    [0, 0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07],
    [0, 0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05],
    [0, 1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04],
    [0, 2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07],
    [0, 2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03],
])  # fmt: skip

# The columns of a BLQ file: multiples of τ, s, h, p; Schwiderski's phase in degrees; and the
# modulation by the Moon's node N, amplitude f0 + f1 cos N and phase u sin N (Pugh 1987, table 4.3).
OCEAN = np.array([
    [2, 0, 0, 0, 0, 1.000, -0.037, -2.1],  # M2
    [2, 2, -2, 0, 0, 1.000, 0.000, 0.0],  # S2
    [2, -1, 0, 1, 0, 1.000, -0.037, -2.1],  # N2
    [2, 2, 0, 0, 0, 1.024, 0.286, -17.7],  # K2
    [1, 1, 0, 0, 90, 1.006, 0.115, -8.9],  # K1
    [1, -1, 0, 0, -90, 1.009, 0.187, 10.8],  # O1
    [1, 1, -2, 0, -90, 1.000, 0.000, 0.0],  # P1
    [1, -2, 0, 1, -90, 1.009, 0.187, 10.8],  # Q1
    [0, 2, 0, 0, 0, 1.043, 0.414, -23.7],  # Mf
    [0, 1, 0, -1, 0, 1.000, -0.130, 0.0],  # Mm
    [0, 0, 2, 0, 0, 1.000, 0.000, 0.0],  # Ssa
])  # fmt: skip
# How each of those tides moves the Earth's crust about the centre of mass, in mm: Z, X and Y, each
# in phase and across. From FES2004, as the Onsala loading service prints them in its BLQ files.
GEOCENTRE_MM = np.array([
    [-1.27, -1.43, -1.37, 0.82, 1.15, 0.23],
    [-0.18, -0.57, -0.53, -0.32, -0.05, 0.28],
    [-0.32, -0.29, -0.27, 0.20, 0.26, -0.14],
    [-0.12, -0.15, -0.11, -0.01, -0.02, 0.12],
    [-1.14, 4.48, -1.85, -0.86, -0.91, -1.78],
    [-0.17, 2.97, -1.40, -0.23, -0.89, -0.65],
    [-0.36, 1.49, -0.61, -0.29, -0.29, -0.57],
    [0.03, 0.45, -0.28, -0.03, -0.22, -0.04],
    [-0.51, -0.07, -0.22, 0.41, -0.10, 0.08],
    [-0.28, 0.02, 0.05, 0.18, -0.01, 0.01],
    [-0.15, 0.00, 0.14, 0.04, -0.02, 0.00],
])  # fmt: skip
M2_PERIOD_S = 44_714.16
# Of the semidiurnal and the diurnal tides, from the 1,117 sites of the IGS's BLQ file: the RMS of
# the motion east, north and up, and the distance over which its correlation falls to 1/e.
LOADING_RMS_M = 1e-3 * np.array([[3.1, 2.3, 10.9], [1.3, 1.0, 5.3]])
LOADING_CORRELATION_KM = np.array([800.0, 5000.0])


@dataclass(frozen=True)
class OceanLoading:
    """A site's eleven constituents; the rows are up, west and south."""

    name: str
    amplitude_m: FloatArray
    phase_deg: FloatArray
    lat_deg: float = np.nan
    lon_deg: float = np.nan
    centre_of_mass: bool = False
    """Whether the motion is about the centre of mass (`CMC: YES`), as in GAMIT's lists."""


@dataclass(frozen=True)
class PolarMotion:
    """The rotation pole's coordinates."""

    mjd: FloatArray
    x_arcsec: FloatArray
    y_arcsec: FloatArray


def sun_and_moon_m(time: TimeArray) -> tuple[FloatArray, FloatArray]:
    """Earth-fixed positions at GPS times, from ERFA. UT1 is taken as UTC, an error under 14″."""
    import erfa

    # The ephemerides are slow to evaluate and smooth: tabulate them hourly.
    hourly = modified_julian_date(regular_times(time.min(), time.max(), 3600))
    terrestrial = hourly + TT_MINUS_GPS_S / 86_400
    to_equator = erfa.c2i00b(erfa.DJM0, terrestrial)
    mjd = modified_julian_date(time)
    rotation = erfa.era00(erfa.DJM0, mjd - gps_minus_utc_s(time) / 86_400)

    def earth_fixed(celestial_au: FloatArray) -> FloatArray:
        table = np.einsum("tij,tj->it", to_equator, celestial_au) * erfa.DAU
        return rotate_about_pole(
            np.stack([np.interp(mjd, hourly, c) for c in table], -1), -rotation
        )

    sun = -erfa.epv00(erfa.DJM0, terrestrial)[0]["p"]
    return earth_fixed(sun), earth_fixed(erfa.moon98(erfa.DJM0, terrestrial)["p"])


def solid_tide_m(
    station_m: FloatArray, time: TimeArray, sun_m: FloatArray, moon_m: FloatArray
) -> FloatArray:
    """Earth-fixed displacement by the solid tide, its permanent part included."""
    lat, lon = _spherical(station_m)
    axes = local_axes(np.degrees(lat), np.degrees(lon))
    local = _frequency_dependence_m(lat, lon, doodson_arguments_rad(time))
    for body_m, mass in ((sun_m, SUN_TO_EARTH_MASS), (moon_m, MOON_TO_EARTH_MASS)):
        distance_m = norm(body_m)[:, None]
        scale_m = mass * EARTH_RADIUS_M**4 / distance_m**3
        direction = body_m @ axes.T / distance_m
        local += scale_m * _in_phase(lat, direction, EARTH_RADIUS_M / distance_m)
        local += scale_m * _anelastic_and_latitude_terms(lat, lon, body_m)
    return local @ axes


def ocean_loading_enu_m(loading: OceanLoading, time: TimeArray) -> FloatArray:
    """Displacement east, north and up by the eleven main tides (equation 7.16)."""
    doodson = doodson_arguments_rad(time)
    node = -doodson[:, 4:5]
    argument = doodson[:, :4] @ OCEAN[:, :4].T + np.radians(
        OCEAN[:, 4] + OCEAN[:, 7] * np.sin(node)
    )
    waves = (OCEAN[:, 5] + OCEAN[:, 6] * np.cos(node)) * np.exp(1j * argument)
    response = loading.amplitude_m * np.exp(-1j * np.radians(loading.phase_deg))
    up, west, south = (response @ waves.T).real
    return np.stack([-west, -south, up], axis=-1)


def in_crust_fixed_frame(loading: OceanLoading, lat_deg: float, lon_deg: float) -> OceanLoading:
    """The coefficients without the geocentre's motion, since orbit files are crust-fixed."""
    if not loading.centre_of_mass:
        return loading
    geocentre_m = 1e-3 * (GEOCENTRE_MM[:, [2, 4, 0]] - 1j * GEOCENTRE_MM[:, [3, 5, 1]]).T
    east, north, up = local_axes(lat_deg, lon_deg) @ geocentre_m
    response = loading.amplitude_m * np.exp(-1j * np.radians(loading.phase_deg))
    response -= np.array([up, -east, -north])
    return replace(
        loading,
        amplitude_m=np.abs(response),
        phase_deg=-np.degrees(np.angle(response)),
        centre_of_mass=False,
    )


def pole_tide_enu_m(
    pole: PolarMotion, lat_deg: float, lon_deg: float, time: TimeArray
) -> FloatArray:
    """Displacement east, north and up (equation 7.26), about the secular pole adopted in 2018."""
    mjd = modified_julian_date(time)
    years = (mjd - 51_544.5) / 365.25
    m1 = np.interp(mjd, pole.mjd, pole.x_arcsec) - (0.0550 + 0.001677 * years)
    m2 = (0.3205 + 0.003460 * years) - np.interp(mjd, pole.mjd, pole.y_arcsec)
    colat, lon = np.radians(90 - lat_deg), np.radians(lon_deg)
    along = m1 * np.cos(lon) + m2 * np.sin(lon)
    east = 9 * np.cos(colat) * (m1 * np.sin(lon) - m2 * np.cos(lon))
    north, up = 9 * np.cos(2 * colat) * along, -33 * np.sin(2 * colat) * along
    return np.asarray(1e-3 * np.stack([east, north, up], axis=-1))


def doodson_arguments_rad(time: TimeArray) -> FloatArray:
    """τ, s, h, p, N′ and p_s along the last axis."""
    mjd_utc = modified_julian_date(time) - gps_minus_utc_s(time) / 86_400
    centuries = (mjd_utc[:, None] - 51_544.5) / 36_525
    at_2000 = np.array([218.31665, 280.46646, 83.35324, 234.95544, 282.93735])
    rates = np.array([481_267.88134, 36_000.76983, 4_069.01364, 1_934.13626, 1.71946])
    slow = at_2000 + rates * centuries
    return np.asarray(
        np.radians(np.column_stack([360 * (mjd_utc % 1) + slow[:, 1] - slow[:, 0], slow]))
    )


def _spherical(xyz: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.arcsin(xyz[..., 2] / norm(xyz)), np.arctan2(xyz[..., 1], xyz[..., 0])


def _in_phase(lat: FloatArray, direction_enu: FloatArray, parallax: FloatArray) -> FloatArray:
    """Degrees 2 and 3: equations 7.2, 7.5 and 7.6."""
    legendre = 1.5 * np.sin(lat) ** 2 - 0.5
    love, shida = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre
    cos = direction_enu[:, 2:]
    up = love * (1.5 * cos**2 - 0.5) + parallax * 0.292 * (2.5 * cos**3 - 1.5 * cos)
    sideways = 3 * shida * cos + parallax * 0.015 * (7.5 * cos**2 - 1.5)
    return np.hstack([sideways * direction_enu[:, :2], up])


def _anelastic_and_latitude_terms(
    lat: FloatArray, lon: FloatArray, body_m: FloatArray
) -> FloatArray:
    """Equations 7.8 to 7.11, east, north and up."""
    declination, body_lon = _spherical(body_m)
    sin, cos, sin2, cos2 = np.sin(lat), np.cos(lat), np.sin(2 * lat), np.cos(2 * lat)
    diurnal = np.sin(2 * declination) * np.exp(1j * (lon - body_lon))
    semi = np.cos(declination) ** 2 * np.exp(2j * (lon - body_lon))
    shida_out = -0.0007
    east = -1.5 * shida_out * (sin * diurnal.real + cos * semi.real)
    east += 1.5 * sin * (0.0012 * cos2 * diurnal.imag - 0.0024 * sin * cos * semi.imag)
    north = shida_out * (-1.5 * cos2 * diurnal.imag + 0.75 * sin2 * semi.imag)
    north -= 1.5 * sin * (0.0012 * sin * diurnal.real + 0.0024 * cos * semi.real)
    up = 0.75 * (0.0025 * sin2 * diurnal.imag + 0.0022 * cos**2 * semi.imag)
    return np.stack([east, north, up], axis=-1)


def _frequency_dependence_m(lat: FloatArray, lon: FloatArray, doodson: FloatArray) -> FloatArray:
    """Equations 7.12 and 7.13, east, north and up."""
    wave = np.exp(1j * (doodson @ DIURNAL[:, :6].T + lon))
    radial = wave @ (DIURNAL[:, 6] + 1j * DIURNAL[:, 7])
    transverse = wave @ (DIURNAL[:, 8] + 1j * DIURNAL[:, 9])
    east = transverse.real * np.sin(lat)
    north = transverse.imag * np.cos(2 * lat)
    up = radial.imag * np.sin(2 * lat)
    wave = np.exp(1j * doodson @ LONG_PERIOD[:, :6].T)
    up += (wave @ (LONG_PERIOD[:, 6] - 1j * LONG_PERIOD[:, 7])).real * (
        1.5 * np.sin(lat) ** 2 - 0.5
    )
    north += (wave @ (LONG_PERIOD[:, 8] - 1j * LONG_PERIOD[:, 9])).real * np.sin(2 * lat)
    return np.asarray(1e-3 * np.stack([east, north, up], axis=-1))

"""The observation model: observed minus computed (O − C) ionosphere-free phases of one station."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.core.arrays import FloatArray, IntArray, distinct, dot, group_median, norm, unit
from gnssmet.estimation.paths import Measurements, Paths
from gnssmet.estimation.preprocessing import TIME_TAG_TOLERANCE, Station, receiver_clock_m
from gnssmet.estimation.products import NADIR_DEG, NADIR_STEP_DEG, Products, SatelliteStates
from gnssmet.estimation.signals import FREQUENCY_HZ, PAIR_HZ, PAIRS, ionosphere_free
from gnssmet.geodesy.antennas import Pattern
from gnssmet.geodesy.attitude import wind_up_cycles
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import (
    distance_km,
    geodetic_to_ecef,
    local_axes,
    look_angles,
)
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import (
    LOADING_CORRELATION_KM,
    OCEAN,
    OceanLoading,
    in_crust_fixed_frame,
    ocean_loading_enu_m,
    pole_tide_enu_m,
    solid_tide_m,
)
from gnssmet.geodesy.time import regular_times

# An epoch whose median code residual is larger has no reliable receiver clock (judgement).
MAX_CODE_RESIDUAL_M = 100.0
# The ocean-loading service itself treats sites this close as one.
MAX_LOADING_DISTANCE_KM = 10.0
# λ₁ − λ₂ of each pair: what one cycle of wind-up adds to the geometry-free phase.
WAVELENGTH_DIFFERENCE_M = SPEED_OF_LIGHT_M_S * (1 / PAIR_HZ[:, 0] - 1 / PAIR_HZ[:, 1])


def model_station(
    station: Station,
    states: SatelliteStates,
    products: Products,
    mapping: MappingFunction,
    zenith_m: tuple[FloatArray, float],
) -> Paths:
    """The station's misclosures, given a priori ZHD (at each epoch) and ZWD, in metres.

    computed = ρ + c (δt_r − δt_s) + Shapiro + m_h ZHD + m_w ZWD + antennas + wind-up + ambiguity,
    where the geometric range ρ is from the tidally displaced station (IERS Conventions 2010).
    """
    site, rows = station.site, station.measurements
    clock_m = receiver_clock_m(rows, states, station.position_m)
    reception_offset_s = rows.tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S
    moved_m = station.position_m + _tidal_displacement_m(site, states, products).take(rows.epoch, 0)
    line_of_sight_m = states.line_of_sight_m(
        rows.epoch, rows.satellite, moved_m, reception_offset_s
    )
    direction, axes = unit(line_of_sight_m), local_axes(site.lat_deg, site.lon_deg)
    direction_enu = (axes @ direction.T).T
    ray = states.ray(rows.epoch, rows.satellite)
    body_axes = states.body_axes.reshape(-1, 3, 3).take(ray, axis=0)
    azimuth_deg, elevation_deg = look_angles(direction_enu)
    hydrostatic_factor, wet_factor = mapping(site, states.time[rows.epoch], elevation_deg)

    starts = np.array([setup.start for setup in station.setups])
    tags = states.time[rows.epoch] + TIME_TAG_TOLERANCE
    setup = np.maximum(np.searchsorted(starts, tags, side="right") - 1, 0)
    antenna_m = np.zeros((2, len(rows)))
    for index, patterns in enumerate(station.patterns):
        now = setup == index if len(station.patterns) > 1 else slice(None)
        antenna_m[:, now] = _receiver_antenna_m(
            patterns, rows.pair[now], direction_enu[now], azimuth_deg[now], elevation_deg[now]
        )
    wind_up = _unwrapped_wind_up_cycles(rows.arc, body_axes, axes, direction_enu)
    computed_m = (
        norm(line_of_sight_m)
        + clock_m
        - states.clock_m.take(ray)
        + _shapiro_delay_m(moved_m, line_of_sight_m)
        + hydrostatic_factor * zenith_m[0][rows.epoch]
        + wet_factor * zenith_m[1]
        + _satellite_pcv_m(rows, states, -dot(body_axes[:, 2], direction))
        + antenna_m[0]
    )
    phase_m = rows.phase_m - wind_up * rows.narrow_lane_m
    arc = np.cumsum((np.diff(rows.arc, prepend=-1) != 0) | (np.diff(setup, prepend=-1) != 0)) - 1
    ambiguity_m = group_median(arc, phase_m - rows.pseudorange_m)[arc]
    paths = Paths(
        station=np.zeros(len(rows), np.int64),
        setup=setup,
        epoch=rows.epoch,
        satellite=rows.satellite,
        arc=arc,
        pair=rows.pair,
        code_kind=rows.code_kind,
        direction=direction,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        sin_elevation=direction_enu[:, 2],
        wet_factor=wet_factor,
        misclosure_m=phase_m - computed_m - ambiguity_m,
        ambiguity_m=ambiguity_m,
        geometry_free_m=rows.geometry_free_m
        - antenna_m[1]
        - wind_up * WAVELENGTH_DIFFERENCE_M[rows.pair],
        wide_lane_cycles=rows.wide_lane_cycles,
    )
    code_residual_m = np.abs(rows.pseudorange_m - computed_m)
    return paths.take(group_median(rows.epoch, code_residual_m)[rows.epoch] < MAX_CODE_RESIDUAL_M)


def ocean_loading_for(site: Site, known: Sequence[OceanLoading]) -> OceanLoading | None:
    """The site's own coefficients: those of an entry that is near enough."""
    nearest, apart_km = _nearest_loading(site, known)
    return nearest if apart_km <= MAX_LOADING_DISTANCE_KM else None


def predicted_loading(
    site: Site, known: Sequence[OceanLoading]
) -> tuple[OceanLoading | None, FloatArray]:
    """The expected coefficients, and the share of the usual motion that they leave unknown.

    An entry that is not the site's own is scaled by its correlation ρ with the site, which leaves
    √(1 − ρ²) (simple kriging). The shares are of the semidiurnal and the diurnal tides.
    """
    nearest, apart_km = _nearest_loading(site, known)
    if nearest is None:
        return None, np.ones(2)
    correlation = np.exp(-apart_km / LOADING_CORRELATION_KM * (apart_km > MAX_LOADING_DISTANCE_KM))
    nearest = in_crust_fixed_frame(nearest, site.lat_deg, site.lon_deg)
    scale = np.where(OCEAN[:, 0] == 2, *correlation)
    return replace(nearest, amplitude_m=scale * nearest.amplitude_m), np.sqrt(1 - correlation**2)


def _nearest_loading(
    site: Site, known: Sequence[OceanLoading]
) -> tuple[OceanLoading | None, float]:
    """The nearest entry and its distance in km. One without a position is matched by name."""
    if not known:
        return None, np.inf
    lat_deg, lon_deg = np.array([(s.lat_deg, s.lon_deg) for s in known]).T
    apart_km = distance_km(site.lat_deg, site.lon_deg, lat_deg, lon_deg)
    for index in np.flatnonzero(np.isnan(apart_km)).tolist():
        apart_km[index] = 0 if known[index].name[:4] == site.name[:4] else np.inf
    nearest = int(np.argmin(apart_km))
    return known[nearest] if np.isfinite(apart_km[nearest]) else None, float(apart_km[nearest])


def _tidal_displacement_m(site: Site, states: SatelliteStates, products: Products) -> FloatArray:
    """Solid Earth tide, ocean loading and pole tide at each epoch, Earth-fixed."""
    # Tides are smooth: over five minutes a straight line is good to 0.1 mm.
    every_5_min = regular_times(states.time[0], states.time[-1], 300)[:-1]
    knots = np.unique(np.r_[np.searchsorted(states.time, every_5_min), len(states.time) - 1])
    time = states.time[knots]
    local_m = np.zeros((len(time), 3))
    if loading := predicted_loading(site, products.ocean_loading)[0]:
        local_m += ocean_loading_enu_m(loading, time)
    if products.polar_motion:
        local_m += pole_tide_enu_m(products.polar_motion, site.lat_deg, site.lon_deg, time)
    xyz_m = geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m)
    moved_m = solid_tide_m(xyz_m, time, states.sun_m[knots], states.moon_m[knots])
    moved_m += local_m @ local_axes(site.lat_deg, site.lon_deg)
    return np.column_stack(
        [np.interp(np.arange(len(states.time)), knots, axis) for axis in moved_m.T]
    )


def _shapiro_delay_m(station_m: FloatArray, line_of_sight_m: FloatArray) -> FloatArray:
    """Shapiro's delay (IERS Conventions 2010, equation 11.17)."""
    radii_m, distance_m = norm(station_m) + norm(station_m + line_of_sight_m), norm(line_of_sight_m)
    ratio = (radii_m + distance_m) / (radii_m - distance_m)
    return np.asarray(2 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2 * np.log(ratio))


def _satellite_pcv_m(
    rows: Measurements, states: SatelliteStates, cos_nadir: FloatArray
) -> FloatArray:
    """The satellite antenna's phase-centre variation at the nadir angle."""
    step = np.rint(np.degrees(np.arccos(np.minimum(cos_nadir, 1))) / NADIR_STEP_DEG).astype(int)
    return np.asarray(states.pcv_m[rows.satellite, np.minimum(step, len(NADIR_DEG) - 1)])


def _unwrapped_wind_up_cycles(
    arc: IntArray, body_axes: FloatArray, axes: FloatArray, direction_enu: FloatArray
) -> FloatArray:
    """Phase wind-up (Wu et al. 1993), without jumps of a whole cycle within an arc."""
    x_enu, y_enu = ((axes @ body_axes[:, axis].T).T for axis in (0, 1))
    cycles = wind_up_cycles(direction_enu, x_enu, y_enu)
    turns = np.cumsum(np.rint(np.diff(cycles, prepend=cycles[:1])))
    return np.asarray(cycles - (turns - turns[np.searchsorted(arc, arc)]))


def _receiver_antenna_m(
    patterns: Mapping[str, Pattern],
    pair: IntArray,
    direction_enu: FloatArray,
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The receiver's phase-centre offset and variation: ionosphere-free, and geometry-free."""
    combined_m, difference_m = np.zeros((2, len(pair)))
    for index in distinct(pair) if patterns else ():
        rows, (first, second) = pair == index, PAIRS[index]
        both = np.array(
            [
                pattern.variation_at(90 - elevation_deg[rows], azimuth_deg[rows])
                - direction_enu[rows] @ pattern.offset_m[[1, 0, 2]]
                for pattern in (_nearest_band(patterns, first), _nearest_band(patterns, second))
            ]
        )
        combined_m[rows] = ionosphere_free(PAIR_HZ[index], both)
        difference_m[rows] = both[0] - both[1]
    return combined_m, difference_m


def _nearest_band(patterns: Mapping[str, Pattern], band: str) -> Pattern:
    """Older calibrations cover GPS only, and the nearest frequency stands in."""
    if band in patterns:
        return patterns[band]
    return patterns[min(patterns, key=lambda b: abs(FREQUENCY_HZ.get(b, 0) - FREQUENCY_HZ[band]))]

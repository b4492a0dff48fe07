"""The observation model: from one station's records to its observed less computed phases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.core.arrays import FloatArray, IntArray, dot, group_median, norm, unit
from gnssmet.core.errors import InputError
from gnssmet.core.observations import AntennaSetup, Observations
from gnssmet.estimation.paths import Measurements, Paths
from gnssmet.estimation.preprocessing import (
    TIME_TAG_TOLERANCE,
    range_position_m,
    receiver_clock_m,
    sample,
)
from gnssmet.estimation.products import NADIR_DEG, NADIR_STEP_DEG, Products, SatelliteStates
from gnssmet.estimation.signals import FREQUENCY_HZ, PAIRS, ionosphere_free
from gnssmet.geodesy.antennas import Pattern, receiver_antenna
from gnssmet.geodesy.attitude import wind_up_cycles
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import (
    distance_km,
    ecef_to_geodetic,
    geodetic_to_ecef,
    local_axes,
    look_angles,
)
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import OceanLoading, ocean_loading_enu_m, pole_tide_enu_m, solid_tide_m
from gnssmet.geodesy.time import regular_times

# An epoch's clock is unsafe when its ranges disagree by this much.
GROSS_RANGE_M = 100.0
WAVELENGTH_DIFFERENCE_M = np.array(
    [SPEED_OF_LIGHT_M_S * (1 / FREQUENCY_HZ[a] - 1 / FREQUENCY_HZ[b]) for a, b in PAIRS]
)


@dataclass(frozen=True)
class Station:
    """A station ready to be modelled."""

    site: Site
    position_m: FloatArray
    """The antenna's approximate position, about which the model is linear."""
    setups: tuple[AntennaSetup, ...]
    patterns: tuple[Mapping[str, Pattern], ...]
    """For each setup; empty where the antenna has no calibration."""
    measurements: Measurements


def prepare_station(
    observations: Observations, sky: SatelliteStates, products: Products, cutoff_deg: float
) -> Station:
    """Screen, thin and locate. Raises InputError, with the reason, for an unusable station."""
    rows = sample(observations, sky, products.glonass_channels)
    position_m = range_position_m(rows, sky)
    lat_deg, lon_deg, height_m = map(float, ecef_to_geodetic(position_m))
    up = local_axes(lat_deg, lon_deg)[2]
    sin_elevation = dot(unit(sky.position_m[rows.epoch, rows.satellite] - position_m), up)
    rows = rows.take(sin_elevation >= np.sin(np.radians(cutoff_deg + 0.002)))
    if not len(rows):
        raise InputError("it sees no satellite above the cut-off")
    antennas = [receiver_antenna(products.antennas, setup.antenna) for setup in observations.setups]
    return Station(
        site=Site.at(observations.station, lat_deg, lon_deg, height_m),
        position_m=position_m,
        setups=observations.setups,
        patterns=tuple(antenna.patterns() if antenna else {} for antenna in antennas),
        measurements=rows,
    )


def model_station(
    station: Station,
    sky: SatelliteStates,
    products: Products,
    mapping: MappingFunction,
    zenith_m: tuple[FloatArray, float],
) -> Paths:
    """The station's misclosures, given a priori hydrostatic (at each epoch) and wet delays."""
    site, rows = station.site, station.measurements
    clock_m = receiver_clock_m(rows, sky, station.position_m)
    late_s = rows.tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S
    moved_m = station.position_m + displacement_m(site, sky, products)[rows.epoch]
    sight_m = sky.sight_m(rows.epoch, rows.satellite, moved_m, late_s)
    direction, axes = unit(sight_m), local_axes(site.lat_deg, site.lon_deg)
    towards_enu = direction @ axes.T
    azimuth_deg, elevation_deg = look_angles(towards_enu)
    hydrostatic_factor, wet_factor = mapping(site, sky.time[rows.epoch], elevation_deg)

    starts = np.array([setup.start for setup in station.setups])
    tags = sky.time[rows.epoch] + TIME_TAG_TOLERANCE
    setup = np.maximum(np.searchsorted(starts, tags, side="right") - 1, 0)
    antenna_m = np.zeros((2, len(rows)))
    for index, patterns in enumerate(station.patterns):
        now = setup == index
        antenna_m[:, now] = receiver_antenna_m(
            patterns, rows.pair[now], towards_enu[now], azimuth_deg[now], elevation_deg[now]
        )
    wind_up = continuous_wind_up_cycles(rows, sky, axes, towards_enu)
    computed_m = (
        norm(sight_m)
        + clock_m
        - sky.clock_m[rows.epoch, rows.satellite]
        + gravitational_delay_m(moved_m, sight_m)
        + hydrostatic_factor * zenith_m[0][rows.epoch]
        + wet_factor * zenith_m[1]
        + satellite_variation_m(rows, sky, direction)
        + antenna_m[0]
    )
    phase_m = rows.phase_m - wind_up * rows.narrow_lane_m
    arc = np.cumsum((np.diff(rows.arc, prepend=-1) != 0) | (np.diff(setup, prepend=-1) != 0)) - 1
    ambiguity_m = group_median(arc, phase_m - rows.range_m)[arc]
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
        wet_factor=wet_factor,
        misclosure_m=phase_m - computed_m - ambiguity_m,
        ambiguity_m=ambiguity_m,
        geometry_free_m=rows.geometry_free_m
        - antenna_m[1]
        - wind_up * WAVELENGTH_DIFFERENCE_M[rows.pair],
        wide_lane_cycles=rows.wide_lane_cycles,
    )
    misfit_m = np.abs(rows.range_m - computed_m)
    return paths.take(group_median(rows.epoch, misfit_m)[rows.epoch] < GROSS_RANGE_M)


def join_stations(parts: Sequence[Paths]) -> Paths:
    """One table, with the stations numbered in order."""
    return Paths.stack([replace(part, station=part.station + i) for i, part in enumerate(parts)])


# The loading service itself treats sites this close as one.
SAME_LOADING_KM = 10.0


def ocean_loading_for(site: Site, known: Sequence[OceanLoading]) -> OceanLoading | None:
    """The nearest coefficients, if near enough; by name where the file gives no positions."""
    if not known:
        return None
    lat_deg, lon_deg = np.array([(s.lat_deg, s.lon_deg) for s in known]).T
    apart_km = distance_km(site.lat_deg, site.lon_deg, lat_deg, lon_deg)
    named = np.array([other.name[:4] == site.name[:4] for other in known])
    apart_km = np.where(np.isnan(apart_km), np.where(named, 0, np.inf), apart_km)
    nearest = int(np.argmin(apart_km))
    return known[nearest] if apart_km[nearest] <= SAME_LOADING_KM else None


def displacement_m(site: Site, sky: SatelliteStates, products: Products) -> FloatArray:
    """The station's Earth-fixed tidal motion at each epoch."""
    # Tides are smooth: over five minutes a straight line is good to 0.1 mm.
    some = np.unique(
        np.r_[
            np.searchsorted(sky.time, regular_times(sky.time[0], sky.time[-1], 300)[:-1]),
            len(sky.time) - 1,
        ]
    )
    time = sky.time[some]
    local_m = np.zeros((len(time), 3))
    if loading := ocean_loading_for(site, products.ocean_loading):
        local_m += ocean_loading_enu_m(loading, time)
    if products.polar_motion:
        local_m += pole_tide_enu_m(products.polar_motion, site.lat_deg, site.lon_deg, time)
    xyz_m = geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m)
    moved_m = solid_tide_m(xyz_m, time, sky.sun_m[some], sky.moon_m[some])
    moved_m += local_m @ local_axes(site.lat_deg, site.lon_deg)
    return np.column_stack([np.interp(np.arange(len(sky.time)), some, axis) for axis in moved_m.T])


def gravitational_delay_m(station_m: FloatArray, sight_m: FloatArray) -> FloatArray:
    """Shapiro's delay (IERS Conventions 2010, equation 11.17)."""
    radii_m, distance_m = norm(station_m) + norm(station_m + sight_m), norm(sight_m)
    ratio = (radii_m + distance_m) / (radii_m - distance_m)
    return np.asarray(2 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2 * np.log(ratio))


def satellite_variation_m(
    rows: Measurements, sky: SatelliteStates, direction: FloatArray
) -> FloatArray:
    """The sending antenna's pattern at the nadir angle."""
    cos_nadir = -dot(sky.body_axes[rows.epoch, rows.satellite, 2], direction)
    step = np.rint(np.degrees(np.arccos(np.minimum(cos_nadir, 1))) / NADIR_STEP_DEG).astype(int)
    return np.asarray(sky.variation_m[rows.satellite, np.minimum(step, len(NADIR_DEG) - 1)])


def continuous_wind_up_cycles(
    rows: Measurements, sky: SatelliteStates, axes: FloatArray, towards_enu: FloatArray
) -> FloatArray:
    """Wind-up without the jumps of a whole cycle within an arc."""
    x_enu, y_enu = (sky.body_axes[rows.epoch, rows.satellite, axis] @ axes.T for axis in (0, 1))
    cycles = wind_up_cycles(towards_enu, x_enu, y_enu)
    turns = np.cumsum(np.rint(np.diff(cycles, prepend=cycles[:1])))
    return np.asarray(cycles - (turns - turns[np.searchsorted(rows.arc, rows.arc)]))


def receiver_antenna_m(
    patterns: Mapping[str, Pattern],
    pair: IntArray,
    towards_enu: FloatArray,
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Offset and pattern of the receiving antenna: ionosphere-free, and first less second."""
    combined_m, difference_m = np.zeros((2, len(pair)))
    for index in np.unique(pair) if patterns else ():
        rows, (first, second) = pair == index, PAIRS[index]
        both = np.array(
            [
                pattern.variation_at(90 - elevation_deg[rows], azimuth_deg[rows])
                - towards_enu[rows] @ pattern.offset_m[[1, 0, 2]]
                for pattern in (_nearest_band(patterns, first), _nearest_band(patterns, second))
            ]
        )
        combined_m[rows] = ionosphere_free((FREQUENCY_HZ[first], FREQUENCY_HZ[second]), both)
        difference_m[rows] = both[0] - both[1]
    return combined_m, difference_m


def _nearest_band(patterns: Mapping[str, Pattern], band: str) -> Pattern:
    """Older calibrations cover GPS only, and the nearest frequency stands in."""
    if band in patterns:
        return patterns[band]
    return patterns[min(patterns, key=lambda b: abs(FREQUENCY_HZ.get(b, 0) - FREQUENCY_HZ[band]))]

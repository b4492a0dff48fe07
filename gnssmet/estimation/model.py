"""The observation model: from one station's records to its observed less computed phases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.core.arrays import FloatArray, dot, group_median, norm, unit
from gnssmet.core.errors import InputError
from gnssmet.core.observations import Observations, Setup
from gnssmet.estimation import corrections
from gnssmet.estimation.paths import Measurements, Paths
from gnssmet.estimation.positioning import range_position_m, receiver_clock_m
from gnssmet.estimation.products import Products
from gnssmet.estimation.sampling import TAG_SLACK, sample
from gnssmet.estimation.signals import FREQUENCY_HZ, PAIRS
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.antennas import Pattern, receiver_antenna
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import local_axes, look_angles, to_geodetic
from gnssmet.geodesy.site import Site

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
    setups: tuple[Setup, ...]
    patterns: tuple[Mapping[str, Pattern], ...]
    """For each setup; empty where the antenna has no calibration."""
    measurements: Measurements


def prepare_station(
    observations: Observations, sky: Sky, products: Products, cutoff_deg: float
) -> Station:
    """Screen, thin and locate. Raises InputError, with the reason, for an unusable station."""
    rows = sample(observations, sky, products.glonass_channels)
    position_m = range_position_m(rows, sky)
    lat_deg, lon_deg, height_m = map(float, to_geodetic(position_m))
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
    sky: Sky,
    products: Products,
    mapping: MappingFunction,
    zenith_m: tuple[FloatArray, float],
) -> Paths:
    """The station's misclosures, given a priori hydrostatic (at each epoch) and wet delays."""
    site, rows = station.site, station.measurements
    clock_m = receiver_clock_m(rows, sky, station.position_m)
    late_s = rows.tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S
    moved_m = station.position_m + corrections.displacement_m(site, sky, products)[rows.epoch]
    sight_m = sky.sight_m(rows.epoch, rows.satellite, moved_m, late_s)
    direction, axes = unit(sight_m), local_axes(site.lat_deg, site.lon_deg)
    towards_enu = direction @ axes.T
    azimuth_deg, elevation_deg = look_angles(towards_enu)
    hydrostatic_factor, wet_factor = mapping(site, sky.time[rows.epoch], elevation_deg)

    starts = np.array([setup.start for setup in station.setups])
    tags = sky.time[rows.epoch] + TAG_SLACK
    setup = np.maximum(np.searchsorted(starts, tags, side="right") - 1, 0)
    antenna_m = np.zeros((2, len(rows)))
    for index, patterns in enumerate(station.patterns):
        now = setup == index
        antenna_m[:, now] = corrections.receiver_antenna_m(
            patterns, rows.pair[now], towards_enu[now], azimuth_deg[now], elevation_deg[now]
        )
    wind_up = corrections.continuous_wind_up_cycles(rows, sky, axes, towards_enu)
    computed_m = (
        norm(sight_m)
        + clock_m
        - sky.clock_m[rows.epoch, rows.satellite]
        + corrections.gravitational_delay_m(moved_m, sight_m)
        + hydrostatic_factor * zenith_m[0][rows.epoch]
        + wet_factor * zenith_m[1]
        + corrections.satellite_variation_m(rows, sky, direction)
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

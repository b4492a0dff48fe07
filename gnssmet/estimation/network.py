"""From observations to a solution: the stages of the estimation in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.arrays import FloatArray, TimeArray, distinct, norm
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed, track, warn
from gnssmet.core.observations import Observations
from gnssmet.core.solution import Solution
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.adjustment import Problem
from gnssmet.estimation.caveats import warn_of_limits
from gnssmet.estimation.clusters import adjust_in_clusters
from gnssmet.estimation.observation_model import model_station, ocean_loading_for, predicted_loading
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.preprocessing import TIME_TAG_TOLERANCE, Station, prepare_stations
from gnssmet.estimation.products import Products, SatelliteStates, satellite_states
from gnssmet.estimation.results import SolvedStation, StationResult, solution_tables
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.orbits import clocks_at
from gnssmet.geodesy.time import SECOND, format_time, regular_times, seconds_since

# Of the zenith series that is written, and of the nodes of gradients and orbit errors.
SERIES_STEP_S, GRADIENT_STEP_S, ORBIT_STEP_S = 900, 3600, 3600
# Clock products are tabulated this often, or at a divisor of the second.
CLOCK_STEP_S, DENSE_CLOCK_STEP_S = 900, 300
# Errors of an antenna's ionosphere-free pattern on its monument (judgement).
CALIBRATED_PCV_SIGMA_M, UNCALIBRATED_PCV_SIGMA_M = 0.0015, 0.010
# Between the sigmas of final and of predicted orbits. Above it, orbit errors are estimated.
MAX_FIXED_ORBIT_SIGMA_M = 0.03
# Ten times the error of code positioning: known coordinates further off are of another place.
MAX_COORDINATE_OFFSET_M = 10.0
# Predicted clocks come at the price of loosening their good orbits. Across less than this they
# still give the common delay better than double differences do (judgement).
SMALL_NETWORK_M = 200e3
# Far above any error of an a priori zenith delay: it only keeps the normal matrix regular.
FREE_LEVEL_SIGMA_M = 1.0


def estimate(
    observations: Sequence[Observations],
    products: Products,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: EstimationSettings,
) -> Solution:
    """Coordinates, zenith delays, gradients and residuals of a network or of one station.

    A least-squares adjustment of undifferenced ionosphere-free phases, with double-difference
    ambiguities fixed. docs/network-solution.md describes the model.
    """
    # The matrices are small: BLAS threads only get in the way of ours.
    with threadpool_limits(1, "blas"):
        channels = {k: v for station in observations for k, v in station.glonass_channels.items()}
        products = replace(products, glonass_channels=channels | dict(products.glonass_channels))
        states = _satellite_states(observations, products, settings)
        stations = _prepare(observations, states, products, settings)
        if np.isinf(states.clock_sigma_m[states.usable]).all() and _needs_any_clock(
            stations, any_extent=settings.constrain_level and products.orbits.of_phase_centre
        ):
            states = states.with_broadcast_sigmas()
        _warn_of_lost_epochs(stations, observations, states, settings.interval_s)
        time = regular_times(
            states.time[0], states.time[-1], min(SERIES_STEP_S, 60 * settings.zenith_interval_min)
        )
        hydrostatic_m, wet_m, level_sigma_m = _a_priori_m(stations, time, weather)
        if not settings.constrain_level:
            level_sigma_m = np.full(len(stations), FREE_LEVEL_SIGMA_M)
        epoch_s, time_s = seconds_since(states.time, time[0]), seconds_since(time, time[0])

        def model(index: int) -> Paths:
            zenith_m = np.interp(epoch_s, time_s, hydrostatic_m[index]), wet_m[index]
            given = products
            if not settings.estimate_loading:
                own = ocean_loading_for(stations[index].site, products.ocean_loading)
                given = replace(products, ocean_loading=[own] if own else [])
            return model_station(stations[index], states, given, mapping, zenith_m)

        modelled = list(
            track("Modelling", map_threaded(model, range(len(stations))), len(stations))
        )
        problem = _problem(stations, states, products, settings, time[0], level_sigma_m)
        results = adjust_in_clusters(modelled, problem, time_s, settings)
    _report_unsolved(stations, results)
    solved = [
        SolvedStation(
            stations[i],
            modelled[i],
            result,
            hydrostatic_m[i] + wet_m[i] + result.zenith_m,
        )
        for i, result in results.items()
    ]
    solution = solution_tables(solved, states, time, settings)
    warn_of_limits(solved, solution.zenith, products, states.time, settings)
    return solution


def _satellite_states(
    observations: Sequence[Observations], products: Products, settings: EstimationSettings
) -> SatelliteStates:
    spans = np.array([station.span for station in observations])
    start, end, orbits = spans.min(), spans.max(), products.orbits.time
    observed = f"{format_time(start)} to {format_time(end)}"
    cover = f"{format_time(orbits[0])} to {format_time(orbits[-1])}"
    remedy = "Add the SP3 or navigation files of the observed days."
    if start >= orbits[-1] or end <= orbits[0]:
        cause = f"The observations run from {observed}, but the orbits cover {cover}"
        raise InputError(cause, remedy)
    if start < orbits[0] - np.timedelta64(1, "m") or end > orbits[-1] + np.timedelta64(1, "m"):
        warn("orbits", f"Only the time from {cover} has orbits, and is solved.")
    # A tag just before an epoch belongs to that epoch.
    first = max(start + TIME_TAG_TOLERANCE, orbits[0])
    last = min(end - TIME_TAG_TOLERANCE, orbits[-1])
    time = regular_times(first, last, settings.interval_s)
    tracked = {system for station in observations for system in station.tracking}
    systems = "".join(
        sorted(tracked & set(settings.systems) & {s[0] for s in products.orbits.satellites})
    )
    if not systems:
        raise InputError("The orbits hold none of the constellations that were tracked", remedy)
    if settings.common_part:
        time = _with_clock_epochs(time, products, systems)
    states = satellite_states(products, systems, time, settings.use_eclipses)
    if not np.isfinite(states.position_m).any():
        raise InputError(f"No satellite has an orbit without gaps for {observed}", remedy)
    if not states.usable.any():
        remedy = "Add a clock or navigation file; broadcast clocks suffice to time the receivers."
        raise InputError(f"No satellite clocks cover {observed}", remedy)
    return states


def _with_clock_epochs(time: TimeArray, products: Products, systems: str) -> TimeArray:
    """The epochs, and those of the precise clocks that they would pass by."""
    every = np.union1d(time, regular_times(time[0], time[-1], DENSE_CLOCK_STEP_S)[1:-1])
    names = [name for name in products.orbits.satellites if name[0] in systems]
    precise = np.asarray(clocks_at(products.clocks, names, every)[1].any(axis=1))
    own = np.isin(every, time)
    # Between two epochs that have precise clocks themselves, another would add only work.
    after = np.searchsorted(time, every)
    enclosed = precise[own][after] & precise[own][after - 1]
    return every[own | (precise & ~enclosed)]


def _prepare(
    observations: Sequence[Observations],
    states: SatelliteStates,
    products: Products,
    settings: EstimationSettings,
) -> list[Station]:
    def prepare(records: Observations) -> list[Station]:
        try:
            return prepare_stations(records, states, products, settings.cutoff_deg)
        except InputError as error:
            leave_out("stations", records.station, str(error))
            return []

    ordered = sorted(observations, key=lambda records: records.station)
    outcomes = list(track("Screening", map_threaded(prepare, ordered), len(ordered)))
    stations = [station for outcome in outcomes for station in outcome]
    if not stations:
        remedy = "Give dual-frequency observations of static antennas, with their orbits."
        raise InputError("No station can be used", remedy)
    return stations


def _needs_any_clock(stations: Sequence[Station], any_extent: bool) -> bool:
    """Whether clocks that are not precise improve the level; with broadcast orbits they do."""
    seen = np.concatenate([distinct(station.measurements.epoch) for station in stations])
    together = len(stations) == 1 or np.bincount(seen).max() > 1
    positions_m = np.array([station.position_m for station in stations])
    small = norm(positions_m[:, None] - positions_m).max() < SMALL_NETWORK_M
    return bool(together and (small or any_extent))


def _a_priori_m(
    stations: Sequence[Station], time: TimeArray, weather: WeatherSource
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Hydrostatic delays on (station, time); each station's wet delay, and the sigma of the sum."""
    sites = [station.site for station in stations]
    air = weather(sites, time)
    hydrostatic_m = air.delays_m(sites, time)[0]
    wet_m, wet_sigma_m = air.wet_prior_m(sites, time)
    sigma_m = np.hypot(wet_sigma_m, hydrostatic_m * air.pressure_sigma_hpa / air.pressure_hpa)
    return hydrostatic_m, wet_m.mean(axis=1), sigma_m.mean(axis=1)


def _problem(
    stations: Sequence[Station],
    states: SatelliteStates,
    products: Products,
    settings: EstimationSettings,
    origin: np.datetime64,
    level_sigma_m: FloatArray,
) -> Problem:
    def nodes_s(step_s: int) -> FloatArray:
        return seconds_since(
            regular_times(states.time[0], states.time[-1] + np.timedelta64(1), step_s), origin
        )

    estimate_orbits = np.nanmax(states.orbit_sigma_m) > MAX_FIXED_ORBIT_SIGMA_M
    return Problem(
        states=states,
        positions_m=np.array([station.position_m for station in stations]),
        epoch_s=seconds_since(states.time, origin),
        zenith_nodes_s=nodes_s(60 * settings.zenith_interval_min),
        gradient_nodes_s=nodes_s(GRADIENT_STEP_S) if settings.gradients else None,
        orbit_nodes_s=nodes_s(ORBIT_STEP_S) if estimate_orbits else None,
        walk_step_m=1e-3 * settings.zenith_walk_mm * (settings.zenith_interval_min / 60) ** 0.5,
        antenna_sigma_m=np.where(
            [s.calibrated for s in stations], CALIBRATED_PCV_SIGMA_M, UNCALIBRATED_PCV_SIGMA_M
        ),
        level_sigma_m=level_sigma_m,
        unknown_loading=settings.estimate_loading
        * np.array([predicted_loading(s.site, products.ocean_loading)[1] for s in stations]),
        known=_known_offsets(stations, products, settings.coordinate_sigma_m),
    )


def _report_unsolved(stations: Sequence[Station], results: Mapping[int, StationResult]) -> None:
    if not results and len(stations) > 1:
        raise InputError(
            "No two stations have epochs in common, "
            "and there are no precise clocks to solve them singly",
            "Give observations of the same hours, "
            "or add final SP3 or clock files and their ANTEX file.",
        )
    if not results:
        cause = f"{stations[0].site.name} has too few continuous phase arcs at the clocks' epochs"
        raise InputError(
            cause, "Give some hours of observations, or a clock file with more epochs."
        )
    for index, station in enumerate(stations):
        if index not in results:
            reason = "too few of its phase arcs overlap another station's or a precise clock"
            leave_out("stations", station.site.name, reason)


def _known_offsets(
    stations: Sequence[Station], products: Products, sigma_m: float | None
) -> dict[tuple[int, int], tuple[FloatArray, float]]:
    if sigma_m is None:
        return {}
    known = {}
    for index, station in enumerate(stations):
        site = station.site
        if site.name not in products.known_xyz_m:
            continue
        axes = local_axes(site.lat_deg, site.lon_deg)
        for number, setup in enumerate(station.setups):
            eccentricity_m = np.array(setup.eccentricity_enu_m) @ axes
            offset_m = products.known_xyz_m[site.name] + eccentricity_m - station.position_m
            if norm(offset_m) > MAX_COORDINATE_OFFSET_M:
                warn(
                    "coordinates",
                    f"The known position of {site.name} is {norm(offset_m):.0f} m off, "
                    "and is not used.",
                )
            else:
                known[index, number] = offset_m, sigma_m
    return known


def _warn_of_lost_epochs(
    stations: Sequence[Station],
    observations: Sequence[Observations],
    states: SatelliteStates,
    interval_s: int,
) -> None:
    """Say where the solution is thinner than the files and the settings lead one to expect."""
    covered = np.asarray(states.usable.any(axis=1))
    inside = np.maximum.accumulate(covered) & np.maximum.accumulate(covered[::-1])[::-1]
    if len(gap := states.time[inside & ~covered]):
        warn(
            "orbits",
            f"{len(gap)} epochs between {format_time(gap[0])} and {format_time(gap[-1])} have "
            "no orbits or clocks, and are not solved. Add SP3 files without that gap.",
        )

    given = {records.station: records for records in observations}
    regular = np.isin(states.time, regular_times(states.time[0], states.time[-1], interval_s))
    thinned: dict[tuple[int, int], list[str]] = {}
    for station in stations:
        seen = station.measurements.epoch
        used_s = _median_interval_s(states.time[seen[regular[seen]]])
        if used_s > interval_s and station.site.name in given:
            records = next(iter(given[station.site.name].tracking.values()))
            if used_s > (recorded_s := _median_interval_s(records.time)) > 0:
                thinned.setdefault((recorded_s, used_s), []).append(station.site.name)
    for (recorded_s, used_s), names in thinned.items():
        warn(
            "interval",
            f"The records of {listed(names)} are {recorded_s} s apart, and meet "
            f"estimation.interval_s = {interval_s} only every {used_s} s. "
            f"Choose a multiple of {recorded_s} s.",
        )

    clock_s = _median_interval_s(states.time[np.isfinite(states.clock_sigma_m).any(axis=1)])
    if clock_s > CLOCK_STEP_S and CLOCK_STEP_S % interval_s:
        warn(
            "interval",
            f"estimation.interval_s = {interval_s} meets the precise clocks only every "
            f"{clock_s} s, which weakens the delays. Choose a divisor of {CLOCK_STEP_S} s, "
            "or add a clock file.",
        )


def _median_interval_s(time: TimeArray) -> int:
    """Of times that run forward satellite by satellite; zero if there is no step."""
    steps_s = np.diff(time) / SECOND
    return round(float(np.median(steps_s[steps_s > 0]))) if (steps_s > 0).any() else 0

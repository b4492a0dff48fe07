"""Preprocessing of one station: clock jumps, cycle slips, decimation and code positioning.

Cycle slips are sought at the full rate, before any epoch is dropped.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from gnssmet.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    TimeArray,
    distinct,
    dot,
    find_sorted,
    group_mean,
    group_median,
    median_by,
    norm,
    renumber,
    robust_sigma,
    unit,
)
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import AntennaSetup, Observations
from gnssmet.core.solution import EQUIPMENT_COLUMNS
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.products import Products, SatelliteStates
from gnssmet.estimation.signals import GPS_L5, PAIRS, DualFrequency, choose_signals, ionosphere_free
from gnssmet.geodesy.antennas import Pattern, has_both_bands, receiver_antenna, split_model
from gnssmet.geodesy.constants import MEAN_RADIUS_M, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import ecef_to_geodetic, local_axes
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import duration, format_time, seconds_since

# How far a time tag may miss its epoch. Satellite clocks drift by 1 to 2 mm in this time.
TIME_TAG_TOLERANCE_S = 0.3
TIME_TAG_TOLERANCE = duration(TIME_TAG_TOLERANCE_S)
MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S
# Across a longer gap the ionosphere could hide a cycle slip (judgement).
MAX_GAP_S = 300.0
# One cycle on both frequencies, the hardest slip to see, moves GPS L1 − L2 by 54 mm.
GEOMETRY_FREE_SLIP_M = 0.035
# Well above code noise (judgement). Smaller slips are left to the adjustment.
WIDE_LANE_SLIP_CYCLES, SLIP_SIGMAS = 3.0, 6.0
# Each pass lets the scatter grow threefold. Equatorial plasma bubbles reach decimetres in 30 s.
IONOSPHERE_PASSES = 4
# Enough for a position to a metre (judgement).
MAX_POSITIONING_EPOCHS = 150
# Beyond these, the data are not of a static antenna on land (judgement).
MAX_CODE_SIGMA_M, HEIGHT_RANGE_M = 30.0, (-600.0, 9000.0)
# A polynomial through six records this far apart follows a range to under a millimetre.
INTERPOLATION_POINTS, MAX_INTERPOLATED_STEP_S = 6, 120.0
# Pseudoranges tell places this far apart; a shorter move only gets new coordinates (judgement).
MIN_MOVE_M = 10.0
# A place is sought from this many epochs, and needs as many again to count.
SEED_EPOCHS, MAX_PLACES = 6, 12
# Three coordinates, a clock and the delay need as many.
MIN_SATELLITES = 5


@dataclass(frozen=True)
class Station:
    """A station ready to be modelled."""

    site: Site
    position_m: FloatArray
    """The antenna's a priori position, about which the model is linearised."""
    setups: tuple[AntennaSetup, ...]
    patterns: tuple[Mapping[str, Pattern], ...]
    """For each setup; empty where the antenna has no calibration."""
    measurements: Measurements
    receiver: str = ""
    domes: str = ""

    @property
    def calibrated(self) -> bool:
        """Whether every setup has a calibration for two frequencies."""
        return all(map(has_both_bands, self.patterns))

    @property
    def equipment(self) -> dict[str, str]:
        """For the table of stations: with the antenna of the last setup."""
        antenna, radome = split_model(self.setups[-1].antenna)
        names = self.receiver, antenna, radome if antenna else "", self.domes
        return dict(zip(EQUIPMENT_COLUMNS, names, strict=True))


def prepare_stations(
    observations: Observations, states: SatelliteStates, products: Products, cutoff_deg: float
) -> list[Station]:
    """Screen, decimate and position a station. Raises InputError if it cannot be used.

    Each further place at which its antenna stood is a station of its own, NAME_2 and so on.
    """
    rows = _screen(observations, states, products.glonass_channels)
    places = _places(rows, states)
    names = [
        observations.station,
        *(f"{observations.station}_{n + 2}" for n in range(len(places) - 1)),
    ]
    for name, (own, position_m) in zip(names[1:], places[1:], strict=True):
        warn(
            "stations",
            f"From {format_time(states.time[own.epoch.min()])} the antenna of {names[0]} stands "
            f"{norm(position_m - places[0][1]):.0f} m from where it was, and is called {name}.",
        )
    return [
        _station(replace(observations, station=name), *place, states, products, cutoff_deg)
        for name, place in zip(names, places, strict=True)
    ]


def _station(
    observations: Observations,
    rows: Measurements,
    position_m: FloatArray,
    states: SatelliteStates,
    products: Products,
    cutoff_deg: float,
) -> Station:
    lat_deg, lon_deg, height_m = map(float, ecef_to_geodetic(position_m))
    up = local_axes(lat_deg, lon_deg)[2]
    sin_elevation = dot(unit(states.positions_m(rows.epoch, rows.satellite) - position_m), up)
    rows = rows.take(sin_elevation >= np.sin(np.radians(cutoff_deg + 0.002)))
    if not len(rows):
        raise InputError("it sees no satellite above the cut-off")
    if (rows.pair == GPS_L5).any():
        _mind_l5(observations.station, rows)
    starts = np.array([setup.start for setup in observations.setups])
    seen = states.time[[rows.epoch.min(), rows.epoch.max()]] + TIME_TAG_TOLERANCE
    first, last = np.maximum(np.searchsorted(starts, seen, "right") - 1, 0)
    setups = observations.setups[first : last + 1]
    return Station(
        site=Site.at(observations.station, lat_deg, lon_deg, height_m),
        position_m=position_m,
        setups=setups,
        patterns=tuple(_patterns(observations, setup, products) for setup in setups),
        measurements=rows,
        receiver=observations.receiver,
        domes=observations.domes,
    )


def _mind_l5(name: str, rows: Measurements) -> None:
    count = np.bincount(rows.epoch)
    in_view = np.median(count[count > 0])
    text = f"{name} has no GPS L2, so L5 is used, which drifts against the satellite clocks."
    if in_view < MIN_SATELLITES + 1:
        text += (
            f" Only the newer satellites carry it, and with {in_view:.0f} in view at a time "
            "too few do for a good delay. Record L2 or Galileo too."
        )
    warn("signals", text)


def _patterns(
    observations: Observations, setup: AntennaSetup, products: Products
) -> Mapping[str, Pattern]:
    time = max(setup.start, observations.span[0])
    antenna = receiver_antenna(products.antennas, setup.antenna, setup.serial, time)
    patterns = {band: p.to_horizon() for band, p in antenna.patterns().items()} if antenna else {}
    if patterns and not has_both_bands(patterns):
        warn(
            "antennas",
            f"The calibration of {' '.join(setup.antenna.split())} at {observations.station} holds "
            f"only {listed(patterns)}, which stands in for the other frequency. The zenith delay "
            "may be off by millimetres, which its sigma includes. Add an ANTEX file with both.",
        )
    return patterns


def _screen(
    observations: Observations, states: SatelliteStates, channels: Mapping[int, int]
) -> Measurements:
    """The station's combinations at the adjustment's epochs, in arcs without cycle slips."""
    systems = sorted({name[0] for name in states.satellites} & set(observations.tracking))
    if not systems:
        raise InputError("the orbits hold none of the constellations that it tracks")
    if "R" in systems and not channels:
        warn("signals", "GLONASS is not used: no header or navigation file gives its channels.")
    signals = DualFrequency.stack(
        [choose_signals(s, observations.tracking[s], channels) for s in systems]
    )
    if not len(signals):
        raise InputError("it has no phases and pseudoranges on two frequencies")
    measurements = _decimate(repair_clock_jumps(signals), states)
    if not len(measurements):
        span = " to ".join(format_time(time) for time in observations.span)
        raise InputError(
            f"none of its epochs ({span}) is a multiple of the interval and has orbits"
        )
    return measurements


def _decimate(signals: DualFrequency, states: SatelliteStates) -> Measurements:
    place = {name: index for index, name in enumerate(states.satellites)}
    first = signals.first
    starts = signals.take(first)
    names = (
        f"{PAIRS[pair][0][0]}{prn:02}" for pair, prn in zip(starts.pair, starts.prn, strict=True)
    )
    satellite = np.array([place.get(name, -1) for name in names])[np.cumsum(first) - 1]
    tags, tag = signals.epochs
    epoch_s, tag_s = (seconds_since(time, states.time[0]) for time in (states.time, tags))
    reach_s = _off_grid_reach_s(tags)
    # A record midway between two epochs goes to the later, so that each epoch gets one.
    position = np.interp(tag_s + 1e-3 * reach_s, epoch_s, np.arange(len(epoch_s)))
    nearest = np.rint(position).astype(np.int64)
    offset_s = tag_s - epoch_s[nearest]
    in_reach = (np.abs(offset_s) < TIME_TAG_TOLERANCE_S + reach_s)[tag]
    nearest, offset_s = nearest[tag], offset_s[tag]
    at = states.ray(nearest, satellite)
    close = np.flatnonzero((satellite >= 0) & states.usable.take(at) & in_reach)
    # Above 1 Hz several records are close to an epoch, and the closest is taken.
    ray = satellite[close] * len(epoch_s) + nearest[close]
    close = close[np.argsort(ray + np.abs(offset_s[close]), kind="stable")]
    rows = close[np.diff(np.sort(ray), prepend=-1) != 0]

    # Wind-up is unknown while the attitude is, so an arc cannot run through an eclipse or turn.
    switches = np.cumsum(np.diff(states.usable, axis=0, prepend=True), axis=0).take(at)
    arc = np.cumsum(arc_starts(signals) | (np.diff(switches, prepend=0) != 0))
    kept, on_time = signals.take(rows), np.abs(offset_s[rows]) < TIME_TAG_TOLERANCE_S
    if not on_time.all():
        off = rows[~on_time]
        kept.phase_m[~on_time], kept.pseudorange_m[~on_time] = _interpolated(
            signals, arc, off, offset_s[off]
        )
        offset_s[off] = 0
        known = np.isfinite(kept.phase_m[:, 0])
        rows, kept = rows[known], kept.take(known)
    kept_row = find_sorted((arc * len(epoch_s) + nearest)[rows], arc * len(epoch_s) + nearest)
    counted = kept_row >= 0
    return Measurements(
        epoch=nearest[rows],
        satellite=satellite[rows],
        arc=arc[rows],
        pair=kept.pair,
        code_kind=kept.code_kind,
        narrow_lane_m=SPEED_OF_LIGHT_M_S / kept.frequency_hz.sum(axis=1),
        tag_offset_s=offset_s[rows],
        phase_m=ionosphere_free(kept.frequency_hz.T, kept.phase_m.T),
        pseudorange_m=ionosphere_free(kept.frequency_hz.T, kept.pseudorange_m.T),
        geometry_free_m=kept.phase_m[:, 0] - kept.phase_m[:, 1],
        wide_lane_cycles=group_mean(kept_row[counted], melbourne_wubbena_cycles(signals)[counted]),
    )


def _off_grid_reach_s(epochs: TimeArray) -> FloatArray:
    """Half the interval for epochs that are not at multiples of it, as at seconds 15 and 45."""
    second = seconds_since(epochs, epochs[0].astype("datetime64[D]"))
    step_s = round(float(np.median(np.diff(second)))) if len(epochs) > 1 else 0
    if not 1 <= step_s <= MAX_INTERPOLATED_STEP_S:
        return np.zeros(len(epochs))
    off = np.abs((second + step_s / 2) % step_s - step_s / 2) >= TIME_TAG_TOLERANCE_S
    return np.where(off, step_s / 2, 0.0)


def _interpolated(
    signals: DualFrequency, arc: IntArray, rows: IntArray, offset_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Phases and pseudoranges `offset_s` before some rows; NaN near the end of an arc or a gap.

    Lagrange's polynomial runs through the same epochs for every satellite, so the receiver's clock
    stays common to all, however it jumps.
    """
    first = rows - INTERPOLATION_POINTS // 2 + (offset_s < 0)
    near = np.clip(first[:, None] + np.arange(INTERPOLATION_POINTS), 0, len(signals) - 1)
    epoch = signals.epochs[1][near]
    node_s = seconds_since(signals.time[near], signals.time[rows, None]) + offset_s[:, None]
    whole = (np.diff(epoch) == 1).all(axis=1) & (arc[near[:, 0]] == arc[near[:, -1]])
    whole &= np.diff(node_s).max(axis=1) <= MAX_INTERPOLATED_STEP_S + TIME_TAG_TOLERANCE_S
    node_s[~whole] = np.nan
    weights = np.ones(near.shape)
    for j, k in permutations(range(INTERPOLATION_POINTS), 2):
        weights[:, j] *= node_s[:, k] / (node_s[:, k] - node_s[:, j])
    phase_m, code_m = (
        values[rows] + np.einsum("rn,rnf->rf", weights, values[near] - values[rows, None])
        for values in (signals.phase_m, signals.pseudorange_m)
    )
    return phase_m, code_m


def repair_clock_jumps(signals: DualFrequency) -> DualFrequency:
    """Make the phases follow the pseudoranges where a receiver clock jump is in only one.

    Many receivers keep their clock near GPS time by jumps of a millisecond.
    """
    step_m = np.diff(signals.pseudorange_m[:, 0] - signals.phase_m[:, 0])
    later = ~signals.first[1:]
    if not (np.abs(step_m[later]) > MILLISECOND_M / 2).any():
        return signals
    epochs, place = signals.epochs
    adjacent = later & (np.diff(place) == 1)
    common_m = np.nan_to_num(group_median(place[1:][adjacent], step_m[adjacent]))
    jump_ms = np.pad(np.rint(common_m / MILLISECOND_M), (0, len(epochs) - len(common_m)))
    return replace(
        signals, phase_m=signals.phase_m + MILLISECOND_M * np.cumsum(jump_ms)[place, None]
    )


def melbourne_wubbena_cycles(signals: DualFrequency) -> FloatArray:
    """The wide-lane ambiguity with biases and code noise (Melbourne 1985; Wübbena 1985).

    ((f₁L₁ − f₂L₂) / (f₁ − f₂) − (f₁P₁ + f₂P₂) / (f₁ + f₂)) / λ_w in cycles, with phases L and
    pseudoranges P in metres, and λ_w = c / (f₁ − f₂).
    """
    f1, f2 = signals.frequency_hz.T
    phase_m = (f1 * signals.phase_m[:, 0] - f2 * signals.phase_m[:, 1]) / (f1 - f2)
    code_m = (f1 * signals.pseudorange_m[:, 0] + f2 * signals.pseudorange_m[:, 1]) / (f1 + f2)
    return np.asarray((phase_m - code_m) * (f1 - f2) / SPEED_OF_LIGHT_M_S)


def arc_starts(signals: DualFrequency) -> BoolArray:
    """Where a new ambiguity begins: after a gap, a loss of lock or a cycle slip.

    Slips are sought in the geometry-free and Melbourne–Wübbena combinations (cf. Blewitt 1990).
    """
    broken = signals.first[1:]
    if broken.all():
        return signals.first
    step_s = np.where(broken, np.inf, np.diff(seconds_since(signals.time, signals.time[0])))
    max_gap_s = max(MAX_GAP_S, min(1.5 * np.median(step_s[~broken]), 1000))
    broken |= signals.lost_lock[1:] | (step_s > max_gap_s)
    step_s[broken] = 1

    change_m = np.where(broken, 0, np.diff(signals.phase_m[:, 0] - signals.phase_m[:, 1]))
    ionosphere_m = _running_median(change_m / step_s) * step_s
    interval_scale = np.sqrt(np.maximum(step_s / 30, 1))
    detrended_m = (change_m - ionosphere_m) / interval_scale
    broken |= _exceeds_local_scatter(detrended_m, GEOMETRY_FREE_SLIP_M, broken, IONOSPHERE_PASSES)

    # The median keeps a step where it is, and takes out single code outliers.
    wide_lane = melbourne_wubbena_cycles(signals)
    step, raw = np.diff(_running_median(wide_lane)), np.diff(wide_lane)
    lasting = np.abs(step) > np.abs(raw) / 2
    broken |= _exceeds_local_scatter(raw, WIDE_LANE_SLIP_CYCLES, broken) & lasting
    return np.asarray(np.r_[True, broken])


def _running_median(values: FloatArray) -> FloatArray:
    """Of five values. The least and the greatest of four of them cannot be the median."""
    padded = np.pad(values, 2, "reflect")
    low, high = np.minimum(padded[:-2], padded[1:-1]), np.maximum(padded[:-2], padded[1:-1])
    one, other = np.maximum(low[:-2], low[2:]), np.minimum(high[:-2], high[2:])
    return np.clip(padded[4:], np.minimum(one, other), np.maximum(one, other))


def _exceeds_local_scatter(
    values: FloatArray, floor: float, skipped: BoolArray, passes: int = 1
) -> BoolArray:
    """Values above `floor` and well above the scatter around them, in which slips are clipped."""
    size = np.abs(values)
    counted, scatter = np.where(skipped, 0, size), np.zeros(len(size))
    for _ in range(passes):
        clipped = np.minimum(counted, np.maximum(floor, 2.5 * scatter))
        sums = np.cumsum(np.pad(clipped, (11, 10)))  # of the ten values on either side
        scatter = 1.25 / 20 * (sums[21:] - sums[:-21] - clipped)
    return np.asarray(size > np.maximum(floor, SLIP_SIGMAS * scatter))


def _places(rows: Measurements, states: SatelliteStates) -> list[tuple[Measurements, FloatArray]]:
    """The rows and position of each place at which the antenna stood, in order of time."""
    epochs, index = distinct(rows.epoch), renumber(rows.epoch)
    misfits_m: list[FloatArray] = []
    unplaced = np.ones(len(epochs), bool)
    while unplaced.sum() >= 2 * SEED_EPOCHS and len(misfits_m) < MAX_PLACES:
        seed = np.flatnonzero(unplaced)[:SEED_EPOCHS]
        unplaced[seed] = False
        with suppress(InputError):
            seed_m = _code_position_m(rows.take(np.isin(index, seed)), states)
            misfit_m = _running_median(_misfit_m(rows, index, states, seed_m))
            unplaced &= misfit_m > max(3 * np.median(misfit_m[seed]), MIN_MOVE_M / 4)
            misfits_m.append(misfit_m)
    found: list[tuple[FloatArray, float]] = []
    best = np.argmin(misfits_m, axis=0) if len(misfits_m) > 1 else np.zeros(0, np.int64)
    for number in np.flatnonzero(np.bincount(best) >= 2 * SEED_EPOCHS):
        own = best == number
        with suppress(InputError):
            position_m = _code_position_m(rows.take(own[index]), states)
            # Under trees, pseudoranges scatter so much that one place looks like several.
            limit_m = max(MIN_MOVE_M, 15 * float(np.median(misfits_m[number][own])))
            if all(norm(position_m - other_m) > max(limit_m, far_m) for other_m, far_m in found):
                found.append((position_m, limit_m))
    if len(found) < 2:
        return [(rows, _code_position_m(rows, states))]
    misfit_m = np.array([_misfit_m(rows, index, states, place_m) for place_m, _ in found])
    nearest = misfit_m.argmin(axis=0)
    parts = [
        rows.take(((nearest == number) & (misfit_m[number] < limit_m / 3))[index])
        for number, (_, limit_m) in enumerate(found)
    ]
    parts = sorted(filter(len, parts), key=lambda part: part.epoch.min())
    return [(part, _code_position_m(part, states)) for part in parts]


def _misfit_m(
    rows: Measurements, index: IntArray, states: SatelliteStates, position_m: FloatArray
) -> FloatArray:
    """How far each epoch's pseudoranges miss a position: their median, without the clocks."""
    misclosure_m = _code_misclosures(rows, states, position_m)[0]
    clock = renumber(index * 8 + states.system[rows.satellite])
    return group_median(index, np.abs(misclosure_m - group_median(clock, misclosure_m)[clock]))


def _code_position_m(measurements: Measurements, states: SatelliteStates) -> FloatArray:
    """Robust single point positioning, good to about a metre. Headers can be far off, or zero."""
    epochs = distinct(measurements.epoch)
    subset = measurements.take(
        np.isin(measurements.epoch, epochs[:: len(epochs) // MAX_POSITIONING_EPOCHS + 1])
    )
    # Each constellation has its own receiver bias, so each gets its own clock.
    clock = renumber(subset.epoch * 8 + states.system[subset.satellite])
    position_m = MEAN_RADIUS_M * unit(
        states.positions_m(subset.epoch, subset.satellite).mean(axis=0)
    )
    clock_median = median_by(clock)
    for _ in range(20):
        misclosure_m, direction, sin_elevation = _code_misclosures(subset, states, position_m)
        misclosure_m -= clock_median(misclosure_m)[clock]
        weight = np.clip(sin_elevation, 0.05, 1) ** 2
        scatter_m = max(robust_sigma(misclosure_m * np.sqrt(weight)), 0.3)
        weight /= 1 + (misclosure_m * np.sqrt(weight) / (4 * scatter_m)) ** 4
        rows = np.column_stack([-direction, misclosure_m])
        rows -= np.column_stack([group_mean(clock, column, weight)[clock] for column in rows.T])
        normal = rows.T @ (weight[:, None] * rows)
        if not np.isfinite(normal).all() or np.linalg.eigvalsh(normal[:3, :3])[0] < 1e-3:
            raise InputError("it has too few observations for a position")
        step_m = np.linalg.solve(normal[:3, :3], normal[:3, 3])
        position_m = position_m + step_m
        if norm(step_m) < 0.05:
            break
    height_m = ecef_to_geodetic(position_m)[2]
    if scatter_m > MAX_CODE_SIGMA_M or not HEIGHT_RANGE_M[0] < height_m < HEIGHT_RANGE_M[1]:
        raise InputError(
            "its pseudoranges do not fit the orbits; is the antenna static and the date right"
        )
    return position_m


def receiver_clock_m(
    measurements: Measurements, states: SatelliteStates, position_m: FloatArray
) -> FloatArray:
    """Each row's receiver clock offset from the pseudoranges, good to some nanoseconds."""
    misclosure_m, _, _ = _code_misclosures(measurements, states, position_m)
    return group_median(measurements.epoch, misclosure_m)[measurements.epoch]


def _code_misclosures(
    rows: Measurements, states: SatelliteStates, position_m: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Pseudorange O − C without the receiver clock; directions; sines of elevation."""
    # A pseudorange gives the time of emission whatever the receiver's clock reads.
    corrected_m = rows.pseudorange_m + states.clock_m.take(states.ray(rows.epoch, rows.satellite))
    approximate_m = norm(states.positions_m(rows.epoch, rows.satellite) - position_m)
    reception_offset_s = rows.tag_offset_s - (corrected_m - approximate_m) / SPEED_OF_LIGHT_M_S
    line_of_sight_m = states.line_of_sight_m(
        rows.epoch, rows.satellite, position_m, reception_offset_s
    )
    distance_m = norm(line_of_sight_m)
    direction = line_of_sight_m / distance_m[:, None]
    sin_elevation = dot(direction, unit(position_m))
    # A crude troposphere is enough at the metre level.
    zenith_m = 2.4 * np.exp(-np.clip(ecef_to_geodetic(position_m)[2], 0, 9000) / 8000)
    troposphere_m = zenith_m / np.sqrt(0.002 + sin_elevation**2)
    return corrected_m - distance_m - troposphere_m, direction, sin_elevation

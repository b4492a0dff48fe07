"""Preprocessing of one station: clock jumps, cycle slips, decimation and code positioning.

Cycle slips are sought at the full rate, before any epoch is dropped.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssmet.core.arrays import (
    BoolArray,
    FloatArray,
    dot,
    find_sorted,
    group_mean,
    group_median,
    norm,
    robust_sigma,
    unit,
)
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import AntennaSetup, Observations
from gnssmet.core.solution import EQUIPMENT_COLUMNS
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.products import Products, SatelliteStates
from gnssmet.estimation.signals import PAIRS, DualFrequency, choose_signals, ionosphere_free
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


def prepare_station(
    observations: Observations, states: SatelliteStates, products: Products, cutoff_deg: float
) -> Station:
    """Screen, decimate and position a station. Raises InputError if it cannot be used."""
    rows = _screen(observations, states, products.glonass_channels)
    position_m = _code_position_m(rows, states)
    lat_deg, lon_deg, height_m = map(float, ecef_to_geodetic(position_m))
    up = local_axes(lat_deg, lon_deg)[2]
    sin_elevation = dot(unit(states.position_m[rows.epoch, rows.satellite] - position_m), up)
    rows = rows.take(sin_elevation >= np.sin(np.radians(cutoff_deg + 0.002)))
    if not len(rows):
        raise InputError("it sees no satellite above the cut-off")
    return Station(
        site=Site.at(observations.station, lat_deg, lon_deg, height_m),
        position_m=position_m,
        setups=observations.setups,
        patterns=tuple(_patterns(observations, setup, products) for setup in observations.setups),
        measurements=rows,
        receiver=observations.receiver,
        domes=observations.domes,
    )


def _patterns(
    observations: Observations, setup: AntennaSetup, products: Products
) -> Mapping[str, Pattern]:
    time = max(setup.start, observations.span[0])
    antenna = receiver_antenna(products.antennas, setup.antenna, setup.serial, time)
    patterns = antenna.patterns() if antenna else {}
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
    starts = signals.take(signals.first)
    names = (
        f"{PAIRS[pair][0][0]}{prn:02}" for pair, prn in zip(starts.pair, starts.prn, strict=True)
    )
    satellite = np.array([place.get(name, -1) for name in names])[np.cumsum(signals.first) - 1]
    epoch_s, tag_s = (seconds_since(time, states.time[0]) for time in (states.time, signals.time))
    nearest = np.rint(np.interp(tag_s, epoch_s, np.arange(len(epoch_s)))).astype(np.int64)
    offset_s = tag_s - epoch_s[nearest]
    usable = (satellite >= 0) & states.usable[nearest, satellite]
    close = np.flatnonzero(usable & (np.abs(offset_s) < TIME_TAG_TOLERANCE_S))
    # Above 1 Hz several records are close to an epoch, and the closest is taken.
    ray = satellite[close] * len(epoch_s) + nearest[close]
    close = close[np.argsort(ray + np.abs(offset_s[close]), kind="stable")]
    rows = close[np.diff(np.sort(ray), prepend=-1) != 0]

    # Wind-up is unknown while the attitude is, so an arc cannot run through an eclipse or turn.
    switches = np.cumsum(np.diff(states.usable, axis=0, prepend=True), axis=0)[nearest, satellite]
    arc = np.cumsum(arc_starts(signals) | (np.diff(switches, prepend=0) != 0))
    kept_row = find_sorted((arc * len(epoch_s) + nearest)[rows], arc * len(epoch_s) + nearest)
    counted, kept = kept_row >= 0, signals.take(rows)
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


def repair_clock_jumps(signals: DualFrequency) -> DualFrequency:
    """Make the phases follow the pseudoranges where a receiver clock jump is in only one.

    Many receivers keep their clock near GPS time by jumps of a millisecond.
    """
    step_m = np.diff(signals.pseudorange_m[:, 0] - signals.phase_m[:, 0])
    later = ~signals.first[1:]
    if not (np.abs(step_m[later]) > MILLISECOND_M / 2).any():
        return signals
    epochs, place = np.unique(signals.time, return_inverse=True)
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
    return np.sort(sliding_window_view(np.pad(values, 2, "reflect"), 5))[:, 2]


def _exceeds_local_scatter(
    values: FloatArray, floor: float, skipped: BoolArray, passes: int = 1
) -> BoolArray:
    """Values above `floor` and well above the scatter around them, in which slips are clipped."""
    size = np.abs(values)
    counted, scatter = np.where(skipped, 0, size), np.zeros(len(size))
    window = np.r_[np.ones(10), 0, np.ones(10)] / 20
    for _ in range(passes):
        clipped = np.minimum(counted, np.maximum(floor, 2.5 * scatter))
        scatter = 1.25 * np.convolve(clipped, window)[10:-10]
    return np.asarray(size > np.maximum(floor, SLIP_SIGMAS * scatter))


def _code_position_m(measurements: Measurements, states: SatelliteStates) -> FloatArray:
    """Robust single point positioning, good to about a metre. Headers can be far off, or zero."""
    epochs = np.unique(measurements.epoch)
    subset = measurements.take(
        np.isin(measurements.epoch, epochs[:: len(epochs) // MAX_POSITIONING_EPOCHS + 1])
    )
    # Each constellation has its own receiver bias, so each gets its own clock.
    clock = np.unique(subset.epoch * 8 + states.system[subset.satellite], return_inverse=True)[1]
    position_m = MEAN_RADIUS_M * unit(
        states.position_m[subset.epoch, subset.satellite].mean(axis=0)
    )
    for _ in range(20):
        misclosure_m, direction, sin_elevation = _code_misclosures(subset, states, position_m)
        misclosure_m -= group_median(clock, misclosure_m)[clock]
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
    corrected_m = rows.pseudorange_m + states.clock_m[rows.epoch, rows.satellite]
    approximate_m = norm(states.position_m[rows.epoch, rows.satellite] - position_m)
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

"""The float solution: least squares, iterated with residual screening and reweighting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from gnssmet.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    TimeArray,
    distinct,
    group_median,
    median_by,
    norm,
    renumber,
)
from gnssmet.core.threads import alongside
from gnssmet.estimation import parameters
from gnssmet.estimation.frontal import Factorisation
from gnssmet.estimation.normals import ClockLayout, ClockNormals, NormalEquations
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import SatelliteStates
from gnssmet.estimation.signals import GPS_L5
from gnssmet.estimation.steps import CERTAIN, SUSPECT, Step, common_slip, likeliest_steps
from gnssmet.estimation.weights import (
    ObservationSigmas,
    a_priori_sigmas,
    estimate_variance_components,
)

# Bounds the cost; the iteration ends earlier once nothing is edited (judgement).
MAX_ITERATIONS = 6
# Each step found costs a new adjustment. An antenna with more is hardly static (judgement).
MAX_STEPS = 12
# One cycle on both GPS frequencies moves the ionosphere-free phase by 107 mm; water vapour moves it
# by less, and slowly. The multiple of sigma is a judgement.
MIN_SLIP_M, SLIP_SIGMAS = 0.07, 5.0
# Wide, so that the wet delay of a convective cell stays in the residuals (judgement).
MIN_OUTLIER_M, OUTLIER_SIGMAS = 0.15, 8.0
# How far a priori positions may be off: from code positioning, and of an antenna that has moved.
POSITION_ERROR_M, MOVED_POSITION_ERROR_M = 3.0, 30.0
# Daily orbits and clocks jump by centimetres at midnight, which a lone station cannot tell from a
# step of its own. So one at the day's first clocks must be twice as many sigmas (judgement).
MIDNIGHT_SPAN, MIDNIGHT_VARIANCE_FACTOR = np.timedelta64(15, "m"), 4.0
# The fewest whose median withstands one cycle slip.
MIN_SATELLITES = 3


@dataclass(frozen=True)
class Problem:
    """What stays the same while the rows are edited. Times are seconds on one axis."""

    states: SatelliteStates
    positions_m: FloatArray
    epoch_s: FloatArray
    zenith_nodes_s: FloatArray
    gradient_nodes_s: FloatArray | None
    orbit_nodes_s: FloatArray | None
    """None where the orbits are precise, and held fixed."""
    walk_step_m: float
    """The local random walk of the zenith delay from node to node, in quiet weather."""
    antenna_sigma_m: FloatArray
    """Of each station's phase-centre pattern."""
    level_sigma_m: FloatArray
    """Of each station's a priori zenith delay."""
    unknown_loading: FloatArray
    """The share of the usual ocean loading that the model lacks, on (station, band)."""
    known: Mapping[tuple[int, int], tuple[FloatArray, float]]
    """Coordinate offsets and their sigma, by station and setup."""

    @property
    def distance_km(self) -> FloatArray:
        """Between all stations."""
        return norm(self.positions_m[:, None] - self.positions_m) / 1000

    def of(self, stations: list[int]) -> "Problem":
        """The problem of some stations, numbered in this order."""
        known = {
            (stations.index(s), setup): v for (s, setup), v in self.known.items() if s in stations
        }
        return replace(
            self,
            positions_m=self.positions_m[stations],
            antenna_sigma_m=self.antenna_sigma_m[stations],
            level_sigma_m=self.level_sigma_m[stations],
            unknown_loading=self.unknown_loading[stations],
            known=known,
        )

    def zenith_prior(self, zenith_m: FloatArray) -> sparse.coo_array:
        """The precision of the zenith delays, whose process noise follows their estimates."""
        by_station_m, distance_km = zenith_m.reshape(len(self.positions_m), -1), self.distance_km
        step_m2 = parameters.step_covariance_m2(by_station_m, distance_km, self.walk_step_m)
        return parameters.zenith_precision(step_m2, self.level_sigma_m, distance_km)

    def design(self, paths: Paths) -> parameters.Design:
        """The parameters of these rows, with the process noise of quiet weather."""
        stations = len(self.positions_m)
        walk = self.zenith_prior(np.zeros(stations * len(self.zenith_nodes_s)))
        time_s, setups = self.epoch_s[paths.epoch], int(paths.setup.max()) + 1
        present = set(distinct(parameters.setup_index(paths)).tolist())
        known = {s * setups + k: v for (s, k), v in self.known.items() if k < setups}
        groups = {
            "coordinates": parameters.coordinates(
                paths, {k: known[k] for k in present & set(known)}
            ),
            "zenith": parameters.zenith_delays(paths, time_s, self.zenith_nodes_s, walk),
            "antennas": parameters.antenna_errors(paths, self.antenna_sigma_m),
        }
        if self.gradient_nodes_s is not None:
            groups["gradients"] = parameters.gradients(
                paths, time_s, self.gradient_nodes_s, stations
            )
        if self.unknown_loading[:, 0].any():
            prior = parameters.loading_precision(self.unknown_loading[:, 0], self.distance_km)
            groups["loading"] = parameters.tidal_loading(paths, self.epoch_s, prior)
        if self.states.offset_sigma_m[distinct(paths.satellite)].any():
            axes = self.states.body_axes[paths.epoch, paths.satellite]
            groups["offsets"] = parameters.satellite_offsets(
                paths, axes, self.states.offset_sigma_m
            )
        if (paths.pair == GPS_L5).any():
            groups["l5"] = parameters.l5_drift(
                paths, time_s, self.zenith_nodes_s, self.states.blocks
            )
        if self.orbit_nodes_s is not None:
            sigma_m = self.states.orbit_sigma_m[paths.epoch, paths.satellite]
            groups["orbits"] = parameters.orbit_errors(paths, time_s, self.orbit_nodes_s, sigma_m)
        return parameters.assemble(groups | {"ambiguities": parameters.ambiguities(paths, time_s)})


@dataclass(frozen=True)
class Fit:
    """A solved adjustment."""

    paths: Paths
    sigmas: ObservationSigmas
    normals: NormalEquations
    factor: Factorisation
    unknowns: FloatArray
    slips: IntArray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Station and epoch of each cycle slip that the adjustment found."""
    unsettled_m: FloatArray | None = None
    """If the iteration was cut off: each station's last change of zenith delay, at each node."""
    steps: tuple[Step, ...] = ()
    """Between each station's sets of coordinates, in order of time."""
    restless: tuple[int, ...] = ()
    """The stations that have further steps, which were not modelled."""

    def values(self, group: str) -> FloatArray:
        """One group's estimates."""
        return self.unknowns[self.normals.design.slices[group]]

    def formal_sigmas(self, group: str) -> FloatArray:
        """One group's standard deviations."""
        index = np.arange(len(self.unknowns))[self.normals.design.slices[group]]
        return np.sqrt(self.factor.covariance(index, index))

    @cached_property
    def misfit_m(self) -> FloatArray:
        """Residuals that still hold the clocks, which double differences cancel."""
        return np.asarray(self.paths.misclosure_m - self.normals.design.matrix @ self.unknowns)

    @cached_property
    def residuals_m(self) -> tuple[FloatArray, FloatArray]:
        """Post-fit residuals of the phases, and of their satellites' a priori clocks."""
        receiver_m, satellite_m = self.normals.clocks.solve(self.misfit_m)
        return self.misfit_m - receiver_m - satellite_m, satellite_m


def adjust(paths: Paths, problem: Problem) -> Fit | None:
    """The float solution, or None if the rows have no redundancy.

    While the residuals show that an antenna has moved, the likeliest step gets new coordinates, and
    the adjustment starts afresh: the step will have been taken for cycle slips and for weather.
    """
    fit = _iterate(paths, problem, [])
    if fit is None:
        return None
    for _ in range(MAX_STEPS):
        if (better := _with_next_step(fit, paths, problem)) is None:
            return fit
        fit = better
    return replace(fit, restless=tuple(steps[0].station for steps in _suspects(fit, CERTAIN)))


def _suspects(fit: Fit, limits: Sequence[tuple[float, float]]) -> list[list[Step]]:
    """The stations' likeliest steps that exceed the limits, the surest first."""
    every = likeliest_steps(fit.paths, fit.normals, fit.residuals_m[0])
    return sorted((s for s in every if s[0].exceeds(limits)), key=lambda s: -s[0].chi_square)


def _with_next_step(fit: Fit, paths: Paths, problem: Problem) -> Fit | None:
    """The fit with a further step, if its new coordinates confirm one."""
    found = [step for step in fit.steps if not step.announced]
    suspects = _suspects(fit, SUSPECT)
    sure = [steps for steps in suspects if steps[0].exceeds(CERTAIN)]
    for new in filter(None, [*(sure or suspects[:1]), common_slip(paths, fit.slips)]):
        if trial := _iterate(paths, problem, found + new):
            # An earlier step may have stood in for two, or for a neighbour's, and now falls away.
            real = [step for step in trial.steps if not step.announced and step.exceeds(CERTAIN)]
            if {(s.station, s.epoch) for s in real} - {(s.station, s.epoch) for s in found}:
                return trial if len(real) == len(found + new) else _iterate(paths, problem, real)
    return None


def _with_steps(paths: Paths, steps: Sequence[Step]) -> Paths:
    """The rows with new setups on both sides of each step, since known coordinates fit only one."""
    part = np.isin(paths.station, [step.station for step in steps]).astype(np.int64)
    for step in steps:
        part += (paths.station == step.station) & (paths.epoch >= step.epoch)
    return replace(paths, setup=paths.setup + (paths.setup.max() + 1) * part)


def _measured_steps(fit: Fit, given: Paths, time: TimeArray) -> tuple[Step, ...]:
    """The differences between successive coordinates. `given` has only the announced setups."""
    paths, steps, announced = fit.paths, [], given.setup.max() + 1
    if not paths.setup.any():
        return ()
    slot = parameters.setup_index(paths)
    begin = np.full(slot.max() + 1, paths.epoch.max())
    np.minimum.at(begin, slot, paths.epoch)
    rows = np.unique(slot, return_index=True)[1]
    rows = rows[np.lexsort((begin[slot[rows]], paths.station[rows]))]
    difference = np.hstack([-np.eye(3), np.eye(3)])
    for pair in np.column_stack([rows[:-1], rows[1:]])[np.diff(paths.station[rows]) == 0]:
        index = fit.normals.design.slices["coordinates"].start + 3 * slot[pair]
        index = (index[:, None] + np.arange(3)).ravel()
        shift_m = difference @ fit.unknowns[index]
        covariance = difference @ fit.factor.covariance(index[:, None], index) @ difference.T
        chi_square = float(shift_m @ np.linalg.solve(covariance, shift_m))
        station, epoch = int(paths.station[pair[1]]), int(begin[slot[pair[1]]])
        if time[epoch] - time[epoch].astype("datetime64[D]") <= MIDNIGHT_SPAN:
            chi_square /= MIDNIGHT_VARIANCE_FACTOR
        is_announced = bool(np.ptp(paths.setup[pair] % announced))
        steps.append(Step(station, epoch, shift_m, chi_square, is_announced))
    return tuple(steps)


def _iterate(given: Paths, problem: Problem, steps: Sequence[Step]) -> Fit | None:
    """Least squares, with new coordinates at the announced setups and at these steps.

    Each iteration re-estimates the variance components and the zenith delays' process noise,
    starts a new ambiguity at each cycle slip, and removes outliers.
    """
    states, paths = problem.states, _with_steps(given, steps)
    paths = paths.take(_has_redundancy(paths, states))
    if not len(paths):
        return None
    jump_m = np.abs(_triple_differences_m(paths, paths.misclosure_m))
    slips = jump_m > _prefit_slip_limit_m(paths)
    slipped = [np.column_stack([paths.station, paths.epoch])[slips & np.isfinite(jump_m)]]
    paths = _split_arcs(paths, slips)
    paths = paths.take(_has_redundancy(paths, states))
    if not len(paths):
        return None
    sigmas = a_priori_sigmas(paths, states, problem.epoch_s[paths.epoch])
    design, clocks = alongside(
        partial(problem.design, paths), partial(_clocks, paths, states, sigmas)
    )
    fit = _solve(paths, design, clocks, problem, sigmas)
    for iteration in range(1, MAX_ITERATIONS):
        paths, design = fit.paths, fit.normals.design
        sigmas, jump_m = alongside(
            partial(_reweighted, fit, problem), partial(_triple_differences_m, paths, fit.misfit_m)
        )
        slips = np.abs(jump_m) > _slip_limit_m(paths, sigmas, states)
        slipped.append(np.column_stack([paths.station[slips], paths.epoch[slips]]))
        limit_m = np.maximum(MIN_OUTLIER_M, OUTLIER_SIGMAS * sigmas.scatter_m)
        outliers = np.abs(fit.residuals_m[0]) > limit_m
        # A cycle slip spoils the residuals around it, so outliers are judged only without one.
        outliers &= ~np.isin(paths.epoch, paths.epoch[slips]) & (iteration > 1)
        if edited := slips.any() or outliers.any():
            paths = _split_arcs(paths, slips)
            keep = _has_redundancy(paths, states, ~outliers)
            if not keep.any():
                return None
            paths, sigmas = paths.take(keep), sigmas.take(keep)
            design, clocks = alongside(
                partial(_edited_design, fit, paths, keep, problem),
                partial(_clocks, paths, states, sigmas),
            )
        else:
            clocks = _clocks(paths, states, sigmas)
        before_m = fit.values("zenith")
        priors = {**design.priors, "zenith": problem.zenith_prior(before_m)}
        if "loading" in priors:
            priors["loading"] = parameters.loading_precision(
                problem.unknown_loading[:, 0], problem.distance_km, fit.values("loading")
            )
        del fit  # the next one can use its memory
        fit = _solve(paths, replace(design, priors=priors), clocks, problem, sigmas)
        if iteration > 1 and not edited:
            break
    else:
        change_m = np.abs(fit.values("zenith") - before_m)
        fit = replace(fit, unsettled_m=change_m.reshape(len(problem.positions_m), -1))
    return replace(
        fit, slips=np.concatenate(slipped), steps=_measured_steps(fit, given, states.time)
    )


def _solve(
    paths: Paths,
    design: parameters.Design,
    clocks: ClockNormals,
    problem: Problem,
    sigmas: ObservationSigmas,
) -> Fit:
    normals = NormalEquations(design, clocks, problem.epoch_s[paths.epoch], paths.misclosure_m)
    return Fit(paths, sigmas, normals, normals.factor, normals.factor.solve(normals.right_side))


def _clocks(paths: Paths, states: SatelliteStates, sigmas: ObservationSigmas) -> ClockNormals:
    layout = ClockLayout.of(paths, states)
    return ClockNormals(layout, 1 / sigmas.effective_m**2, 1 / sigmas.clock_m**2)


def _reweighted(fit: Fit, problem: Problem) -> ObservationSigmas:
    time_s = problem.epoch_s[fit.paths.epoch]
    return estimate_variance_components(
        fit.paths, problem.states, time_s, fit.normals, fit.sigmas, fit.residuals_m
    )


def _edited_design(fit: Fit, paths: Paths, keep: BoolArray, problem: Problem) -> parameters.Design:
    """Of the fit's rows that are kept, which are these paths, with their new arcs."""
    if paths.setup.max() != fit.paths.setup.max():  # which numbers the coordinates
        return problem.design(paths)
    arcs = parameters.ambiguities(paths, problem.epoch_s[paths.epoch])
    return fit.normals.design.edited(keep, arcs)


def _prefit_slip_limit_m(paths: Paths) -> FloatArray:
    """The most that errors in position and of 0.3 m in ZWD change a row, plus a margin."""
    moved = np.isin(paths.station, paths.station[paths.setup > 0])
    turn = norm(np.diff(paths.direction, axis=0, prepend=paths.direction[:1]))
    turn[np.diff(paths.setup, prepend=0) != 0] = 1
    position_m = np.where(moved, MOVED_POSITION_ERROR_M, POSITION_ERROR_M)
    return 0.2 + position_m * turn + 0.3 * np.abs(np.diff(paths.wet_factor, prepend=0))


def _slip_limit_m(paths: Paths, sigmas: ObservationSigmas, states: SatelliteStates) -> FloatArray:
    """The triple difference of the residuals beyond which a phase has slipped."""
    ray = states.ray(paths.epoch, paths.satellite)
    alone = np.bincount(ray, minlength=states.usable.size) == 1
    variance = sigmas.scatter_m**2 + np.where(alone, states.clock_sigma_m.ravel() ** 2, 0)[ray]
    return np.maximum(MIN_SLIP_M, SLIP_SIGMAS * np.sqrt(variance + np.roll(variance, 1)))


def _has_redundancy(
    paths: Paths, states: SatelliteStates, among: BoolArray | None = None
) -> BoolArray:
    """The rows that clocks and ambiguities do not absorb entirely."""
    ray = states.ray(paths.epoch, paths.satellite)
    block = states.system[paths.satellite] * len(states.time) + paths.epoch
    keys = ray, block * (paths.station.max(initial=0) + 1) + paths.station, paths.arc_index
    counts = [np.bincount(key) for key in keys]
    counts[0] += np.isfinite(states.clock_sigma_m).ravel()[: len(counts[0])]
    keep = np.ones(len(paths), bool)
    lost = np.flatnonzero(~keep if among is None else ~among)
    while True:
        keep[lost], single = False, np.zeros(len(paths), bool)
        for count, key in zip(counts, keys, strict=True):
            np.subtract.at(count, key[lost], 1)
            if (count == 1).any():
                single |= (count == 1)[key]
        if not len(lost := np.flatnonzero(single & keep)):
            return keep


def _triple_differences_m(paths: Paths, misfit_m: FloatArray) -> FloatArray:
    """Each row's change since the last of its arc, free of clocks; infinite if untestable.

    Medians over satellites and stations stand in for the reference satellite and station, so
    that a cycle slip on one path does not show on the others.
    """
    later = np.flatnonzero(~paths.arc_start)
    change_m = misfit_m[later] - misfit_m[later - 1]
    station_epoch = renumber(paths.station * (paths.epoch.max() + 1) + paths.epoch)
    to, since = station_epoch[later], station_epoch[later - 1]
    adjacent = to - since == 1
    span = renumber(paths.epoch[later] - paths.epoch[later - 1])
    # Rows share a satellite clock's change if satellite, epoch and time span are the same.
    shared = renumber(paths.satellite[later] * (paths.epoch.max() + 1) + paths.epoch[later])
    shared = renumber(shared * (span.max(initial=0) + 1) + span)
    stations_in_view = np.bincount(shared)
    # Zeros, which stand for the product's clock, pad each median over stations to three values.
    padding = np.repeat(np.arange(len(stations_in_view)), np.maximum(3 - stations_in_view, 0))

    at_station = median_by(to[adjacent])

    def receiver_m(values_m: FloatArray) -> FloatArray:
        steps_m = np.zeros(station_epoch.max() + 1)
        median_m = at_station(values_m[adjacent])
        steps_m[: len(median_m)] = np.nan_to_num(median_m)
        clock_m = np.cumsum(steps_m)
        return np.asarray(clock_m[to] - clock_m[since])

    rest_m = change_m - receiver_m(change_m)
    rest_m -= group_median(np.r_[shared, padding], np.r_[rest_m, np.zeros(len(padding))])[shared]
    rest_m -= receiver_m(rest_m)
    untestable = np.cumsum(
        np.bincount(to[adjacent], minlength=station_epoch.max() + 1) < MIN_SATELLITES
    )
    result_m = np.zeros(len(paths))
    result_m[later] = np.where(untestable[to] == untestable[since], rest_m, np.inf)
    return result_m


def _split_arcs(paths: Paths, breaks: BoolArray) -> Paths:
    """Start a new ambiguity at each break, with an a priori value that keeps misclosures small."""
    if not breaks.any():
        return paths
    arc, old = np.cumsum(paths.arc_start | breaks) - 1, paths.arc_index
    split = (np.bincount(old[breaks], minlength=old[-1] + 1) > 0)[old]
    shift_m = np.zeros(len(paths))
    shift_m[split] = group_median(arc[split], paths.misclosure_m[split])[arc[split]]
    return replace(
        paths,
        arc=arc,
        misclosure_m=paths.misclosure_m - shift_m,
        ambiguity_m=paths.ambiguity_m + shift_m,
    )

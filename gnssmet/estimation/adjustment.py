"""The least-squares adjustment of some stations: solve, edit, reweight, and solve again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, group_median, median_by, norm
from gnssmet.estimation import parameters
from gnssmet.estimation.frontal import Factorisation
from gnssmet.estimation.normals import ClockSystem, Cube, Normals
from gnssmet.estimation.parameters import step_covariance_m2
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import SatelliteStates
from gnssmet.estimation.weights import Noise, first_guess, learn

MOST_ROUNDS = 6
# The least slip moves the ionosphere-free phase by 107 mm; a cloud moves it by less, and slowly.
LEAST_SLIP_M = 0.07
SLIP_SIGMAS = 5.0
GROSS_M, GROSS_SIGMAS = 0.15, 8.0


@dataclass(frozen=True)
class Problem:
    """What stays the same while the rows are edited. Times are seconds on one axis."""

    sky: SatelliteStates
    positions_m: FloatArray
    epoch_s: FloatArray
    zenith_nodes_s: FloatArray
    gradient_nodes_s: FloatArray | None
    orbit_nodes_s: FloatArray | None
    """Given where the orbits are too rough to be held fixed."""
    quiet_step_m: float
    """The sigma of a station's own change of zenith delay from node to node, in quiet weather."""
    antenna_sigma_m: FloatArray
    """Of each station's phase-centre pattern."""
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
            known=known,
        )

    def step_m2(self, zenith_m: FloatArray) -> FloatArray:
        """The covariances of the zenith delays' steps, given their latest estimates."""
        by_station_m = zenith_m.reshape(len(self.positions_m), -1)
        return step_covariance_m2(by_station_m, self.distance_km, self.quiet_step_m)

    def design(self, paths: Paths) -> parameters.Design:
        """The unknowns of these rows, for quiet weather."""
        stations = len(self.positions_m)
        step_m2 = self.step_m2(np.zeros(stations * len(self.zenith_nodes_s)))
        time_s, setups = self.epoch_s[paths.epoch], int(paths.setup.max()) + 1
        present = set(np.flatnonzero(np.bincount(parameters.setup_slots(paths))).tolist())
        known = {s * setups + k: v for (s, k), v in self.known.items() if k < setups}
        groups = {
            "coordinates": parameters.coordinates(
                paths, {k: known[k] for k in present & set(known)}
            ),
            "zenith": parameters.zenith_delays(paths, time_s, self.zenith_nodes_s, step_m2),
            "antennas": parameters.antenna_errors(paths, self.antenna_sigma_m),
        }
        if self.gradient_nodes_s is not None:
            groups["gradients"] = parameters.gradients(
                paths, time_s, self.gradient_nodes_s, stations
            )
        if self.orbit_nodes_s is not None:
            sigma_m = self.sky.orbit_sigma_m[paths.epoch, paths.satellite]
            groups["orbits"] = parameters.orbit_errors(paths, time_s, self.orbit_nodes_s, sigma_m)
        return parameters.assemble(groups | {"ambiguities": parameters.ambiguities(paths, time_s)})


@dataclass(frozen=True)
class Fit:
    """A solved adjustment."""

    paths: Paths
    noise: Noise
    normals: Normals
    factor: Factorisation
    unknowns: FloatArray

    def values(self, group: str) -> FloatArray:
        """One group's estimates."""
        return self.unknowns[self.normals.design.slices[group]]

    def sigmas(self, group: str) -> FloatArray:
        """One group's standard deviations."""
        index = np.arange(len(self.unknowns))[self.normals.design.slices[group]]
        return np.sqrt(self.factor.covariance(index, index))

    def misfit_m(self) -> FloatArray:
        """Residuals that still hold the clocks, which double differences cancel."""
        return np.asarray(self.paths.misclosure_m - self.normals.design.matrix @ self.unknowns)

    def residuals_m(self) -> tuple[FloatArray, FloatArray]:
        """Of the phases, and of their satellites' clocks."""
        misfit_m = self.misfit_m()
        receiver_m, satellite_m = self.normals.clocks.solve(misfit_m)
        return misfit_m - receiver_m - satellite_m, satellite_m


def adjust(paths: Paths, problem: Problem) -> Fit | None:
    """The float solution, or None if the rows hold no information."""
    sky = problem.sky
    paths = paths.take(informative(paths, sky))
    if len(paths):
        paths = split_arcs(
            paths, np.abs(jumps_m(paths, paths.misclosure_m)) > _unfitted_change_m(paths)
        )
        paths = paths.take(informative(paths, sky))
    if not len(paths):
        return None
    fit = _solve(
        paths, problem.design(paths), problem, first_guess(paths, sky, problem.epoch_s[paths.epoch])
    )
    for done in range(1, MOST_ROUNDS):
        paths, design, residuals_m = fit.paths, fit.normals.design, fit.residuals_m()
        noise = learn(paths, sky, problem.epoch_s[paths.epoch], fit.normals, fit.noise, residuals_m)
        slips = _slips(fit, noise, sky)
        # An unfound slip spoils the residuals around it, so outliers are judged only without one.
        gross = np.abs(residuals_m[0]) > np.maximum(GROSS_M, GROSS_SIGMAS * noise.scatter_m)
        gross &= ~np.isin(paths.epoch, paths.epoch[slips]) & (done > 1)
        if edited := slips.any() or gross.any():
            rows = np.flatnonzero(~gross)
            paths = split_arcs(paths, slips).take(rows)
            keep = informative(paths, sky)
            if not keep.any():
                return None
            paths, noise = paths.take(keep), noise.take(rows[keep])
            design = problem.design(paths)
        walks = parameters.walks(problem.step_m2(fit.values("zenith")))
        fit = _solve(
            paths, replace(design, priors={**design.priors, "zenith": walks}), problem, noise
        )
        if done > 1 and not edited:
            break
    return fit


def _solve(paths: Paths, design: parameters.Design, problem: Problem, noise: Noise) -> Fit:
    clocks = ClockSystem(Cube.of(paths, problem.sky), noise.effective_m**-2, noise.clock_m**-2)
    normals = Normals(design, clocks, problem.epoch_s[paths.epoch])
    factor = normals.factorise()
    return Fit(paths, noise, normals, factor, factor.solve(normals.right_side(paths.misclosure_m)))


def _unfitted_change_m(paths: Paths) -> FloatArray:
    """The most that a rough position and a guessed wet delay can change a row since the last."""
    turn = norm(np.diff(paths.direction, axis=0, prepend=paths.direction[:1]))
    return 0.2 + 3.0 * turn + 0.3 * np.abs(np.diff(paths.wet_factor, prepend=0))


def _slips(fit: Fit, noise: Noise, sky: SatelliteStates) -> BoolArray:
    paths = fit.paths
    ray = paths.epoch * len(sky.satellites) + paths.satellite
    alone = np.bincount(ray)[ray] == 1
    variance = noise.scatter_m**2 + np.where(
        alone, sky.clock_sigma_m[paths.epoch, paths.satellite] ** 2, 0
    )
    limit_m = np.maximum(LEAST_SLIP_M, SLIP_SIGMAS * np.sqrt(variance + np.roll(variance, 1)))
    return np.asarray(np.abs(jumps_m(paths, fit.misfit_m())) > limit_m)


FEWEST_FOR_A_MEDIAN = 3


def informative(paths: Paths, sky: SatelliteStates) -> BoolArray:
    """The rows that the clocks and ambiguities do not swallow whole."""
    arc = np.cumsum(paths.arc_start) - 1
    ray = paths.epoch * len(sky.satellites) + paths.satellite
    block = (paths.epoch * 8 + sky.system[paths.satellite]) * (paths.station.max(initial=0) + 1)
    tied = np.isfinite(sky.clock_sigma_m[paths.epoch, paths.satellite])
    keep = np.ones(len(paths), bool)
    while True:
        shared = [np.bincount(key, keep)[key] > 1 for key in (ray, block + paths.station, arc)]
        still = keep & (shared[0] | tied) & shared[1] & shared[2]
        if (still == keep).all():
            return keep
        keep = still


def jumps_m(paths: Paths, misfit_m: FloatArray) -> FloatArray:
    """Each row's change since the last of its arc, free of clocks; infinite if untestable.

    Medians take the clocks out, so that a slip on one path does not show on the others.
    """
    later = np.flatnonzero(~paths.arc_start)
    change_m = misfit_m[later] - misfit_m[later - 1]
    tick = _dense(paths.station * (paths.epoch.max() + 1) + paths.epoch)
    to, since = tick[later], tick[later - 1]
    adjacent = to - since == 1
    span = _dense(paths.epoch[later] - paths.epoch[later - 1])
    ray = _dense(paths.satellite[later] * (paths.epoch.max() + 1) + paths.epoch[later])
    ray = _dense(ray * (span.max(initial=0) + 1) + span)
    witnesses = np.bincount(ray)
    # With two stations, the product's clock casts the deciding vote; with one, it stands.
    votes = np.repeat(np.arange(len(witnesses)), np.maximum(3 - witnesses, 0))

    at_station = median_by(to[adjacent])

    def receiver_m(values_m: FloatArray) -> FloatArray:
        steps_m = np.zeros(tick.max() + 1)
        median_m = at_station(values_m[adjacent])
        steps_m[: len(median_m)] = np.nan_to_num(median_m)
        clock_m = np.cumsum(steps_m)
        return np.asarray(clock_m[to] - clock_m[since])

    rest_m = change_m - receiver_m(change_m)
    rest_m -= group_median(np.r_[ray, votes], np.r_[rest_m, np.zeros(len(votes))])[ray]
    rest_m -= receiver_m(rest_m)
    unsure = np.cumsum(np.bincount(to[adjacent], minlength=tick.max() + 1) < FEWEST_FOR_A_MEDIAN)
    result_m = np.zeros(len(paths))
    result_m[later] = np.where(unsure[to] == unsure[since], rest_m, np.inf)
    return result_m


def split_arcs(paths: Paths, breaks: BoolArray) -> Paths:
    """Start a new ambiguity at each break, and keep the misclosures small."""
    start = paths.arc_start
    arc, old = np.cumsum(start | breaks) - 1, np.cumsum(start) - 1
    split = np.bincount(old, breaks)[old] > 0
    shift_m = np.zeros(len(paths))
    shift_m[split] = group_median(arc[split], paths.misclosure_m[split])[arc[split]]
    return replace(
        paths,
        arc=arc,
        misclosure_m=paths.misclosure_m - shift_m,
        ambiguity_m=paths.ambiguity_m + shift_m,
    )


def _dense(keys: IntArray) -> IntArray:
    """The keys renumbered 0, 1, 2, ... in their order."""
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])

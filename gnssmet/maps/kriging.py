"""Height-aware kriging, with parameters fitted to the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, robust_sigma
from gnssmet.geodesy.time import regular_times
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.neighbours import neighbourhoods, patches, same_site
from gnssmet.maps.readings import Readings, Snapshot

# The statistical model of IPW: how values and slopes at two places go together.
#
# IPW is a level that falls exponentially with height, times one plus three random parts:
# a shift of the whole profile, weather systems, and local variation that grows with the relief.
# The last two have Matérn 3/2 covariances. Lengths are in km, amplitudes shares of the level.


# How far the profile may stray from its scale height, as a share of IPW per km. It sets the sigma
# at heights that no station has.
PROFILE_PER_KM = 0.1


class Parameters(NamedTuple):
    """The defaults are the medians of the priors."""

    weather: float = 0.15
    weather_km: float = 200.0
    weather_depth_km: float = 2.0
    stretch: float = 1.0
    """Weather systems are this many times squared longer along y than along x, as at a front."""
    skew: float = 1.0
    """The same for the diagonals."""
    scale_height_km: float = 2.2
    local: float = 0.02
    local_km: float = 15.0
    local_per_km: float = 0.1
    """What a km above or below the usual station height adds to `local`."""
    station_mm: float = 0.3
    """A station's error beyond its stated sigma."""
    weather_gain: float = 1.0
    """A measured slope over the true slope of the weather systems."""
    local_gain: float = 0.5
    """The same for local variation, over which the paths of a station average."""
    slope_per_km: float = 0.001
    """A slope's error beyond its stated sigma."""
    hydrostatic_mm_km: float = 0.03
    """The false slope that the hydrostatic gradient gives all stations of a region."""


PRIOR_SPREAD = Parameters(0.8, 0.7, 0.8, 0.4, 0.4, 0.3, 0.7, 0.5, 0.7, 0.5, 0.4, 0.5, 0.8, 0.7)
"""Standard deviations of the logarithms."""
OF_SLOPES = Parameters._fields.index("weather_gain")
"""The parameters from here on concern the slopes alone."""


def matern(distance: FloatArray) -> FloatArray:
    """The Matérn 3/2 correlation at a distance in units of its length."""
    return np.asarray((1 + np.sqrt(3) * distance) * np.exp(-np.sqrt(3) * distance))


class _Part(NamedTuple):
    """A Matérn part between two sets of points."""

    weight: FloatArray
    """The covariance at no distance, times exp(−distance)."""
    distance: FloatArray
    metric: FloatArray
    """Of the plane: distance² = Δᵀ·metric·Δ."""
    gain: float


@dataclass(frozen=True)
class Covariance:
    """The model around some stations. Points are x, y and height in km."""

    parameters: Parameters
    level_mm: float
    """The stations' usual IPW."""
    usual_km: float
    """Their usual height."""

    def mean_mm(self, points: FloatArray) -> FloatArray:
        """IPW before any station is heard."""
        above_km = points[:, 2] - self.usual_km
        return np.asarray(self.level_mm * np.exp(-above_km / self.parameters.scale_height_km))

    def variance(self, points: FloatArray) -> FloatArray:
        """Of IPW at each point."""
        return np.asarray(sum(np.sum(part**2, axis=1) for part in self._amplitudes(points)))

    def between(self, points: FloatArray, stations: FloatArray, slopes: bool) -> FloatArray:
        """Of IPW at points with the stations' IPW, and then with their slopes along x and y."""
        return _rows(*self._parts(points, stations), points, stations, slopes)

    def among(self, stations: FloatArray, slopes: bool) -> FloatArray:
        """Of the stations' IPW and slopes, in the order of `between`."""
        (profile, parts), count = self._parts(stations, stations), len(stations)
        top = _rows(profile, parts, stations, stations, slopes)
        if not slopes:
            return top
        corner = np.zeros((2, count, 2, count))
        for part in parts:
            pulled = part.metric @ stations[:, :2].T
            towards = pulled[:, :, None] - pulled[:, None, :]
            weight, bent = part.gain**2 * part.weight, towards / np.maximum(part.distance, 1e-12)
            for row, column in ((0, 0), (0, 1), (1, 1)):
                curvature = part.metric[row, column] - towards[row] * bent[column]
                corner[row, :, column] += weight * curvature
        corner[1, :, 0] = corner[0, :, 1]
        return np.vstack([top, np.hstack([top[:, count:].T, corner.reshape(2 * count, -1)])])

    def _amplitudes(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Of the profile, the weather and the local part; a column is an independent field."""
        p, mean_mm = self.parameters, self.mean_mm(points)[:, None]
        terms = mean_mm * np.column_stack([np.ones(len(points)), points[:, 2] - self.usual_km])
        return terms * [1, PROFILE_PER_KM], p.weather * mean_mm, terms * [p.local, p.local_per_km]

    @cached_property
    def _scales(self) -> FloatArray:
        """For the weather and the local part, the matrix that turns km into Matérn distance."""
        p = self.parameters
        along, across = math.log(p.stretch), math.log(p.skew)
        size = math.hypot(along, across) + 1e-12
        # The exponential of a symmetric matrix without trace, which keeps areas.
        even, odd = math.cosh(size) / p.weather_km, math.sinh(size) / size / p.weather_km
        weather = [
            [even + odd * along, odd * across, 0],
            [odd * across, even - odd * along, 0],
            [0, 0, 1 / p.weather_depth_km],
        ]
        local = [[1 / p.local_km, 0, 0], [0, 1 / p.local_km, 0], [0, 0, 0]]
        return np.asarray(math.sqrt(3) * np.array([weather, local]))

    def _parts(self, first: FloatArray, second: FloatArray) -> tuple[FloatArray, list[_Part]]:
        """The covariance of the profile, and the Matérn parts."""
        ours = self._amplitudes(first)
        theirs = ours if second is first else self._amplitudes(second)
        profile, *sizes = (a @ b.T for a, b in zip(ours, theirs, strict=True))
        gains, parts = (self.parameters.weather_gain, self.parameters.local_gain), []
        for scale, gain, size in zip(self._scales, gains, sizes, strict=True):
            distance = cdist(first @ scale, second @ scale)
            parts.append(_Part(size * np.exp(-distance), distance, (scale @ scale)[:2, :2], gain))
        return profile, parts


def _rows(
    profile: FloatArray, parts: list[_Part], points: FloatArray, stations: FloatArray, slopes: bool
) -> FloatArray:
    blocks = [profile + sum(part.weight * (1 + part.distance) for part in parts)]
    for axis in range(2) if slopes else ():
        blocks.append(np.zeros_like(profile))
        for part in parts:
            pull = part.gain * part.metric[axis]
            towards = np.subtract.outer(points[:, :2] @ pull, stations[:, :2] @ pull)
            blocks[-1] += part.weight * towards
    return np.hstack(blocks)


SHARED_KM = 500.0
"""Errors of pressure and mean temperature, and hydrostatic gradients, reach about this far."""
UNKNOWN = 1e3
"""The sigma of what was not measured."""
LEAST_LEVEL_MM = 2.0
# Residuals are mostly noise and multipath, so their slope is damped as if as many paths again
# had seen none at this distance from the station.
DAMPING_M = 5000.0


@dataclass(frozen=True)
class Measurements:
    """Arrays by station. Slopes are in mm/km."""

    points_km: FloatArray
    ipw_mm: FloatArray
    own_sigma_mm: FloatArray
    shared_sigma_mm: FloatArray
    slope: FloatArray
    slope_sigma: FloatArray

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Measurements":
        """All paths of a station hold its zenith value and that value's error.

        So they do not count as further values; what they add is how IPW slopes at the station.
        """
        mean, (residual_slope, seen) = snapshot.mean, _residual_slopes(snapshot)
        known = np.isfinite(mean["slope"]).all(axis=1) | seen
        return cls(
            snapshot.xyz_m / 1000,
            mean["ipw_mm"],
            mean["own_sigma_mm"],
            mean["shared_sigma_mm"],
            1000 * (np.nan_to_num(mean["slope"]) + residual_slope),
            np.where(known, 1000 * np.nan_to_num(mean["slope_sigma"]), UNKNOWN),
        )

    def __getitem__(self, stations: IntArray | BoolArray) -> "Measurements":
        return Measurements(*(getattr(self, field.name)[stations] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.ipw_mm)

    @property
    def has_slopes(self) -> bool:
        """Whether any station has gradients or residuals."""
        return bool((self.slope_sigma < UNKNOWN).any())

    @property
    def common_sigma_mm(self) -> float:
        """The error that all stations have alike. No weighting lessens it; it adds to a map's."""
        return float(self.shared_sigma_mm.min())

    @cached_property
    def _usual(self) -> tuple[float, float]:
        level_mm, height_km = np.median([self.ipw_mm, self.points_km[:, 2]], axis=1)
        return max(level_mm, LEAST_LEVEL_MM), height_km

    @cached_property
    def _sharing(self) -> FloatArray:
        return matern(cdist(self.points_km[:, :2], self.points_km[:, :2]) / SHARED_KM)

    def model(self, parameters: Parameters) -> Covariance:
        """The model around these stations."""
        return Covariance(parameters, *self._usual)

    def departures(self, model: Covariance, slopes: bool) -> FloatArray:
        """The measurements less the model's mean."""
        values = self.ipw_mm - model.mean_mm(self.points_km)
        return np.concatenate([values, *self.slope.T]) if slopes else values

    def stated_variance(self, slopes: bool) -> FloatArray:
        """Of each measurement's own error."""
        return np.concatenate([self.own_sigma_mm, *[self.slope_sigma] * (2 * slopes)]) ** 2

    def unstated_covariance(self, model: Covariance, slopes: bool) -> FloatArray:
        """Of the measurements, but for `stated_variance`."""
        p, count = model.parameters, len(self)
        matrix, identity = model.among(self.points_km, slopes), np.eye(count)
        # A guessed pressure beside a barometer is an error of a whole district, and no front.
        excess_mm = self.shared_sigma_mm - self.common_sigma_mm
        matrix[:count, :count] += np.outer(excess_mm, excess_mm) * self._sharing
        matrix[:count, :count] += p.station_mm**2 * identity
        for first in (count, 2 * count) if slopes else ():
            own = slice(first, first + count)
            matrix[own, own] += (p.slope_per_km * model.level_mm) ** 2 * identity
            matrix[own, own] += p.hydrostatic_mm_km**2 * (1 + self._sharing)
        return matrix

    def covariance(self, model: Covariance, slopes: bool) -> FloatArray:
        """Of the measurements."""
        return self.unstated_covariance(model, slopes) + np.diag(self.stated_variance(slopes))


def _residual_slopes(snapshot: Snapshot) -> tuple[FloatArray, BoolArray]:
    """The slope in mm/m of a plane through each station's residuals, and whether it has any."""
    paths = snapshot.paths[np.isfinite(snapshot.paths["residual_mm"])]
    design = np.column_stack([np.ones(len(paths)), paths["offset_m"] / DAMPING_M])
    sums = np.zeros((len(snapshot.station), 3, 4))
    products = design[:, :, None] * np.column_stack([design, paths["residual_mm"]])[:, None]
    np.add.at(sums, paths["station"], products)
    count = sums[:, :1, :1]
    normal = sums[..., :3] + count * np.diag([0, 1, 1]) + (count == 0) * np.eye(3)
    return np.linalg.solve(normal, sums[..., 3:])[:, 1:, 0] / DAMPING_M, count[:, 0, 0] > 0


GROSS_SIGMAS = 5.0
# Less than this is weather, such as a thunderstorm, however calm the rest of the network is.
GROSS_SHARE, GROSS_RANGE_MM = 0.2, (3.0, 10.0)
FEWEST_WITNESSES, MOST_FLAGGED_SHARE = 4, 0.25


def reject_outliers(evidence: Measurements) -> BoolArray:
    """The stations to use.

    The test takes the priors, since fitted parameters would stretch to hold a bad station.
    """
    used = np.ones(len(evidence), bool)
    for members, served in neighbourhoods(1000 * evidence.points_km):
        used[np.intersect1d(members[_gross(evidence[members])], served)] = False
    return used


def _gross(evidence: Measurements) -> BoolArray:
    """The worst station goes first, because it makes its neighbours look bad too."""
    model, gross = evidence.model(Parameters()), np.zeros(len(evidence), bool)
    inverse = np.linalg.inv(evidence.covariance(model, slopes=False))
    departures_mm = evidence.departures(model, slopes=False)
    least_mm = np.clip(GROSS_SHARE * model.level_mm, *GROSS_RANGE_MM)
    for _ in range(min(len(evidence) - FEWEST_WITNESSES, int(MOST_FLAGGED_SHARE * len(evidence)))):
        kept = np.flatnonzero(~gross)
        weight = inverse.diagonal()[kept]
        missed_mm = (inverse @ departures_mm)[kept] / weight
        sigmas = np.abs(missed_mm) * np.sqrt(weight) * (np.abs(missed_mm) > least_mm)
        if sigmas.max() < GROSS_SIGMAS:
            break
        worst = kept[sigmas.argmax()]
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
        rest = kept[kept != worst]
        scatter = robust_sigma((inverse @ departures_mm)[rest] / np.sqrt(inverse.diagonal()[rest]))
        if sigmas.max() < GROSS_SIGMAS * scatter:
            break
        gross[worst] = True
    return gross


POINTS_AT_ONCE = 512
"""Keeps the work arrays in the processor's cache."""


def whitening(covariance: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor, which makes measurements independent."""
    return np.asarray(dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0])


class KrigingSystem:
    """Results are four rows: IPW and its variance from zenith values, and then with slopes too."""

    def __init__(self, evidence: Measurements, parameters: Parameters, slopes: bool):
        self._evidence, self._model = evidence, evidence.model(parameters)
        self._slopes = slopes and evidence.has_slopes
        # The zenith values come first, so the leading block of this is their own inverse factor.
        self._whiten = whitening(evidence.covariance(self._model, self._slopes))
        self._white = self._whiten @ evidence.departures(self._model, self._slopes)

    def predict(self, points_km: FloatArray) -> FloatArray:
        """Of the true IPW at some points."""
        result, count = np.empty((4, len(points_km))), len(self._evidence)
        result[0], result[1] = self._model.mean_mm(points_km), self._model.variance(points_km)
        result[1] += self._evidence.common_sigma_mm**2
        for first in range(0, len(points_km), POINTS_AT_ONCE):
            own = slice(first, first + POINTS_AT_ONCE)
            linked = self._model.between(points_km[own], self._evidence.points_km, self._slopes)
            linked = dtrmm(1.0, self._whiten, linked.T, lower=True, overwrite_b=True).T
            values, slopes = linked[:, :count], linked[:, count:]
            result[0, own] += values @ self._white[:count]
            result[1, own] -= np.einsum("ij,ij->i", values, values)
            result[2, own] = result[0, own] + slopes @ self._white[count:]
            result[3, own] = result[1, own] - np.einsum("ij,ij->i", slopes, slopes)
        return result

    def left_out(self, stations: IntArray) -> FloatArray:
        """Of the measured IPW of stations, each left out with its site (Dubrule 1983)."""
        count, result = len(self._evidence), np.empty((2, 2, len(stations)))
        for rows, size in zip(result, (count, len(self._white)), strict=True):
            whiten = self._whiten[:size, :size]
            inverse, weights = whiten.T @ whiten, whiten.T @ self._white[:size]
            for together, sites in self._by_size(stations):
                gone = np.hstack([sites + first for first in range(0, size, count)])
                spread = np.linalg.inv(inverse[gone[:, :, None], gone[:, None, :]])[:, 0]
                missed_mm = np.sum(spread * weights[gone], axis=1)
                rows[:, together] = self._evidence.ipw_mm[sites[:, 0]] - missed_mm, spread[:, 0]
        return result.reshape(4, -1)

    @cached_property
    def _sites(self) -> np.ndarray:
        return same_site(1000 * self._evidence.points_km) + np.eye(len(self._evidence))

    def _by_size(self, stations: IntArray) -> list[tuple[np.ndarray, IntArray]]:
        """Which stations have sites of one size, and each with the rest of its site after it."""
        order, sizes = np.argsort(-self._sites[stations]), (self._sites[stations] > 0).sum(axis=1)
        return [(sizes == size, order[sizes == size, :size]) for size in np.unique(sizes)]


INDEPENDENT_AFTER = np.timedelta64(6, "h")
# A few patches of a large network tell its parameters as well as the whole would.
MOST_IN_PATCH, MOST_PATCHES = 64, 3
MOST_PRIOR_SIGMAS, STEP = 4.0, 1e-5
# Before cross-validation has spoken, the slopes count half, with the weight of so many sites.
PRIOR_TRUST, PRIOR_SITES = 0.5, 5


class Hyperparameters(NamedTuple):
    """What some hours teach."""

    offsets: FloatArray = np.zeros(len(PRIOR_SPREAD))
    """Of the parameters from their priors, in the priors' sigmas."""
    trust: float = PRIOR_TRUST
    """The share, 0 to 1, of the slopes' correction that cross-validation supports."""

    @property
    def parameters(self) -> Parameters:
        """The model's parameters."""
        return Parameters(*np.array(Parameters()) * np.exp(self.offsets * np.array(PRIOR_SPREAD)))


@dataclass(frozen=True)
class _Patch:
    """Some stations at several epochs."""

    typical: Measurements
    """Their means over the epochs."""
    epochs: list[Measurements]
    """A station that is missing has an UNKNOWN sigma."""


def fit_hyperparameters(snapshots: Sequence[Snapshot]) -> Hyperparameters:
    """The most probable parameters, given their priors. The zenith values' come first."""
    if not snapshots:
        return Hyperparameters()
    found = _patches(snapshots)
    independent = 1 + (snapshots[-1].start - snapshots[0].start) / INDEPENDENT_AFTER
    weight = min(independent / len(snapshots), 1.0)
    offsets = _most_probable(found, weight, Hyperparameters().offsets, slopes=False)
    if not any(patch.typical.has_slopes for patch in found):
        return Hyperparameters(offsets)
    offsets = _most_probable(found, weight, offsets, slopes=True)
    return Hyperparameters(offsets, _trust(found, Hyperparameters(offsets).parameters, weight))


def _patches(snapshots: Sequence[Snapshot]) -> list[_Patch]:
    epochs = []
    for snapshot in snapshots:
        evidence = Measurements.of(snapshot)
        used = reject_outliers(evidence)
        epochs.append((snapshot.station[used], evidence[used]))
    stations, row = np.unique(np.concatenate([s for s, _ in epochs]), return_inverse=True)
    typical = Measurements(
        *(_means(row, [vars(e)[n] for _, e in epochs]) for n in Measurements.__match_args__)
    )
    filled = [_filled(typical, np.searchsorted(stations, s), e) for s, e in epochs]
    typical = replace(typical, slope_sigma=np.min([e.slope_sigma for e in filled], axis=0))
    parts = patches(typical.points_km, MOST_IN_PATCH)
    chosen = np.unique(np.linspace(0, len(parts) - 1, MOST_PATCHES).round().astype(int))
    return [_Patch(typical[parts[i]], [e[parts[i]] for e in filled]) for i in chosen]


def _means(row: IntArray, epochs: list[FloatArray]) -> FloatArray:
    values = np.concatenate(epochs)
    total = np.zeros((row.max() + 1, *values.shape[1:]))
    np.add.at(total, row, values)
    return np.asarray((total.T / np.bincount(row)).T)


def _filled(typical: Measurements, rows: IntArray, evidence: Measurements) -> Measurements:
    whole = typical[np.arange(len(typical))]
    whole.own_sigma_mm[:] = whole.slope_sigma[:] = UNKNOWN
    for name in Measurements.__match_args__:
        getattr(whole, name)[rows] = getattr(evidence, name)
    return whole


def _most_probable(
    found: list[_Patch], weight: float, start: FloatArray, slopes: bool
) -> FloatArray:
    free = slice(OF_SLOPES, None) if slopes else slice(OF_SLOPES)

    def with_free(values: FloatArray) -> FloatArray:
        offsets = start.copy()
        offsets[free] = values
        return offsets

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        nudged = [values, *(values + STEP * np.eye(len(values)))]
        trials = [Hyperparameters(with_free(each)).parameters for each in nudged]
        misfit = weight * np.sum([_misfit(each, trials, slopes) for each in found], axis=0)
        return misfit[0] + values @ values / 2, misfit[1:] + values

    bounds = [(-MOST_PRIOR_SIGMAS, MOST_PRIOR_SIGMAS)] * len(start[free])
    options = {"maxiter": 25, "gtol": 0.2, "ftol": 0}
    best = minimize(cost, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return with_free(best.x)


def _misfit(patch: _Patch, trials: list[Parameters], slopes: bool) -> FloatArray:
    """The negative log-likelihood at the first trial, then its derivative towards each other."""
    models = [patch.typical.model(trial) for trial in trials]
    matrices = np.array([patch.typical.unstated_covariance(model, slopes) for model in models])
    means = np.array([patch.typical.departures(model, slopes) for model in models])
    value, by_matrix, by_mean = 0.0, np.zeros_like(matrices[0]), np.zeros_like(means[0])
    for epoch in patch.epochs:
        whiten = whitening(matrices[0] + np.diag(epoch.stated_variance(slopes)))
        inverse = whiten.T @ whiten
        departures = epoch.departures(models[0], slopes)
        weights = inverse @ departures
        value += departures @ weights / 2 - np.log(whiten.diagonal()).sum()
        by_matrix += (inverse - np.outer(weights, weights)) / 2
        by_mean += weights
    change = np.tensordot(matrices[1:] - matrices[0], by_matrix) + (means[1:] - means[0]) @ by_mean
    return np.asarray(np.r_[value, change / STEP])


def _trust(found: list[_Patch], parameters: Parameters, weight: float) -> float:
    """The regression of what zenith values miss at left-out stations on what slopes add."""
    missed, added = [], []
    for epoch in (epoch for patch in found for epoch in patch.epochs):
        if len(present := epoch[epoch.own_sigma_mm < UNKNOWN]):
            system = KrigingSystem(present, parameters, slopes=True)
            m2_mm, variance, m3_mm, _ = system.left_out(np.arange(len(present)))
            missed.append((present.ipw_mm - m2_mm) / np.sqrt(variance))
            added.append((m3_mm - m2_mm) / np.sqrt(variance))
    x, y = np.concatenate(added), np.concatenate(missed)
    prior = PRIOR_SITES * np.mean(x**2) / weight + 1e-12
    return float(np.clip((x @ y + prior * PRIOR_TRUST) / (x @ x + prior), 0, 1))


LESSON_EVERY = np.timedelta64(3, "h")
"""Parameters are fitted this often, to the epochs as far before and after."""
MOST_EPOCHS = 7


class KrigingInterpolator:
    """Its parameters glide from one fit to the next, so that an animation does not jump."""

    smooth = True

    def __init__(self, readings: Readings):
        self._readings = readings
        self._lessons: dict[np.datetime64, Hyperparameters] = {}

    def fit(self, snapshot: Snapshot) -> "KrigedField":
        """The field during a snapshot."""
        middle = snapshot.start + (snapshot.end - snapshot.start) // 2
        knots = regular_times(middle, middle, LESSON_EVERY / np.timedelta64(1, "s"))
        before, after = self._lesson(knots[0]), self._lesson(knots[-1])
        share = (middle - knots[0]) / LESSON_EVERY
        offsets = before.offsets + share * (after.offsets - before.offsets)
        trust = before.trust + share * (after.trust - before.trust)
        return KrigedField(Measurements.of(snapshot), Hyperparameters(offsets, trust))

    def _lesson(self, knot: np.datetime64) -> Hyperparameters:
        if knot not in self._lessons:
            epochs = self._readings.epochs
            near = epochs[np.abs(epochs - knot) <= LESSON_EVERY]
            chosen = np.linspace(0, len(near) - 1, min(len(near), MOST_EPOCHS)).round().astype(int)
            self._lessons[knot] = fit_hyperparameters(list(self._readings.at(near[chosen])))
        return self._lessons[knot]


class KrigedField:
    """A field. Each point is mapped by the neighbourhood of its nearest station."""

    def __init__(self, evidence: Measurements, lesson: Hyperparameters):
        self.used = reject_outliers(evidence)
        self._all, self._lesson = evidence, lesson
        self._kept = evidence[self.used]
        self._neighbourhoods = neighbourhoods(1000 * self._kept.points_km)
        self._systems = [
            KrigingSystem(self._kept[members], lesson.parameters, slopes=lesson.trust > 0)
            for members, _ in self._neighbourhoods
        ]

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """At places in the plane and heights above sea level."""
        return self._estimate(self._predict(xyz_m / 1000))

    def left_out(self) -> Estimate:
        """A flagged station is compared with the field as it is."""
        result, rows = np.empty((4, len(self._all))), np.flatnonzero(self.used)
        for system, (members, served) in zip(self._systems, self._neighbourhoods, strict=True):
            result[:, rows[served]] = system.left_out(np.searchsorted(members, served))
        flagged = self._all[~self.used]
        result[:, ~self.used] = self._predict(flagged.points_km)
        result[1::2, ~self.used] += flagged.own_sigma_mm**2
        return self._estimate(result)

    def _predict(self, points_km: FloatArray) -> FloatArray:
        if len(self._systems) == 1:
            return self._systems[0].predict(points_km)
        serving = np.empty(len(self._kept), int)
        for number, (_, served) in enumerate(self._neighbourhoods):
            serving[served] = number
        owner = serving[KDTree(self._kept.points_km[:, :2]).query(points_km[:, :2])[1]]
        result = np.empty((4, len(points_km)))
        for number in np.unique(owner):
            own = np.flatnonzero(owner == number)
            result[:, own] = self._systems[number].predict(points_km[own])
        return result

    def _estimate(self, result: FloatArray) -> Estimate:
        m2_mm, m2_variance, m3_mm, m3_variance = result
        trust = self._lesson.trust
        variance = m2_variance + trust * (m3_variance - m2_variance)
        ipw_mm = m2_mm + trust * (m3_mm - m2_mm)
        return Estimate(np.maximum(ipw_mm, 0), np.sqrt(variance), np.maximum(m2_mm, 0))

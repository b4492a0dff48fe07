"""Kriging of IPW in position and height: Gaussian-process regression with fitted hyperparameters.

With Δh the height above the stations' median height, L their median IPW and H the scale height,

    IPW = L exp(−Δh/H) (1 + profile + weather + local).

`profile` is a random shift and tilt of the whole vertical profile. `weather` (weather systems)
is an anisotropic Matérn 3/2 field in position and height. `local` is a Matérn 3/2 field in
position, whose amplitude grows with |Δh|. A station may also measure the horizontal slope of IPW.

A background takes the place of L exp(−Δh/H). `profile` then fades with distance, so that far from
the stations the map returns to the background, and it has a third term: a random gain on the
background's own pattern, by which a dense network overrules a pattern that is wrong.

Points are x, y and height above sea level in km, and then the background's IPW if there is one.
M2 is the estimate from zenith values alone, and M3 the one with slopes too.
`gnssmet.maps.Kriging` offers the method for plain arrays.
"""

from __future__ import annotations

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

from gnssmet.atmosphere.overlay import matern_correlation
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, robust_sigma
from gnssmet.geodesy.time import regular_times
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.neighbours import (
    inverse_distance,
    neighbourhoods,
    partition_stations,
    same_site,
    verticals,
)
from gnssmet.maps.readings import Readings, Snapshot
from gnssmet.maps.settings import SCALE_HEIGHT_KM, WEATHER_LENGTH_KM

# These constants are judgements, each with its reason.
PROFILE_SIGMA_PER_KM = 0.1
"""The profile's tilt, as a share of IPW. It sets the sigma at heights that no station has."""
REGIONAL_KM, REGIONAL_SIGMA, PATTERN_SIGMA = 400.0, 0.08, 0.4
"""A background's error over a whole region: its length, its share of IPW, and that of the
background's pattern."""
TRANSIENT_SHARE = 0.3
"""Of a shared error's sigma, the part that changes within a day, and so cannot be removed."""
SLOPE_STEP_M = 10_000.0
"""Over which the background's slope is taken."""
MIN_LEVEL_MM = 2.0
"""Keeps the variances positive in very dry air."""
SHARED_ERROR_LENGTH_KM = 500.0
"""Errors of pressure and mean temperature, and hydrostatic gradients, are of synoptic scale."""
SLOPE_DAMPING_M = 5000.0
"""Residuals are mostly noise and multipath, so their slope is damped as if as many paths again
had seen none at this distance from the station."""
MISSING_SIGMA = 1e3
"""Gives no weight to what was not measured."""

OUTLIER_SIGMAS = 5.0
MIN_OUTLIER_SHARE, MIN_OUTLIER_RANGE_MM = 0.2, (3.0, 10.0)
"""A smaller residual may be a thunderstorm, however calm the rest of the network is."""
MIN_NEIGHBOURS, MAX_REJECTED_SHARE = 4, 0.25
"""An outlier can be told only against a clear majority."""

REFIT_INTERVAL, MAX_FIT_EPOCHS = np.timedelta64(3, "h"), 7
"""Hyperparameters are fitted this often, to about hourly epochs as far before and after."""
DECORRELATION_TIME = np.timedelta64(6, "h")
"""Epochs closer than this show the same weather, and share their weight in the likelihood."""
MAX_PATCH_STATIONS, MAX_PATCHES = 64, 3
"""A few patches of a large network determine its parameters as well as the whole would."""
PRIOR_SLOPE_WEIGHT, PRIOR_SITES = 0.5, 5
"""A priori the slopes count half, and that prior weighs as much as so many sites."""
MAX_PRIOR_SIGMAS, DIFFERENCE_STEP = 4.0, 1e-5
"""The optimiser's bounds, and the step of its numerical derivatives."""
MAX_ITERATIONS, GRADIENT_TOLERANCE = 60, 0.2
MAX_FINAL_GRADIENT = 1.0
"""A fit that ends on a steeper slope, per prior sigma, has not converged."""
CHUNK_POINTS = 512
"""Keeps the work arrays in the processor's cache."""


class Parameters(NamedTuple):
    """Of the covariance model; amplitudes are shares of the mean IPW.

    The defaults are the medians of the priors: judgements of what is typical. The anisotropy and
    `local_per_km` were added to the model on the Hungarian network, 7–11 February 2024.
    """

    weather: float = 0.15
    weather_km: float = WEATHER_LENGTH_KM
    weather_depth_km: float = 2.0
    stretch: float = 1.0
    """Anisotropy, as at a front: the square root of the weather's length in y over that in x."""
    skew: float = 1.0
    """The same for the diagonals."""
    scale_height_km: float = SCALE_HEIGHT_KM
    local: float = 0.02
    local_km: float = 15.0
    local_per_km: float = 0.1
    """What a km above or below the median station height adds to `local`."""
    nugget_mm: float = 0.3
    """What no neighbour shares: variation within a few km, and a station's unstated error."""
    weather_gain: float = 1.0
    """A measured slope over the true slope of the weather systems."""
    local_gain: float = 0.5
    """The same for local variation, over which the paths of a station average."""
    slope_per_km: float = 0.001
    """A slope's error beyond its formal sigma."""
    hydrostatic_mm_km: float = 0.03
    """The spurious slope that the hydrostatic gradient gives all stations of a region."""


PRIOR_LOG_SIGMAS = Parameters(0.8, 0.7, 0.8, 0.4, 0.4, 0.3, 0.7, 0.5, 0.7, 0.5, 0.4, 0.5, 0.8, 0.7)
"""Standard deviations of the parameters' logarithms."""
FIRST_SLOPE_PARAMETER = Parameters._fields.index("weather_gain")


class Hyperparameters(NamedTuple):
    """The result of a fit; by default the priors."""

    offsets: FloatArray = np.zeros(len(PRIOR_LOG_SIGMAS))
    """Of the parameters' logarithms from the prior medians, in prior sigmas."""
    slope_weight: float = PRIOR_SLOPE_WEIGHT
    """The share, 0 to 1, of the slopes' correction that cross-validation supports."""
    converged: bool = True

    @property
    def parameters(self) -> Parameters:
        """The model's parameters."""
        factors = np.exp(self.offsets * np.array(PRIOR_LOG_SIGMAS))
        return Parameters(*np.array(Parameters()) * factors)


class KrigingInterpolator:
    """Hyperparameters are interpolated between fits, so that an animation does not jump."""

    smooth = True

    def __init__(self, readings: Readings):
        self._readings = readings
        self._fits: dict[tuple[np.datetime64, bool], Hyperparameters] = {}

    @property
    def converged(self) -> bool:
        """Whether all fits so far did."""
        return all(fit.converged for fit in self._fits.values())

    def fit(self, snapshot: Snapshot) -> KrigedField:
        """The field during a snapshot."""
        middle = snapshot.start + (snapshot.end - snapshot.start) // 2
        knots = regular_times(middle, middle, REFIT_INTERVAL / np.timedelta64(1, "s"))
        before, after = (self._fit_at(knots[i], bool(snapshot.background)) for i in (0, -1))
        share = (middle - knots[0]) / REFIT_INTERVAL
        offsets = before.offsets + share * (after.offsets - before.offsets)
        slope_weight = before.slope_weight + share * (after.slope_weight - before.slope_weight)
        converged = before.converged and after.converged
        return KrigedField(snapshot, Hyperparameters(offsets, slope_weight, converged))

    def _fit_at(self, knot: np.datetime64, background: bool) -> Hyperparameters:
        if (knot, background) not in self._fits:
            epochs = self._readings.epochs
            near = epochs[np.abs(epochs - knot) <= REFIT_INTERVAL]
            found = self._readings.at(near[_evenly_spaced(len(near), MAX_FIT_EPOCHS)])
            alike = [s for s in found if s.background] if background else [s.bare() for s in found]
            self._fits[knot, background] = fit_hyperparameters(alike)
        return self._fits[knot, background]


class KrigedField:
    """The field of one snapshot. A point is kriged in its nearest station's neighbourhood."""

    def __init__(self, snapshot: Snapshot, fitted: Hyperparameters):
        measurements = Measurements.of(snapshot)
        self.used, self.converged = reject_outliers(measurements), fitted.converged
        self._snapshot, self._all, self._fitted = snapshot, measurements, fitted
        self._kept = measurements[self.used]
        self._neighbourhoods = neighbourhoods(1000 * self._kept.points_km[:, :3])
        self._systems = [
            KrigingSystem(self._kept[members], fitted.parameters, slopes=fitted.slope_weight > 0)
            for members, _ in self._neighbourhoods
        ]

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """At places in the plane and heights above sea level."""
        points_km, kept = _points_km(self._snapshot, xyz_m), self._kept
        result = self._predict(points_km)
        # No weighting reduces an error that the stations around a place share.
        result[1::2] += inverse_distance(kept.points_km, kept.shared_sigma_mm, points_km) ** 2
        return self._estimate(result)

    def left_out(self) -> Estimate:
        """Leave-one-out predictions. A rejected station is predicted by the field as it is."""
        result, rows = np.empty((4, len(self._all))), np.flatnonzero(self.used)
        names, biases = self._snapshot.station[rows], self._snapshot.biases
        for system, (members, core) in zip(self._systems, self._neighbourhoods, strict=True):
            # The others' offsets too must be those that they would have without the station.
            change_mm = -biases.without_mm[np.ix_(names[core], names[members])] if biases else None
            result[:, rows[core]] = system.left_out(np.searchsorted(members, core), change_mm)
        rejected = self._all[~self.used]
        result[:, ~self.used] = self._predict(rejected.points_km)
        result[1::2, ~self.used] += rejected.own_sigma_mm**2
        result[::2] += self._snapshot.shared_error_mm
        return self._estimate(result)

    def _predict(self, points_km: FloatArray) -> FloatArray:
        if len(self._systems) == 1:
            return self._systems[0].predict(points_km)
        neighbourhood_of = np.empty(len(self._kept), int)
        for number, (_, core) in enumerate(self._neighbourhoods):
            neighbourhood_of[core] = number
        xy_km, vertical = verticals(points_km)
        owner = neighbourhood_of[KDTree(self._kept.points_km[:, :2]).query(xy_km)[1]][vertical]
        result = np.empty((4, len(points_km)))
        for number in np.unique(owner):
            own = np.flatnonzero(owner == number)
            result[:, own] = self._systems[number].predict(points_km[own])
        return result

    def _estimate(self, result: FloatArray) -> Estimate:
        m2_mm, m2_variance, m3_mm, m3_variance = result
        slope_weight = self._fitted.slope_weight
        variance = m2_variance + slope_weight * (m3_variance - m2_variance)
        # An offset may also be the true air of a slope or valley, as any other place can have.
        variance += self._snapshot.biases.offset_sigma_mm**2 if self._snapshot.biases else 0
        ipw_mm = m2_mm + slope_weight * (m3_mm - m2_mm)
        return Estimate(np.maximum(ipw_mm, 0), np.sqrt(variance), np.maximum(m2_mm, 0))


class KrigingSystem:
    """The kriging equations of one neighbourhood.

    Results have four rows: IPW and its variance for M2, and then for M3.
    """

    def __init__(self, measurements: Measurements, parameters: Parameters, slopes: bool):
        self._measurements, self._model = measurements, measurements.model(parameters)
        self._slopes = slopes and measurements.has_slopes
        # The zenith values come first, so the leading block of this is their own inverse factor.
        self._whiten = _inverse_cholesky(measurements.covariance(self._model, self._slopes))
        self._white = self._whiten @ measurements.anomalies(self._model, self._slopes)

    def predict(self, points_km: FloatArray) -> FloatArray:
        """The true IPW at some points."""
        result, count = np.empty((4, len(points_km))), len(self._measurements)
        result[0], result[1] = self._model.mean_mm(points_km), self._model.variance(points_km)
        result[1] += self._model.parameters.nugget_mm**2
        for first in range(0, len(points_km), CHUNK_POINTS):
            own = slice(first, first + CHUNK_POINTS)
            cross = self._model.between(points_km[own], self._measurements.points_km, self._slopes)
            cross = dtrmm(1.0, self._whiten, cross.T, lower=True, overwrite_b=True).T
            values, slopes = cross[:, :count], cross[:, count:]
            result[0, own] += values @ self._white[:count]
            result[1, own] -= np.einsum("ij,ij->i", values, values)
            result[2, own] = result[0, own] + slopes @ self._white[count:]
            result[3, own] = result[1, own] - np.einsum("ij,ij->i", slopes, slopes)
        return result

    def left_out(self, stations: IntArray, change_mm: FloatArray | None = None) -> FloatArray:
        """Each station's measured IPW, predicted without its site (Dubrule 1983).

        For each of them, a row of `change_mm` is first added to all stations' values.
        """
        count, result = len(self._measurements), np.empty((2, 2, len(stations)))
        for rows, size in zip(result, (count, len(self._white)), strict=True):
            whiten = self._whiten[:size, :size]
            inverse, weights = whiten.T @ whiten, whiten.T @ self._white[:size]
            for chosen, sites in self._by_size(stations):
                omitted = np.hstack([sites + first for first in range(0, size, count)])
                covariance = np.linalg.inv(inverse[omitted[:, :, None], omitted[:, None, :]])[:, 0]
                residual_mm = np.sum(covariance * weights[omitted], axis=1)
                rows[0, chosen] = self._measurements.ipw_mm[sites[:, 0]] - residual_mm
                if change_mm is not None:
                    influence = -np.einsum("so,soj->sj", covariance, inverse[omitted, :count])
                    np.put_along_axis(influence, sites, 0, axis=1)
                    rows[0, chosen] += np.sum(influence * change_mm[chosen], axis=1)
                rows[1, chosen] = covariance[:, 0]
        return result.reshape(4, -1)

    @cached_property
    def _sites(self) -> np.ndarray:
        return same_site(1000 * self._measurements.points_km) + np.eye(len(self._measurements))

    def _by_size(self, stations: IntArray) -> list[tuple[np.ndarray, IntArray]]:
        """For each size of site: a mask of `stations`, and each one's site, itself first."""
        order, sizes = np.argsort(-self._sites[stations]), (self._sites[stations] > 0).sum(axis=1)
        return [(sizes == size, order[sizes == size, :size]) for size in np.unique(sizes)]


def _inverse_cholesky(covariance: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor, which makes measurements independent."""
    return np.asarray(dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0])


class _MaternPart(NamedTuple):
    """A Matérn part of the covariance between two sets of points."""

    weight: FloatArray
    """The covariance at zero distance, times exp(−distance)."""
    distance: FloatArray
    metric: FloatArray
    """Of the plane: distance² = Δᵀ·metric·Δ."""
    gain: float


@dataclass(frozen=True)
class Covariance:
    """The prior mean and covariance of IPW and its slopes around some stations."""

    parameters: Parameters
    level_mm: float
    """The stations' median IPW."""
    median_altitude_km: float

    def mean_mm(self, points: FloatArray) -> FloatArray:
        """The prior mean of IPW."""
        return points[:, 3] if _has_background(points) else self._profile_mm(points)

    def _profile_mm(self, points: FloatArray) -> FloatArray:
        above_km = points[:, 2] - self.median_altitude_km
        return np.asarray(self.level_mm * np.exp(-above_km / self.parameters.scale_height_km))

    def variance(self, points: FloatArray) -> FloatArray:
        """The prior variance of IPW at each point."""
        return np.asarray(sum(np.sum(part**2, axis=1) for part in self._amplitudes(points)))

    def between(self, points: FloatArray, stations: FloatArray, slopes: bool) -> FloatArray:
        """Covariance of IPW at points with the stations' IPW, then their slopes in x and y."""
        return _value_rows(*self._parts(points, stations), points, stations, slopes)

    def among(self, stations: FloatArray, slopes: bool) -> FloatArray:
        """Covariance of the stations' IPW and slopes, in the order of `between`."""
        (profile, parts), count = self._parts(stations, stations), len(stations)
        top = _value_rows(profile, parts, stations, stations, slopes)
        if not slopes:
            return top
        corner = np.zeros((2, count, 2, count))
        for part in parts:
            transformed = part.metric @ stations[:, :2].T
            separation = transformed[:, :, None] - transformed[:, None, :]
            direction = separation / np.maximum(part.distance, 1e-12)
            for row, column in ((0, 0), (0, 1), (1, 1)):
                curvature = part.metric[row, column] - separation[row] * direction[column]
                corner[row, :, column] += part.gain**2 * part.weight * curvature
        corner[1, :, 0] = corner[0, :, 1]
        return np.vstack([top, np.hstack([top[:, count:].T, corner.reshape(2 * count, -1)])])

    def _amplitudes(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Of the profile, the weather and the local part; a column is an independent field."""
        p, mean_mm, plain_mm = self.parameters, self.mean_mm(points), self._profile_mm(points)
        above_km = points[:, 2] - self.median_altitude_km
        # A background that is too dry must not be held to be certain for that.
        size_mm = np.sqrt(mean_mm * plain_mm)[:, None]
        terms = size_mm * np.column_stack([np.ones(len(points)), above_km])
        profile, local = terms * [1, PROFILE_SIGMA_PER_KM], terms * [p.local, p.local_per_km]
        if _has_background(points):
            pattern_mm = PATTERN_SIGMA * size_mm[:, 0] * np.tanh(np.log(mean_mm / plain_mm))
            profile = np.column_stack([profile * [REGIONAL_SIGMA, 1], pattern_mm])
        return profile, p.weather * size_mm, local

    @cached_property
    def _scales(self) -> FloatArray:
        """For the weather and the local part, the matrix that turns km into Matérn distance."""
        p = self.parameters
        along, across = math.log(p.stretch), math.log(p.skew)
        size = math.hypot(along, across) + 1e-12
        # The exponential of a traceless symmetric matrix, which preserves areas.
        even, odd = math.cosh(size) / p.weather_km, math.sinh(size) / size / p.weather_km
        weather = [
            [even + odd * along, odd * across, 0],
            [odd * across, even - odd * along, 0],
            [0, 0, 1 / p.weather_depth_km],
        ]
        local = [[1 / p.local_km, 0, 0], [0, 1 / p.local_km, 0], [0, 0, 0]]
        return np.asarray(math.sqrt(3) * np.array([weather, local]))

    def _parts(self, first: FloatArray, second: FloatArray) -> tuple[FloatArray, list[_MaternPart]]:
        """The covariance of the profile, and the Matérn parts."""
        left = self._amplitudes(first)
        right = left if second is first else self._amplitudes(second)
        profile, *sizes = (a @ b.T for a, b in zip(left, right, strict=True))
        if _has_background(first):
            xy_km, vertical = verticals(first)
            profile *= matern_correlation(cdist(xy_km, second[:, :2]), REGIONAL_KM)[vertical]
        gains, parts = (self.parameters.weather_gain, self.parameters.local_gain), []
        for scale, gain, size in zip(self._scales, gains, sizes, strict=True):
            distance = cdist(first[:, :3] @ scale, second[:, :3] @ scale)
            metric = (scale @ scale)[:2, :2]
            size *= np.exp(-distance)
            parts.append(_MaternPart(size, distance, metric, gain))
        return profile, parts


def _points_km(snapshot: Snapshot, xyz_m: FloatArray) -> FloatArray:
    background = snapshot.background
    return np.column_stack([xyz_m / 1000, background.ipw_mm(xyz_m)]) if background else xyz_m / 1000


def _has_background(points: FloatArray) -> bool:
    return bool(points.shape[1] > 3)


def shared_correlation(points_km: FloatArray) -> FloatArray:
    """Of the errors that stations share."""
    return matern_correlation(cdist(points_km[:, :2], points_km[:, :2]), SHARED_ERROR_LENGTH_KM)


def _value_rows(
    profile: FloatArray,
    parts: list[_MaternPart],
    points: FloatArray,
    stations: FloatArray,
    slopes: bool,
) -> FloatArray:
    """The rows of the covariance matrix that belong to IPW at `points`."""
    blocks = [profile + sum(part.weight * (1 + part.distance) for part in parts)]
    for axis in range(2) if slopes else ():
        blocks.append(np.zeros_like(profile))
        for part in parts:
            metric_row = part.gain * part.metric[axis]
            separation = np.subtract.outer(points[:, :2] @ metric_row, stations[:, :2] @ metric_row)
            blocks[-1] += part.weight * separation
    return np.hstack(blocks)


@dataclass(frozen=True)
class Measurements:
    """One IPW value and one slope (mm/km) for each station, with their errors."""

    points_km: FloatArray
    ipw_mm: FloatArray
    own_sigma_mm: FloatArray
    shared_sigma_mm: FloatArray
    """The shared error that no neighbour can show up."""
    excess_sigma_mm: FloatArray
    """That which a neighbour can, unless the day's biases have removed it."""
    slope: FloatArray
    """Less the background's."""
    slope_sigma: FloatArray

    @classmethod
    def of(cls, snapshot: Snapshot) -> Measurements:
        """A snapshot's means, less its biases.

        All slant paths of a station contain its zenith value and that value's error, so they do
        not count as further values. They add the slope of IPW at the station.
        """
        mean, (residual_slope, seen) = snapshot.mean, _residual_slopes(snapshot)
        known = np.isfinite(mean["slope"]).all(axis=1) | seen
        slope = np.nan_to_num(mean["slope"]) + residual_slope
        if (background := snapshot.background) and known.any():
            for axis, step_m in enumerate(SLOPE_STEP_M * np.eye(3)[:2]):
                ahead, behind = (background.ipw_mm(snapshot.xyz_m + s * step_m) for s in (1, -1))
                slope[:, axis] -= known * (ahead - behind) / (2 * SLOPE_STEP_M)
        ipw_mm, excess_mm = mean["ipw_mm"] - snapshot.shared_error_mm, snapshot.excess_sigma_mm
        shared_mm = mean["shared_sigma_mm"] - excess_mm
        if biases := snapshot.biases:
            ipw_mm -= np.nan_to_num(biases.offset_mm[snapshot.station])
            # Were any of it left to the frame, that would take real changes for errors.
            remaining = np.hypot(biases.shared_sigma[snapshot.station], TRANSIENT_SHARE)
            shared_mm, excess_mm = shared_mm + excess_mm * np.minimum(remaining, 1), 0 * excess_mm
        return cls(
            _points_km(snapshot, snapshot.xyz_m),
            ipw_mm,
            mean["own_sigma_mm"],
            shared_mm,
            excess_mm,
            1000 * slope,
            np.where(known, 1000 * np.nan_to_num(mean["slope_sigma"]), MISSING_SIGMA),
        )

    def __getitem__(self, stations: IntArray | BoolArray) -> Measurements:
        return Measurements(*(getattr(self, field.name)[stations] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.ipw_mm)

    @property
    def has_slopes(self) -> bool:
        """Whether any station has gradients or residuals."""
        return bool((self.slope_sigma < MISSING_SIGMA).any())

    @cached_property
    def _medians(self) -> tuple[float, float]:
        level_mm, altitude_km = np.median([self.ipw_mm, self.points_km[:, 2]], axis=1)
        return max(level_mm, MIN_LEVEL_MM), altitude_km

    @cached_property
    def _shared_correlation(self) -> FloatArray:
        return shared_correlation(self.points_km)

    def model(self, parameters: Parameters) -> Covariance:
        """The model around these stations."""
        return Covariance(parameters, *self._medians)

    def anomalies(self, model: Covariance, slopes: bool) -> FloatArray:
        """The measurements less the model's mean."""
        values = self.ipw_mm - model.mean_mm(self.points_km)
        return np.concatenate([values, *self.slope.T]) if slopes else values

    def formal_variance(self, slopes: bool) -> FloatArray:
        """The variance of each measurement's independent error."""
        return np.concatenate([self.own_sigma_mm, *[self.slope_sigma] * (2 * slopes)]) ** 2

    def modelled_covariance(self, model: Covariance, slopes: bool) -> FloatArray:
        """The measurements' covariance without `formal_variance`."""
        p, count = model.parameters, len(self)
        matrix, identity = model.among(self.points_km, slopes), np.eye(count)
        # Modelled pressure errs alike over a district, which must not be mapped as a front.
        excess_mm = self.excess_sigma_mm
        matrix[:count, :count] += np.outer(excess_mm, excess_mm) * self._shared_correlation
        matrix[:count, :count] += p.nugget_mm**2 * identity
        for first in (count, 2 * count) if slopes else ():
            own = slice(first, first + count)
            matrix[own, own] += (p.slope_per_km * model.level_mm) ** 2 * identity
            matrix[own, own] += p.hydrostatic_mm_km**2 * (1 + self._shared_correlation)
        return matrix

    def covariance(self, model: Covariance, slopes: bool) -> FloatArray:
        """The measurements' full covariance."""
        return self.modelled_covariance(model, slopes) + np.diag(self.formal_variance(slopes))


def _residual_slopes(snapshot: Snapshot) -> tuple[FloatArray, BoolArray]:
    """The slope in mm/m of a plane through each station's residuals, and whether it has any."""
    paths = snapshot.paths[np.isfinite(snapshot.paths["residual_mm"])]
    design = np.column_stack([np.ones(len(paths)), paths["offset_m"] / SLOPE_DAMPING_M])
    sums = np.zeros((len(snapshot.station), 3, 4))
    products = design[:, :, None] * np.column_stack([design, paths["residual_mm"]])[:, None]
    np.add.at(sums, paths["station"], products)
    count = sums[:, :1, :1]
    normal = sums[..., :3] + count * np.diag([0, 1, 1]) + (count == 0) * np.eye(3)
    return np.linalg.solve(normal, sums[..., 3:])[:, 1:, 0] / SLOPE_DAMPING_M, count[:, 0, 0] > 0


def reject_outliers(measurements: Measurements) -> BoolArray:
    """Iterative leave-one-out test at 5σ; True for the stations that are kept.

    The test uses the prior parameters, since fitted ones would stretch to cover an outlier.
    A station that agrees with the background is no outlier, whatever its neighbours have.
    """
    used = np.ones(len(measurements), bool)
    for members, core in neighbourhoods(1000 * measurements.points_km[:, :3]):
        used[np.intersect1d(members[_outliers(measurements[members])], core)] = False
    return used


def _outliers(measurements: Measurements) -> BoolArray:
    """The worst station goes first, because it makes its neighbours look bad too."""
    model, rejected = measurements.model(Parameters()), np.zeros(len(measurements), bool)
    inverse = np.linalg.inv(measurements.covariance(model, slopes=False))
    anomalies_mm = measurements.anomalies(model, slopes=False)
    threshold_mm = np.clip(MIN_OUTLIER_SHARE * model.level_mm, *MIN_OUTLIER_RANGE_MM)
    count, suspect = len(measurements), np.ones(len(measurements), bool)
    if _has_background(measurements.points_km):
        modelled_mm = model.mean_mm(measurements.points_km)
        threshold_mm = np.clip(
            MIN_OUTLIER_SHARE * modelled_mm, threshold_mm, MIN_OUTLIER_RANGE_MM[1]
        )
        suspect = np.abs(anomalies_mm) > threshold_mm / 2
    threshold_mm = np.where(suspect, threshold_mm, np.inf)
    for _ in range(min(count - MIN_NEIGHBOURS, int(MAX_REJECTED_SHARE * count))):
        kept = np.flatnonzero(~rejected)
        weight = inverse.diagonal()[kept]
        residual_mm = (inverse @ anomalies_mm)[kept] / weight
        sigmas = np.abs(residual_mm) * np.sqrt(weight) * (np.abs(residual_mm) > threshold_mm[kept])
        if sigmas.max() < OUTLIER_SIGMAS:
            break
        worst = kept[sigmas.argmax()]
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
        rest = kept[kept != worst]
        scatter = robust_sigma((inverse @ anomalies_mm)[rest] / np.sqrt(inverse.diagonal()[rest]))
        if sigmas.max() < OUTLIER_SIGMAS * scatter:
            break
        rejected[worst] = True
    return rejected


def fit_hyperparameters(snapshots: Sequence[Snapshot], slopes: bool = True) -> Hyperparameters:
    """Maximum a posteriori, with log-normal priors: for the values, then for the slopes."""
    if not snapshots:
        return Hyperparameters()
    patches = _patches(snapshots)
    independent = 1 + (snapshots[-1].start - snapshots[0].start) / DECORRELATION_TIME
    weight = min(independent / len(snapshots), 1.0)
    offsets, converged = _maximise_posterior(patches, weight, Hyperparameters().offsets, False)
    if not (slopes and any(patch.mean.has_slopes for patch in patches)):
        return Hyperparameters(offsets, converged=converged)
    offsets, also = _maximise_posterior(patches, weight, offsets, slopes=True)
    slope_weight = _fit_slope_weight(patches, Hyperparameters(offsets).parameters, weight)
    return Hyperparameters(offsets, slope_weight, converged and also)


@dataclass(frozen=True)
class _Patch:
    """Some stations at several epochs."""

    mean: Measurements
    """Their means over the epochs."""
    epochs: list[Measurements]
    """A station without data has MISSING_SIGMA."""


def _patches(snapshots: Sequence[Snapshot]) -> list[_Patch]:
    epochs = []
    for snapshot in snapshots:
        measurements = Measurements.of(snapshot)
        used = reject_outliers(measurements)
        epochs.append((snapshot.station[used], measurements[used]))
    stations, row = np.unique(np.concatenate([s for s, _ in epochs]), return_inverse=True)
    mean = Measurements(
        *(_means(row, [vars(e)[n] for _, e in epochs]) for n in Measurements.__match_args__)
    )
    filled = [_with_missing(mean, np.searchsorted(stations, s), e) for s, e in epochs]
    mean = replace(mean, slope_sigma=np.min([e.slope_sigma for e in filled], axis=0))
    parts = partition_stations(mean.points_km[:, :3], MAX_PATCH_STATIONS)
    chosen = _evenly_spaced(len(parts), MAX_PATCHES)
    return [_Patch(mean[parts[i]], [e[parts[i]] for e in filled]) for i in chosen]


def _evenly_spaced(count: int, limit: int) -> IntArray:
    """Up to `limit` indices of `count` items, from the first to the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def _means(row: IntArray, epochs: list[FloatArray]) -> FloatArray:
    values = np.concatenate(epochs)
    total = np.zeros((row.max() + 1, *values.shape[1:]))
    np.add.at(total, row, values)
    return np.asarray((total.T / np.bincount(row)).T)


def _with_missing(mean: Measurements, rows: IntArray, measurements: Measurements) -> Measurements:
    whole = mean[np.arange(len(mean))]
    whole.own_sigma_mm[:] = whole.slope_sigma[:] = MISSING_SIGMA
    for name in Measurements.__match_args__:
        getattr(whole, name)[rows] = getattr(measurements, name)
    return whole


def _maximise_posterior(
    patches: list[_Patch], weight: float, start: FloatArray, slopes: bool
) -> tuple[FloatArray, bool]:
    """The offsets of `Hyperparameters`, and whether they are at the maximum."""
    free = slice(FIRST_SLOPE_PARAMETER, None) if slopes else slice(FIRST_SLOPE_PARAMETER)

    def with_free(values: FloatArray) -> FloatArray:
        offsets = start.copy()
        offsets[free] = values
        return offsets

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        perturbed = [values, *(values + DIFFERENCE_STEP * np.eye(len(values)))]
        trials = [Hyperparameters(with_free(each)).parameters for each in perturbed]
        by_patch = [_negative_log_likelihood(each, trials, slopes) for each in patches]
        misfit = weight * np.sum(by_patch, axis=0)
        return misfit[0] + values @ values / 2, misfit[1:] + values

    bounds = [(-MAX_PRIOR_SIGMAS, MAX_PRIOR_SIGMAS)] * len(start[free])
    options = {"maxiter": MAX_ITERATIONS, "gtol": GRADIENT_TOLERANCE, "ftol": 0}
    best = minimize(cost, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    descent = np.clip(best.x - best.jac, -MAX_PRIOR_SIGMAS, MAX_PRIOR_SIGMAS) - best.x
    return with_free(best.x), bool(np.abs(descent).max() <= MAX_FINAL_GRADIENT)


def _negative_log_likelihood(patch: _Patch, trials: list[Parameters], slopes: bool) -> FloatArray:
    """Its value at the first trial, then its derivative towards each of the others."""
    models = [patch.mean.model(trial) for trial in trials]
    matrices = np.array([patch.mean.modelled_covariance(model, slopes) for model in models])
    means = np.array([patch.mean.anomalies(model, slopes) for model in models])
    value, by_matrix, by_mean = 0.0, np.zeros_like(matrices[0]), np.zeros_like(means[0])
    for epoch in patch.epochs:
        whiten = _inverse_cholesky(matrices[0] + np.diag(epoch.formal_variance(slopes)))
        inverse = whiten.T @ whiten
        anomalies = epoch.anomalies(models[0], slopes)
        weights = inverse @ anomalies
        value += anomalies @ weights / 2 - np.log(whiten.diagonal()).sum()
        by_matrix += (inverse - np.outer(weights, weights)) / 2
        by_mean += weights
    change = np.tensordot(matrices[1:] - matrices[0], by_matrix) + (means[1:] - means[0]) @ by_mean
    return np.asarray(np.r_[value, change / DIFFERENCE_STEP])


def _fit_slope_weight(patches: list[_Patch], parameters: Parameters, weight: float) -> float:
    """The regression of M2's leave-one-out residuals on the correction M3 − M2."""
    residual, correction = [], []
    for epoch in (epoch for patch in patches for epoch in patch.epochs):
        if len(present := epoch[epoch.own_sigma_mm < MISSING_SIGMA]):
            system = KrigingSystem(present, parameters, slopes=True)
            m2_mm, variance, m3_mm, _ = system.left_out(np.arange(len(present)))
            residual.append((present.ipw_mm - m2_mm) / np.sqrt(variance))
            correction.append((m3_mm - m2_mm) / np.sqrt(variance))
    x, y = np.concatenate(correction), np.concatenate(residual)
    prior = PRIOR_SITES * np.mean(x**2) / weight + 1e-12
    return float(np.clip((x @ y + prior * PRIOR_SLOPE_WEIGHT) / (x @ x + prior), 0, 1))

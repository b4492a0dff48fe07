"""What the kriging takes from a snapshot: each station's IPW and slope, less the outliers."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from statistics import median

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial.distance import cdist

from gnssmet.atmosphere.overlay import matern_correlation
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, robust_sigma
from gnssmet.maps.covariance import Covariance, Parameters, has_background
from gnssmet.maps.neighbours import neighbourhoods
from gnssmet.maps.readings import Snapshot

# These constants are judgements, each with its reason.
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


def points_km(snapshot: Snapshot, xyz_m: FloatArray) -> FloatArray:
    """Places as the covariance model takes them."""
    background = snapshot.background
    return np.column_stack([xyz_m / 1000, background.ipw_mm(xyz_m)]) if background else xyz_m / 1000


def shared_correlation(points_km: FloatArray) -> FloatArray:
    """Of the errors that stations share."""
    return matern_correlation(cdist(points_km[:, :2], points_km[:, :2]), SHARED_ERROR_LENGTH_KM)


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
            steps_m = SLOPE_STEP_M * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
            around_m = (snapshot.xyz_m + steps_m[:, None]).reshape(-1, 3)
            ahead, behind = background.ipw_mm(around_m).reshape(2, 2, -1)
            slope -= (known * (ahead - behind)).T / (2 * SLOPE_STEP_M)
        ipw_mm, excess_mm = mean["ipw_mm"] - snapshot.shared_error_mm, snapshot.excess_sigma_mm
        shared_mm = mean["shared_sigma_mm"] - excess_mm
        if biases := snapshot.biases:
            ipw_mm -= np.nan_to_num(biases.offset_mm[snapshot.station])
            # Were any of it left to the frame, that would take real changes for errors.
            remaining = np.hypot(biases.shared_sigma[snapshot.station], TRANSIENT_SHARE)
            shared_mm, excess_mm = shared_mm + excess_mm * np.minimum(remaining, 1), 0 * excess_mm
        return cls(
            points_km(snapshot, snapshot.xyz_m),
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
        return max(median(self.ipw_mm.tolist()), MIN_LEVEL_MM), median(
            self.points_km[:, 2].tolist()
        )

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
        matrix = model.among(self.points_km, slopes)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        # Modelled pressure errs alike over a district, which must not be mapped as a front.
        if (excess_mm := self.excess_sigma_mm).any():
            matrix[:count, :count] += np.outer(excess_mm, excess_mm) * self._shared_correlation
        diagonal[:count] += p.nugget_mm**2
        diagonal[count:] += (p.slope_per_km * model.level_mm) ** 2
        for first in (count, 2 * count) if slopes else ():
            own = slice(first, first + count)
            matrix[own, own] += p.hydrostatic_mm_km**2 * (1 + self._shared_correlation)
        return matrix

    def covariance(self, model: Covariance, slopes: bool) -> FloatArray:
        """The measurements' full covariance."""
        matrix = self.modelled_covariance(model, slopes)
        matrix.reshape(-1)[:: len(matrix) + 1] += self.formal_variance(slopes)
        return matrix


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


@dataclass(frozen=True)
class Screened:
    """A snapshot's measurements, and which of them are no outliers."""

    snapshot: Snapshot
    all: Measurements
    used: BoolArray
    kept: Measurements

    @classmethod
    def of(cls, snapshot: Snapshot) -> Screened:
        """Measure and test."""
        measurements = Measurements.of(snapshot)
        used = _reject_outliers(measurements)
        return cls(snapshot, measurements, used, measurements[used])


def _reject_outliers(measurements: Measurements) -> BoolArray:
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
    anomalies_mm = measurements.anomalies(model, slopes=False)
    threshold_mm = np.clip(MIN_OUTLIER_SHARE * model.level_mm, *MIN_OUTLIER_RANGE_MM)
    count, suspect = len(measurements), np.ones(len(measurements), bool)
    if has_background(measurements.points_km):
        modelled_mm = model.mean_mm(measurements.points_km)
        threshold_mm = np.clip(
            MIN_OUTLIER_SHARE * modelled_mm, threshold_mm, MIN_OUTLIER_RANGE_MM[1]
        )
        suspect = np.abs(anomalies_mm) > threshold_mm / 2
    if not suspect.any():
        return rejected
    threshold_mm = np.where(suspect, threshold_mm, np.inf)
    whiten = inverse_cholesky(measurements.covariance(model, slopes=False))
    inverse = whiten.T @ whiten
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


def inverse_cholesky(covariance: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor, which makes measurements independent."""
    factor, failure = dpotrf(covariance.T, lower=True)
    if failure:
        raise np.linalg.LinAlgError("The covariance is not positive definite")
    return np.asarray(dtrtri(factor, lower=True, overwrite_c=True)[0])

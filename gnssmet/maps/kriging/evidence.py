"""A snapshot as kriging takes it: one value and one slope a station, and their errors."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.maps.kriging.covariance import Covariance, Parameters, matern
from gnssmet.maps.readings import Snapshot

SHARED_KM = 500.0
"""Errors of pressure and mean temperature, and hydrostatic gradients, reach about this far."""
UNKNOWN = 1e3
"""The sigma of what was not measured."""
LEAST_LEVEL_MM = 2.0
# Residuals are mostly noise and multipath, so their slope is damped as if as many paths again
# had seen none at this distance from the station.
DAMPING_M = 5000.0


@dataclass(frozen=True)
class Evidence:
    """Arrays by station. Slopes are in mm/km."""

    points_km: FloatArray
    ipw_mm: FloatArray
    own_sigma_mm: FloatArray
    shared_sigma_mm: FloatArray
    slope: FloatArray
    slope_sigma: FloatArray

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Evidence":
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

    def __getitem__(self, stations: IntArray | BoolArray) -> "Evidence":
        return Evidence(*(getattr(self, field.name)[stations] for field in fields(self)))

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

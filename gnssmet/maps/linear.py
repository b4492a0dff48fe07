"""Linear interpolation in the triangles between points, as in Luo et al. (2008)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.neighbours import delaunay_neighbours, same_site
from gnssmet.maps.readings import Readings, Snapshot
from gnssmet.maps.settings import SCALE_HEIGHT_KM

# Relative semivariance of IPW at 100 km: a judgement, checked by the coverage on the Hungarian
# network. It grows as the lag to the power 2/3, Kolmogorov's law for a thin layer.
SEMIVARIANCE, SEMIVARIANCE_LAG_M = 0.07**2, 100e3
SCALE_HEIGHT_M = 1000 * SCALE_HEIGHT_KM


class LinearInterpolator:
    """Height enters only its sigma, and it rejects no station."""

    smooth, converged = False, True

    def __init__(self, readings: Readings):
        """It has no parameters to fit."""

    def fit(self, snapshot: Snapshot) -> "LinearField":
        """The field during a snapshot."""
        return LinearField(snapshot)


@dataclass(frozen=True)
class LinearField:
    """The mean of one map for each slice of a snapshot."""

    snapshot: Snapshot
    converged = True

    @property
    def used(self) -> BoolArray:
        """All stations."""
        return np.ones(len(self.snapshot.station), bool)

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """NaN outside the stations."""
        slices, paths = self.snapshot.slices, self.snapshot.paths
        origin_m = self.snapshot.xyz_m[0]
        sites_m, xyz_m = self.snapshot.xyz_m - origin_m, xyz_m - origin_m
        sigma_mm = np.hypot(slices["own_sigma_mm"], slices["shared_sigma_mm"])
        sites = np.stack([slices["ipw_mm"], sigma_mm], axis=-1)
        present = np.isfinite(slices["ipw_mm"])
        path_m = sites_m[paths["station"]] + np.pad(paths["offset_m"], ((0, 0), (0, 1)))
        path_values = np.column_stack([paths["ipw_mm"], paths["sigma_mm"]])
        total, count = np.zeros((3, len(xyz_m))), np.zeros(len(xyz_m))
        # With the same stations, the mean of the maps is the map of the means.
        for stations in np.unique(present, axis=0):
            alike = np.flatnonzero((present == stations).all(axis=1))
            m2 = _triangulate(sites_m[stations], sites[alike].mean(axis=0)[stations], xyz_m)
            inside, m3 = np.isfinite(m2[0]), m2
            if np.isin(paths["slice"], alike).any():
                m3 = np.zeros_like(m2)
                for index in alike:
                    now = paths["slice"] == index
                    points_m = np.vstack([sites_m[stations], path_m[now]])
                    values = np.vstack([sites[index, stations], path_values[now]])
                    m3 += _triangulate(points_m, values, xyz_m) / len(alike)
            total += np.where(inside, len(alike) * np.vstack([m3, m2[0]]), 0)
            count += len(alike) * inside
        return Estimate(*np.maximum(total / np.where(count, count, np.nan), 0))

    def left_out(self) -> Estimate:
        """NaN for the stations on the outline."""
        xyz_m, mean = self.snapshot.xyz_m, self.snapshot.mean
        neighbours, predicted = delaunay_neighbours(xyz_m), np.full((len(xyz_m), 3), np.nan)
        for station, site in enumerate(same_site(xyz_m)):
            around = neighbours[site].any(axis=0) & ~site
            if around.sum() >= 3:
                others = LinearField(self.snapshot.only(around))
                predicted[station] = np.ravel(others.predict(xyz_m[[station]]))
        ipw_mm, sigma_mm, m2_mm = predicted.T
        unshared = np.maximum(sigma_mm**2 - mean["shared_sigma_mm"].min() ** 2, 0)
        return Estimate(ipw_mm, np.sqrt(unshared + mean["own_sigma_mm"] ** 2), m2_mm)


def _triangulate(points_m: FloatArray, values: FloatArray, xyz_m: FloatArray) -> FloatArray:
    """IPW and its sigma as two rows, from the same two as columns."""
    plane_m, height_m = points_m[:, :2], points_m[:, 2]
    moments = np.sum(plane_m**2, axis=1), height_m, height_m**2
    try:
        surface = LinearNDInterpolator(plane_m, np.column_stack([values, *moments]))
    except (QhullError, ValueError):  # the points enclose no area
        return np.full((2, len(xyz_m)), np.nan)
    x_m, y_m, z_m = xyz_m.T
    ipw_mm, sigma_mm, square_m2, mean_z_m, square_z_m2 = surface(x_m, y_m).T
    # Interpolating squares leaves the weighted mean square distance to the triangle's corners.
    apart_m2 = np.maximum(square_m2 - x_m**2 - y_m**2, 0)
    above_m2 = np.maximum(square_z_m2 - 2 * mean_z_m * z_m + z_m**2, 0)
    unresolved = (
        SEMIVARIANCE * np.cbrt(apart_m2 / SEMIVARIANCE_LAG_M**2) + above_m2 / SCALE_HEIGHT_M**2
    )
    return np.stack([ipw_mm, np.sqrt(sigma_mm**2 + unresolved * ipw_mm**2)])

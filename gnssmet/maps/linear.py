"""Linear interpolation in the triangles between points, as in Luo et al. (2008)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.neighbours import adjoining, same_site
from gnssmet.maps.readings import Snapshot

# Half the mean square difference of IPW over 100 km, as a share of IPW squared. It grows with the
# distance to the power 2/3, as Kolmogorov's law has it for a thin layer.
VARIABILITY, VARIABILITY_M = 0.07**2, 100e3


class Linear:
    """The paper's interpolator. It knows nothing of height, and flags no station."""

    smooth = False

    def fit(self, snapshot: Snapshot) -> "Triangles":
        """The field during a snapshot."""
        return Triangles(snapshot)


@dataclass(frozen=True)
class Triangles:
    """The mean of one map for each slice of a snapshot."""

    snapshot: Snapshot

    @property
    def used(self) -> BoolArray:
        """All stations."""
        return np.ones(len(self.snapshot.station), bool)

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """NaN outside the stations."""
        slices, paths = self.snapshot.slices, self.snapshot.paths
        origin_m = self.snapshot.xyz_m[0, :2]
        sites_m, xy_m = self.snapshot.xyz_m[:, :2] - origin_m, xyz_m[:, :2] - origin_m
        sigma_mm = np.hypot(slices["own_sigma_mm"], slices["shared_sigma_mm"])
        sites = np.stack([slices["ipw_mm"], sigma_mm], axis=-1)
        present = np.isfinite(slices["ipw_mm"])
        path_m = sites_m[paths["station"]] + paths["offset_m"]
        path_values = np.column_stack([paths["ipw_mm"], paths["sigma_mm"]])
        total, count = np.zeros((3, len(xy_m))), np.zeros(len(xy_m))
        # With the same stations, the mean of the maps is the map of the means.
        for stations in np.unique(present, axis=0):
            alike = np.flatnonzero((present == stations).all(axis=1))
            m2 = _through(sites_m[stations], sites[alike].mean(axis=0)[stations], xy_m)
            inside, m3 = np.isfinite(m2[0]), m2
            if np.isin(paths["slice"], alike).any():
                m3 = np.zeros_like(m2)
                for index in alike:
                    now = paths["slice"] == index
                    points_m = np.vstack([sites_m[stations], path_m[now]])
                    values = np.vstack([sites[index, stations], path_values[now]])
                    m3 += _through(points_m, values, xy_m) / len(alike)
            total += np.where(inside, len(alike) * np.vstack([m3, m2[0]]), 0)
            count += len(alike) * inside
        return Estimate(*np.maximum(total / np.where(count, count, np.nan), 0))

    def left_out(self) -> Estimate:
        """NaN for the stations on the outline."""
        xyz_m, mean = self.snapshot.xyz_m, self.snapshot.mean
        neighbours, predicted = adjoining(xyz_m), np.full((len(xyz_m), 3), np.nan)
        for station, site in enumerate(same_site(xyz_m)):
            around = neighbours[site].any(axis=0) & ~site
            if around.sum() >= 3:
                others = Triangles(self.snapshot.only(around))
                predicted[station] = np.ravel(others.predict(xyz_m[[station]]))
        ipw_mm, sigma_mm, m2_mm = predicted.T
        unshared = np.maximum(sigma_mm**2 - mean["shared_sigma_mm"].min() ** 2, 0)
        return Estimate(ipw_mm, np.sqrt(unshared + mean["own_sigma_mm"] ** 2), m2_mm)


def _through(points_m: FloatArray, values: FloatArray, xy_m: FloatArray) -> FloatArray:
    """IPW and its sigma as two rows, from the same two as columns."""
    try:
        surface = LinearNDInterpolator(points_m, np.c_[values, np.sum(points_m**2, axis=1)])
    except (QhullError, ValueError):  # the points enclose no area
        return np.full((2, len(xy_m)), np.nan)
    ipw_mm, sigma_mm, square_m2 = surface(xy_m).T
    # Interpolating |x|² leaves the weighted mean square distance to the triangle's corners.
    apart_m2 = np.maximum(square_m2 - np.einsum("ij,ij->i", xy_m, xy_m), 0)
    unresolved = VARIABILITY * ipw_mm**2 * np.cbrt(apart_m2 / VARIABILITY_M**2)
    return np.stack([ipw_mm, np.sqrt(sigma_mm**2 + unresolved)])

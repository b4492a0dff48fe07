"""Linear interpolation in the triangles between points."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from gnssmet.core.arrays import FloatArray

# Half the mean square difference of IPW over 100 km, as a share of IPW squared. It grows with the
# distance to the power 2/3, as Kolmogorov's law has it for a thin layer.
VARIABILITY, VARIABILITY_M = 0.07**2, 100e3


@dataclass(frozen=True)
class Linear:
    """The paper's interpolator. It knows nothing of height."""

    _interpolate: LinearNDInterpolator

    @classmethod
    def fit(cls, xy_m: FloatArray, ipw_mm: FloatArray, sigma_mm: FloatArray) -> "Linear":
        """The surface through the points."""
        return cls(
            LinearNDInterpolator(xy_m, np.column_stack([ipw_mm, sigma_mm, np.sum(xy_m**2, axis=1)]))
        )

    def predict(self, xy_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """IPW and its sigma in mm; NaN outside the points."""
        ipw_mm, sigma_mm, square_m2 = self._interpolate(xy_m).T
        # Interpolating |x|² leaves the weighted mean square distance to the triangle's corners.
        apart_m2 = np.maximum(square_m2 - np.sum(xy_m**2, axis=1), 0)
        unresolved = VARIABILITY * ipw_mm**2 * (apart_m2 / VARIABILITY_M**2) ** (1 / 3)
        return np.maximum(ipw_mm, 0), np.sqrt(sigma_mm**2 + unresolved)

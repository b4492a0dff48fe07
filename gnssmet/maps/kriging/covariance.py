"""The statistical model of IPW: how values and slopes at two places go together.

IPW is a level that falls exponentially with height, times one plus three random parts:
a shift of the whole profile, weather systems, and local variation that grows with the relief.
The last two have Matérn 3/2 covariances. Lengths are in km, amplitudes shares of the level.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gnssmet.core.arrays import FloatArray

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

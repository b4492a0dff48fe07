"""How much a place owes to the stations, and where a map therefore ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gnssmet.atmosphere.overlay import matern_correlation
from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.maps.plane import Plane
from gnssmet.maps.settings import MAX_DISTANCE_KM, WEATHER_LENGTH_KM

NOISE_SHARE = 0.05
"""A station's errors and local variation, over the weather's variance; a judgement."""
MIN_SHARE = 0.2
"""Without a background a map ends here, some 220 km from the last station; a judgement."""
CHUNK_POINTS = 2000


@dataclass(frozen=True)
class Coverage:
    """What some stations know of the places around them.

    The share is that of the weather systems' variance which kriging explains. It takes the prior
    correlation length and not the fitted one, so that a map's edge stays put from frame to frame.
    """

    plane: Plane
    stations_m: FloatArray

    def at(self, xy_m: FloatArray) -> FloatArray:
        """Two rows: the share, and the distance to the nearest station in km."""
        places_km, (stations_km, factor) = self._in_space_km(xy_m), self._stations
        distance_km, share = KDTree(stations_km).query(places_km)[0], np.zeros(len(xy_m))
        near = np.flatnonzero(distance_km < 2 * MAX_DISTANCE_KM)
        for part in np.array_split(near, len(near) // CHUNK_POINTS + 1):
            cross = matern_correlation(cdist(stations_km, places_km[part]), WEATHER_LENGTH_KM)
            share[part] = np.sum(solve_triangular(factor, cross, lower=True) ** 2, axis=0)
        return np.array([share, distance_km])

    @cached_property
    def _stations(self) -> tuple[FloatArray, FloatArray]:
        places_km = self._in_space_km(self.stations_m)
        among = matern_correlation(cdist(places_km, places_km), WEATHER_LENGTH_KM)
        return places_km, cholesky(among + NOISE_SHARE * np.eye(len(among)), lower=True)

    def _in_space_km(self, xy_m: FloatArray) -> FloatArray:
        """Far from its centre the plane stretches distances."""
        return np.nan_to_num(geodetic_to_ecef(*self.plane.unproject(xy_m), 0.0) / 1000)


def is_known(share: FloatArray, distance_km: FloatArray, in_background: BoolArray) -> BoolArray:
    """Where the stations tell something, or the background does within their reach."""
    return (share >= MIN_SHARE) | (in_background & (distance_km <= MAX_DISTANCE_KM))

"""The kriging equations of some stations: predictions at points, and of each station left out."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.maps.covariance import Parameters
from gnssmet.maps.measurements import Measurements, inverse_cholesky
from gnssmet.maps.neighbours import same_site

CHUNK_PAIRS = 60_000
"""Of a station and a point. Keeps the work arrays in the processor's cache."""


class KrigingSystem:
    """The kriging equations of one neighbourhood.

    Results have four rows: IPW and its variance for M2, and then for M3.
    """

    def __init__(self, measurements: Measurements, parameters: Parameters, slopes: bool):
        self._measurements, self._model = measurements, measurements.model(parameters)
        self._slopes = slopes and measurements.has_slopes
        # The zenith values come first, so the leading block of this is their own inverse factor.
        self._whiten = inverse_cholesky(measurements.covariance(self._model, self._slopes))
        self._white = self._whiten @ measurements.anomalies(self._model, self._slopes)

    def predict(self, points_km: FloatArray, dtype: DTypeLike = float) -> FloatArray:
        """The true IPW at some points, computed in the precision of `dtype`."""
        model, stations_km, count = (
            self._model,
            self._measurements.points_km,
            len(self._measurements),
        )
        stations, points = (
            model.places(p, stations_km[0], dtype) for p in (stations_km, points_km)
        )
        whiten, white = self._whiten.astype(dtype), self._white.astype(dtype)
        # What the zenith values add to the mean and take from the variance, and then the slopes.
        gains, step = np.zeros((2, 2, len(points_km))), CHUNK_PAIRS // count + 1
        for first in range(0, len(points_km), step):
            own = slice(first, first + step)
            cross = model.between(stations, points.part(own), self._slopes)
            # In blocks, to leave out the zeros above the diagonal.
            for row in range(0, len(white), count):
                block = whiten[row : row + count, : row + count] @ cross[: row + count]
                gains[min(row, 1), 0, own] += white[row : row + count] @ block
                gains[min(row, 1), 1, own] -= np.einsum("ij,ij->j", block, block)
        gains[0] += model.mean_mm(points_km), model.variance(points)
        gains[1] += gains[0]
        gains[:, 1] = np.maximum(gains[:, 1], 0) + model.parameters.nugget_mm**2
        return gains.reshape(4, -1)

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

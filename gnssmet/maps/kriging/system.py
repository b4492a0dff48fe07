"""The kriging equations of one neighbourhood."""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.maps.kriging.covariance import Parameters
from gnssmet.maps.kriging.evidence import Evidence
from gnssmet.maps.neighbours import same_site

POINTS_AT_ONCE = 512
"""Keeps the work arrays in the processor's cache."""


def whitening(covariance: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor, which makes measurements independent."""
    return np.asarray(dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0])


class System:
    """Results are four rows: IPW and its variance from zenith values, and then with slopes too."""

    def __init__(self, evidence: Evidence, parameters: Parameters, slopes: bool):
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

"""Kriging of IPW in position and height: Gaussian-process regression with fitted hyperparameters.

The model is in `gnssmet.maps.covariance`. M2 is the estimate from zenith values alone, and M3 the
one with slopes too. `gnssmet.maps.Kriging` offers the method for plain arrays.
"""

from __future__ import annotations

import threading

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.geodesy.time import regular_times
from gnssmet.maps.hyperparameters import Hyperparameters, evenly_spaced, fit_hyperparameters
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.kriging_system import KrigingSystem
from gnssmet.maps.measurements import Screened, points_km
from gnssmet.maps.neighbours import inverse_distance, neighbourhoods
from gnssmet.maps.readings import Readings, Snapshot

REFIT_INTERVAL, MAX_FIT_EPOCHS = np.timedelta64(3, "h"), 7
"""Judgements: hyperparameters are fitted this often, to about hourly epochs as far to each side."""


class KrigingInterpolator:
    """Hyperparameters are interpolated between fits, so that an animation does not jump."""

    smooth = True

    def __init__(self, readings: Readings):
        self._readings = readings
        self._fits: dict[tuple[np.datetime64, bool], Hyperparameters] = {}
        self._screened: dict[tuple[np.datetime64, bool], Screened] = {}
        """The epochs of the fits, most of which serve two or three."""
        self._fitting = threading.Lock()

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
            with self._fitting:
                if (knot, background) not in self._fits:  # another thread may have fitted it
                    self._fits[knot, background] = fit_hyperparameters(
                        self._around(knot, background)
                    )
        return self._fits[knot, background]

    def _around(self, knot: np.datetime64, background: bool) -> list[Screened]:
        epochs = self._readings.epochs
        near = epochs[np.abs(epochs - knot) <= REFIT_INTERVAL]
        found = self._readings.at(near[evenly_spaced(len(near), MAX_FIT_EPOCHS)])
        alike = [s for s in found if s.background] if background else [s.bare() for s in found]
        for snapshot in alike:
            if _key(snapshot) not in self._screened:
                self._screened[_key(snapshot)] = Screened.of(snapshot)
        return [self._screened[_key(snapshot)] for snapshot in alike]


def _key(snapshot: Snapshot) -> tuple[np.datetime64, bool]:
    return snapshot.start, bool(snapshot.background)


class KrigedField:
    """The field of one snapshot. A point is kriged in its nearest station's neighbourhood."""

    def __init__(self, snapshot: Snapshot, fitted: Hyperparameters):
        screened = Screened.of(snapshot)
        self.used, self.converged = screened.used, fitted.converged
        self._snapshot, self._fitted = snapshot, fitted
        self._all, self._kept = screened.all, screened.kept
        self._neighbourhoods = neighbourhoods(1000 * self._kept.points_km[:, :3])
        self._systems = [
            KrigingSystem(self._kept[members], fitted.parameters, slopes=fitted.slope_weight > 0)
            for members, _ in self._neighbourhoods
        ]

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """At places in the plane and heights above sea level."""
        points = points_km(self._snapshot, np.asarray(xyz_m, float))
        nearest, weights = inverse_distance(self._kept.points_km[:, :2], points[:, :2])
        result = self._predict(points, nearest, xyz_m.dtype == np.float32)
        # No weighting reduces an error that the stations around a place share.
        result[1::2] += (weights @ self._kept.shared_sigma_mm) ** 2
        return self._estimate(result)

    def left_out(self) -> Estimate:
        """Leave-one-out predictions. A rejected station is predicted by the field as it is."""
        result, rows = np.empty((4, len(self._all))), np.flatnonzero(self.used)
        names, biases = self._snapshot.station[rows], self._snapshot.biases
        for system, (members, core) in zip(self._systems, self._neighbourhoods, strict=True):
            # The others' offsets too must be those that they would have without the station.
            change_mm = -biases.without_mm[np.ix_(names[core], names[members])] if biases else None
            result[:, rows[core]] = system.left_out(np.searchsorted(members, core), change_mm)
        if len(rejected := self._all[~self.used]):
            nearest, _ = inverse_distance(self._kept.points_km[:, :2], rejected.points_km[:, :2])
            result[:, ~self.used] = self._predict(rejected.points_km, nearest)
            result[1::2, ~self.used] += rejected.own_sigma_mm**2
        result[::2] += self._snapshot.shared_error_mm
        return self._estimate(result)

    def _predict(self, points: FloatArray, nearest: IntArray, single: bool = False) -> FloatArray:
        dtype = np.float32 if single else np.float64
        if len(self._systems) == 1:
            return self._systems[0].predict(points, dtype)
        neighbourhood_of = np.empty(len(self._kept), int)
        for number, (_, core) in enumerate(self._neighbourhoods):
            neighbourhood_of[core] = number
        owner, result = neighbourhood_of[nearest], np.empty((4, len(points)))
        for number, system in enumerate(self._systems):
            if len(own := np.flatnonzero(owner == number)):
                result[:, own] = system.predict(points[own], dtype)
        return result

    def _estimate(self, result: FloatArray) -> Estimate:
        m2_mm, m2_variance, m3_mm, m3_variance = result
        slope_weight = self._fitted.slope_weight
        variance = m2_variance + slope_weight * (m3_variance - m2_variance)
        # An offset may also be the true air of a slope or valley, as any other place can have.
        variance += self._snapshot.biases.offset_sigma_mm**2 if self._snapshot.biases else 0
        ipw_mm = m2_mm + slope_weight * (m3_mm - m2_mm)
        return Estimate(np.maximum(ipw_mm, 0), np.sqrt(variance), np.maximum(m2_mm, 0))

"""All that a map gives at a point: the interpolator's IPW, the background's, and the delays.

ZWD = IPW / Π(Tm), and ZTD = ZHD + ZWD. ZHD and Tm are the background's, or else a standard
profile's, corrected by kriging the stations' departures. So at a station ZTD is the measured one,
even where a wrong pressure has moved delay between its two parts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.atmosphere.thermodynamics import LAPSE_RATE_K_M, pressure_aloft_hpa
from gnssmet.atmosphere.water import BEVIS, pwv_conversion_factor
from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.covariance import matern, offsets_and_distances
from gnssmet.maps.interpolator import Field
from gnssmet.maps.neighbours import partition_stations, verticals
from gnssmet.maps.readings import Snapshot

# Judgements for the departures of pressure and Tm, which are of synoptic scale. Relative to their
# size, a station's noise is a few tenths of a hPa, and 5 K of error in the air tilts the profile.
SYNOPTIC_KM, NOISE, TILT_PER_KM = 700.0, 0.05, 0.4
MAX_STATIONS = 128
"""More add nothing to fields so smooth."""
CHUNK_PAIRS = 200_000
FALLING = 4
"""So many rows of `Layers.predict` are in mm, and fall with height as water does."""


@dataclass(frozen=True)
class Layers:
    """An interpolator's field with the snapshot that it was fitted to."""

    snapshot: Snapshot
    field: Field

    @property
    def stations_m(self) -> FloatArray:
        """The x and y of the stations that are used."""
        return self.snapshot.xyz_m[self.field.used, :2]

    def in_background(self, xy_m: FloatArray) -> BoolArray:
        """Whether the background reaches places."""
        background = self.snapshot.background
        return background.reaches(xy_m) if background else np.zeros(len(xy_m), bool)

    def predict(self, xyz_m: FloatArray) -> FloatArray:
        """Rows of IPW, its sigma, M2, the background's IPW, and the logarithms of ZHD and Tm."""
        exact_m, (stations_km, mean, weights) = np.asarray(xyz_m, float), self._departures
        prior, step = self._prior(exact_m), CHUNK_PAIRS // len(stations_km)
        weights = weights.astype(np.result_type(xyz_m, np.float32))
        for first in range(0, len(xyz_m), step):
            own = slice(first, first + step)
            prior[1:, own] += mean[:, None] + _correlated(exact_m[own] / 1000, stations_km, weights)
        return np.vstack([*self.field.predict(xyz_m), np.exp(prior[0]), prior[1:]])

    def _prior(self, xyz_m: FloatArray) -> FloatArray:
        """The logarithms of IPW, ZHD and Tm; without a background, only their change in height."""
        if background := self.snapshot.background:
            return background.logarithms(xyz_m)
        surface_k = (self.snapshot.mean["tm_k"] - BEVIS.intercept_k) / BEVIS.slope
        sea_level_k = np.median(surface_k + LAPSE_RATE_K_M * self.snapshot.xyz_m[:, 2])
        pressure = pressure_aloft_hpa(1.0, sea_level_k, xyz_m[:, 2])
        tm_k = BEVIS(sea_level_k - LAPSE_RATE_K_M * xyz_m[:, 2])
        return np.asarray(np.log([np.full(len(xyz_m), np.nan), pressure, tm_k]))

    @cached_property
    def _departures(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Some stations, their mean departures in ZHD and Tm, and the kriging weights."""
        snapshot, chosen, mean = self.snapshot, np.flatnonzero(self.field.used), self.snapshot.mean
        if len(chosen) > MAX_STATIONS:
            parts = partition_stations(snapshot.xyz_m[chosen], -(-len(chosen) // MAX_STATIONS))
            chosen = chosen[[part[0] for part in parts]]
        # What a wrong pressure has added to the water, it has taken from the hydrostatic delay.
        misplaced_mm = snapshot.shared_error_mm / pwv_conversion_factor(mean["tm_k"])
        measured = np.log([mean["zhd_m"] + misplaced_mm / 1000, mean["tm_k"]])[:, chosen]
        departures = measured - self._prior(snapshot.xyz_m[chosen])[1:]
        stations_km, level = snapshot.xyz_m[chosen] / 1000, departures.mean(axis=1)
        identity = np.eye(len(chosen))
        among = _correlated(stations_km, stations_km, identity) + NOISE**2 * identity
        return stations_km, level, np.linalg.solve(among, departures.T - level).T


def _correlated(points_km: FloatArray, stations_km: FloatArray, weights: FloatArray) -> FloatArray:
    """Weights on (quantity, station) times the stations' correlation with the points.

    In the precision of the weights.
    """
    middle_km, (xy_km, vertical) = stations_km[:, 2].mean(), verticals(points_km)
    tilt, station_tilt = (TILT_PER_KM * (p[:, 2] - middle_km) for p in (points_km, stations_km))
    scaled = (
        np.ascontiguousarray((p - stations_km[0, :2]).T * np.sqrt(3) / SYNOPTIC_KM, weights.dtype)
        for p in (stations_km[:, :2], xy_km)
    )
    both = np.vstack([weights, station_tilt * weights], dtype=weights.dtype)
    level, tilted = np.split(
        (both @ matern(offsets_and_distances(*scaled)[1])).take(vertical, 1), 2
    )
    return np.asarray(level + tilt * tilted)


def with_delays(predicted: FloatArray) -> FloatArray:
    """The rows of `Layers.predict`, with ZWD and ZTD in metres in place of the last two."""
    zhd_m, tm_k = np.exp(predicted[FALLING:])
    predicted[FALLING] = predicted[0] / (1000 * pwv_conversion_factor(tm_k))
    predicted[FALLING + 1] = zhd_m + predicted[FALLING]
    return predicted

"""The kriging's prior: the mean and covariance of IPW and its slopes, in position and height.

With Δh the height above the stations' median height, L their median IPW and H the scale height,

    IPW = L exp(−Δh/H) (1 + profile + weather + local).

`profile` is a random shift and tilt of the whole vertical profile. `weather` (weather systems)
is an anisotropic Matérn 3/2 field in position and height. `local` is a Matérn 3/2 field in
position, whose amplitude grows with |Δh|. A station may also measure the horizontal slope of IPW.

A background takes the place of L exp(−Δh/H). `profile` then fades with distance, so that far from
the stations the map returns to the background, and it has a third term: a random gain on the
background's own pattern, by which a dense network overrules a pattern that is wrong.

Points are x, y and height above sea level in km, and then the background's IPW if there is one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gnssmet.core.arrays import FloatArray
from gnssmet.maps.settings import SCALE_HEIGHT_KM, WEATHER_LENGTH_KM

# These constants are judgements, each with its reason.
PROFILE_SIGMA_PER_KM = 0.1
"""The profile's tilt, as a share of IPW. It sets the sigma at heights that no station has."""
REGIONAL_KM, REGIONAL_SIGMA, PATTERN_SIGMA = 400.0, 0.08, 0.4
"""A background's error over a whole region: its length, its share of IPW, and that of the
background's pattern."""
MAX_DISTANCE = 40.0
"""In Matérn lengths. Nothing is correlated beyond it, and single precision would underflow."""
DIFFERENCE_STEP = 1e-6


class Parameters(NamedTuple):
    """Of the covariance model; amplitudes are shares of the mean IPW.

    The defaults are the medians of the priors: judgements of what is typical. The anisotropy and
    `local_per_km` were added to the model on the Hungarian network, 7–11 February 2024.
    """

    weather: float = 0.15
    weather_km: float = WEATHER_LENGTH_KM
    weather_depth_km: float = 2.0
    stretch: float = 1.0
    """Anisotropy, as at a front: the square root of the weather's length in y over that in x."""
    skew: float = 1.0
    """The same for the diagonals."""
    scale_height_km: float = SCALE_HEIGHT_KM
    local: float = 0.02
    local_km: float = 15.0
    local_per_km: float = 0.1
    """What a km above or below the median station height adds to `local`."""
    nugget_mm: float = 0.3
    """What no neighbour shares: variation within a few km, and a station's unstated error."""
    weather_gain: float = 1.0
    """A measured slope over the true slope of the weather systems."""
    local_gain: float = 0.5
    """The same for local variation, over which the paths of a station average."""
    slope_per_km: float = 0.001
    """A slope's error beyond its formal sigma."""
    hydrostatic_mm_km: float = 0.03
    """The spurious slope that the hydrostatic gradient gives all stations of a region."""


FIRST_SLOPE_PARAMETER = Parameters._fields.index("weather_gain")


class Places(NamedTuple):
    """Points as the model sees them; each array is on (quantity, point)."""

    profile: FloatArray
    """The amplitudes of its independent fields, as are the next two."""
    weather: FloatArray
    local: FloatArray
    weather_at: FloatArray
    """The coordinates in which the part's distance is Euclidean, as are the next."""
    local_at: FloatArray

    def part(self, points: slice) -> Places:
        """Some of them."""
        return Places(*(values[:, points] for values in self))


class _MaternPart(NamedTuple):
    """A Matérn part of the covariance, on (station, point)."""

    weight: FloatArray
    """The covariance at zero distance, times exp(−distance)."""
    distance: FloatArray
    offset: FloatArray
    """From station to point in the part's coordinates, which come first."""


@dataclass(frozen=True)
class Covariance:
    """The prior mean and covariance of IPW and its slopes around some stations."""

    parameters: Parameters
    level_mm: float
    """The stations' median IPW."""
    median_altitude_km: float

    def mean_mm(self, points: FloatArray) -> FloatArray:
        """The prior mean of IPW."""
        return points[:, 3] if has_background(points) else self._profile_mm(points)

    def _profile_mm(self, points: FloatArray) -> FloatArray:
        above_km = points[:, 2] - self.median_altitude_km
        return np.asarray(self.level_mm * np.exp(-above_km / self.parameters.scale_height_km))

    def places(self, points: FloatArray, origin: FloatArray, dtype: DTypeLike = float) -> Places:
        """Those that meet in `between` need the same origin: a point near them."""
        p, plain_mm = self.parameters, self._profile_mm(points)
        terms = np.ones((2, len(points)))
        terms[1] = points[:, 2] - self.median_altitude_km
        # A background that is too dry must not be held to be certain for that.
        terms *= np.sqrt(points[:, 3] * plain_mm) if has_background(points) else plain_mm
        profile = terms * [[1], [PROFILE_SIGMA_PER_KM]]
        if has_background(points):
            pattern_mm = PATTERN_SIGMA * terms[0] * np.tanh(np.log(points[:, 3] / plain_mm))
            profile = np.array([REGIONAL_SIGMA * profile[0], profile[1], pattern_mm])
        amplitudes = profile, p.weather * terms[:1], terms * [[p.local], [p.local_per_km]]
        xyz_km, (weather, local) = (points[:, :3] - origin[:3]).T, _scales(p)
        arrays = *amplitudes, weather @ xyz_km, local @ xyz_km[:2]
        return Places(*(np.asarray(values, dtype) for values in arrays))

    def variance(self, places: Places) -> FloatArray:
        """The prior variance of IPW at each."""
        return np.asarray(np.sum(np.vstack(places[:3], dtype=float) ** 2, axis=0))

    def between(self, stations: Places, points: Places, slopes: bool) -> FloatArray:
        """Covariance of the stations' IPW, then their slopes in x and y, with IPW at points."""
        return self._columns(stations, points, self._parts(stations, points), slopes)

    def among(self, stations: FloatArray, slopes: bool) -> FloatArray:
        """Covariance of the stations' IPW and slopes, in the order of `between`."""
        places, count = self.places(stations, stations[0]), len(stations)
        parts = self._parts(places, places)
        left = self._columns(places, places, parts, slopes)
        if not slopes:
            return left
        matrix = np.zeros((3 * count, 3 * count))
        matrix[:, :count], matrix[:count, count:] = left, left[count:].T
        corner = matrix.reshape(3, count, 3, count)[1:, :, 1:]
        for part, scale in zip(parts, self._slope_scales(), strict=True):
            separation, metric = _applied(scale, part.offset), scale @ scale
            direction = separation / np.maximum(part.distance, 1e-12)
            for row, column in ((0, 0), (0, 1), (1, 1)):
                curvature = metric[row, column] - separation[row] * direction[column]
                corner[row, :, column] += part.weight * curvature
        corner[1, :, 0] = corner[0, :, 1]
        return matrix

    def gradient(
        self, stations: FloatArray, by_matrix: FloatArray, by_mean: FloatArray
    ) -> Parameters:
        """A function's derivatives by the parameters' logarithms, by the chain rule.

        Given are those by the symmetric `among` without slopes, and by `mean_mm`.
        """
        p, places = self.parameters, self.places(stations, stations[0])
        weather, local = (_matern_part(np.ones_like(by_matrix), at, at) for at in places[3:])
        correlations = [self._regional(places, local)]
        correlations += [part.weight * (1 + part.distance) for part in (weather, local)]
        by_profile, by_weather, by_local = (
            2 * amplitudes @ (by_matrix * correlation)
            for amplitudes, correlation in zip(places[:3], correlations, strict=True)
        )
        by_size = np.vstack([by_profile, by_weather, by_local]) * np.vstack(places[:3])
        if has_background(stations):
            plain_mm = self._profile_mm(stations)
            size_mm = PATTERN_SIGMA * np.sqrt(stations[:, 3] * plain_mm)
            by_pattern = by_profile[2] * (size_mm - places.profile[2] ** 2 / size_mm)
            by_plain = by_size.sum(axis=0) / 2 - by_pattern
        else:
            by_plain = by_size.sum(axis=0) + by_mean * self._profile_mm(stations)
        # The derivative of the Matérn function by the squared distance is −exp(−distance) / 2.
        weather_moments, local_moments = (
            np.tensordot(
                part.offset * (by_matrix * part.weight * (a.T @ a)), part.offset, ((1, 2), (1, 2))
            )
            for part, a in ((weather, places.weather), (local, places.local))
        )
        by_scale = -weather_moments @ np.linalg.inv(_scales(p)[0])

        def by_anisotropy(name: str) -> float:
            ahead, behind = (
                _scales(p._replace(**{name: getattr(p, name) * math.exp(step)}))[0]
                for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
            )
            return float(np.vdot(by_scale, ahead - behind) / (2 * DIFFERENCE_STEP))

        return Parameters(*np.zeros(len(p)))._replace(
            weather=by_size[-3].sum(),
            weather_km=weather_moments[:2, :2].trace(),
            weather_depth_km=weather_moments[2, 2],
            stretch=by_anisotropy("stretch"),
            skew=by_anisotropy("skew"),
            scale_height_km=by_plain
            @ (stations[:, 2] - self.median_altitude_km)
            / p.scale_height_km,
            local=by_size[-2].sum(),
            local_km=local_moments.trace(),
            local_per_km=by_size[-1].sum(),
        )

    def _parts(self, stations: Places, points: Places) -> tuple[_MaternPart, _MaternPart]:
        """The weather and the local part."""
        weather, local = stations.weather.T * points.weather, stations.local.T @ points.local
        return (
            _matern_part(weather, stations.weather_at, points.weather_at),
            _matern_part(local, stations.local_at, points.local_at),
        )

    def _regional(self, stations: Places, local: _MaternPart) -> FloatArray | float:
        """The profile's correlation, which is 1 without a background and its third term."""
        if len(stations.profile) < 3:
            return 1.0
        return matern(local.distance * float(self.parameters.local_km / REGIONAL_KM))

    def _slope_scales(self) -> list[FloatArray]:
        p, (weather, local) = self.parameters, _scales(self.parameters)
        return [p.weather_gain * weather[:2, :2], p.local_gain * local]

    def _columns(
        self, stations: Places, points: Places, parts: tuple[_MaternPart, _MaternPart], slopes: bool
    ) -> FloatArray:
        weather, local = parts
        blocks = np.empty((3 if slopes else 1, *local.weight.shape), local.weight.dtype)
        values = np.matmul(stations.profile.T, points.profile, out=blocks[0])
        values *= self._regional(stations, local)
        for part in parts:
            values += part.weight
            values += part.weight * part.distance
        if slopes:
            pulls = np.empty((4, *values.shape), values.dtype)
            np.multiply(weather.offset[:2], weather.weight, out=pulls[:2])
            np.multiply(local.offset, local.weight, out=pulls[2:])
            scales = np.hstack(self._slope_scales(), dtype=values.dtype)
            np.matmul(scales, pulls.reshape(4, -1), out=blocks[1:].reshape(2, -1))
        return blocks.reshape(len(blocks) * len(values), -1)


def has_background(points: FloatArray) -> bool:
    """Whether they hold a background's IPW."""
    return bool(points.shape[1] > 3)


def matern(distance: FloatArray) -> FloatArray:
    """The Matérn 3/2 correlation at distances in units of its length / √3, in their precision."""
    return np.asarray(_decay(distance) * (1 + distance))


def _decay(distance: FloatArray) -> FloatArray:
    exponent = np.negative(distance)
    if exponent.min(initial=0) < -MAX_DISTANCE:
        np.copyto(exponent, -MAX_DISTANCE, where=exponent < -MAX_DISTANCE)
    return np.asarray(np.exp(exponent, out=exponent))


def offsets_and_distances(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """On (axis, first, second) and (first, second), of coordinates on (axis, point)."""
    offset = second[:, None, :] - first[:, :, None]
    distance = np.square(offset[0])
    for along in offset[1:]:
        distance += np.square(along)
    return offset, np.sqrt(distance, out=distance)


def _matern_part(size: FloatArray, first: FloatArray, second: FloatArray) -> _MaternPart:
    offset, distance = offsets_and_distances(first, second)
    size *= _decay(distance)
    return _MaternPart(size, distance, offset)


def _applied(scale: FloatArray, offset: FloatArray) -> FloatArray:
    return np.asarray(scale @ offset[:2].reshape(2, -1)).reshape(offset[:2].shape)


def _scales(p: Parameters) -> tuple[FloatArray, FloatArray]:
    """For the weather and the local part, the matrix that turns km into Matérn distance."""
    along, across = math.log(p.stretch), math.log(p.skew)
    size = math.hypot(along, across) + 1e-12
    # The exponential of a traceless symmetric matrix, which preserves areas.
    even, odd = math.cosh(size) / p.weather_km, math.sinh(size) / size / p.weather_km
    weather = [
        [even + odd * along, odd * across, 0],
        [odd * across, even - odd * along, 0],
        [0, 0, 1 / p.weather_depth_km],
    ]
    local = [[1 / p.local_km, 0], [0, 1 / p.local_km]]
    return math.sqrt(3) * np.array(weather), math.sqrt(3) * np.array(local)

"""The background: a weather model's IPW, ZHD and Tm above any place, height and time.

Values are interpolated as logarithms: cubic in position, so that a coarse model draws no kinks
into the isolines, and linear in height and time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates, spline_filter1d
from scipy.sparse import csr_array

from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.mapping import gmf_coefficients
from gnssmet.atmosphere.surface_models import pressure_from_zhd_hpa, saastamoinen_zhd
from gnssmet.atmosphere.thermodynamics import LAPSE_RATE_K_M, pressure_aloft_hpa, wet_refractivity
from gnssmet.atmosphere.vmf import WARMING_K_PER_COEFFICIENT, VmfGrid
from gnssmet.atmosphere.water import pwv_conversion_factor, weighted_mean_temperature
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.formats.background_file import Axes, StoredBackground
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.plane import Plane, longitude_arc_deg
from gnssmet.maps.settings import MAX_DISTANCE_KM, SCALE_HEIGHT_KM
from gnssmet.maps.surface import KM_PER_DEG
from gnssmet.raytracing.model import ModelEpoch, rows_around

ALTITUDES_M = np.array([-500.0, 0, 250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 9000])
INTEGRATION_M = np.r_[-500.0:3000:250, 3000:12_001:500]
"""The heights over which a model's vapour is summed. They include ALTITUDES_M."""
MAX_HOLD, MAX_STEP = np.timedelta64(3, "h"), np.timedelta64(12, "h")
"""Judgements: an epoch alone serves this long, and two are joined over this step."""
MIN_IPW_MM = 0.01
CHUNK_COLUMNS = 500
MIN_KEPT_POINTS, MAX_KEPT_EPOCHS = 2000, 4
"""An epoch's values at a map's points are kept for the next frames; those at stations are not."""


def axes_around(
    lat_deg: FloatArray, lon_deg: FloatArray, node_deg: FloatArray, step_deg: FloatArray
) -> Axes:
    """To MAX_DISTANCE_KM around places, on the lattice with that node and those steps."""
    reach_deg = MAX_DISTANCE_KM / KM_PER_DEG
    south, north = max(lat_deg.min() - reach_deg, -90), min(lat_deg.max() + reach_deg, 90)
    west, width = longitude_arc_deg(lon_deg)
    reach_deg /= max(np.cos(np.radians(max(-south, north))), 1e-3)
    west, width = west - reach_deg, width + 2 * reach_deg
    limits = np.array([[south, west], [north, west + width]])
    if width >= 360:
        limits[:, 1] = -180, 180
    first, last = (limits - node_deg) / step_deg
    rows, columns = (
        node + step * np.arange(np.floor(a) - 1, np.ceil(b) + 2)
        for node, step, a, b in zip(node_deg, step_deg, first, last, strict=True)
    )
    return Axes(ALTITUDES_M, rows[np.abs(rows) <= 90], columns)


def vmf_columns(grid: VmfGrid, orography_m: FloatArray, axes: Axes) -> FloatArray:
    """IPW, ZHD and Tm on (3, *axes) from a VMF grid's delays at its orography.

    The grid has no profile, so the vapour falls with the usual scale height.
    """
    assert grid.zwd_m is not None
    node, weight = grid.lattice.corners(axes.lat_deg[:, None], axes.lon_deg)
    nodes, node = np.unique(node, return_inverse=True)
    lat_deg = grid.lattice.lat_deg[nodes // grid.lattice.columns]
    lon_deg = grid.lattice.lon_deg[nodes % grid.lattice.columns]
    ground_m = orography_m[nodes] - geoid_undulation_m(lat_deg, lon_deg)
    a_hydrostatic, _, zhd_m = grid.values[:3, nodes]
    usual_k = gpt_pressure_temperature(lat_deg, lon_deg, ground_m, grid.time)[1]
    excess = a_hydrostatic - gmf_coefficients(lat_deg, lon_deg, grid.time)[0]
    ground_k = usual_k + WARMING_K_PER_COEFFICIENT * excess
    altitude_m = axes.altitude_m[:, None]
    rise_m, ground_hpa = altitude_m - ground_m, pressure_from_zhd_hpa(zhd_m, lat_deg, ground_m)
    ground_mm = (
        1000 * pwv_conversion_factor(weighted_mean_temperature(ground_k)) * grid.zwd_m[nodes]
    )
    columns = [
        ground_mm * np.exp(-rise_m / (1000 * SCALE_HEIGHT_KM)),
        saastamoinen_zhd(pressure_aloft_hpa(ground_hpa, ground_k, rise_m), lat_deg, altitude_m),
        weighted_mean_temperature(ground_k - LAPSE_RATE_K_M * rise_m),
    ]
    corners = weight.ravel(), node.ravel(), np.arange(0, weight.size + 1, weight.shape[-1])
    mixed = np.vstack(columns) @ csr_array(corners, (len(corners[2]) - 1, len(nodes))).T
    return np.asarray(mixed).reshape(3, *map(len, axes))


def model_columns(file: ModelFile, epoch: int, axes: Axes) -> FloatArray:
    """The same from an epoch on pressure levels; NaN outside the model."""
    lat_deg, lon_deg = np.meshgrid(axes.lat_deg, axes.lon_deg, indexing="ij")
    row, column = file.grid.locate(lat_deg.ravel(), lon_deg.ravel())
    columns = np.full((3, len(axes.altitude_m), lat_deg.size), np.nan)
    if len(inside := np.flatnonzero(np.isfinite(row))):
        model = ModelEpoch(file, epoch, rows_around(file.grid, row[inside]))
        kept = np.searchsorted(INTEGRATION_M, axes.altitude_m)
        for part in np.array_split(inside, len(inside) // CHUNK_COLUMNS + 1):
            profiles, valid = model.profiles(row[part], column[part], np.zeros(len(part)))
            pressure_hpa, kelvin, vapour_hpa = profiles.at(np.tile(INTEGRATION_M, (len(part), 1)))
            integrands = np.array(
                [wet_refractivity(kelvin, vapour_hpa), vapour_hpa / kelvin, vapour_hpa / kelvin**2]
            )
            layers = (integrands[..., 1:] + integrands[..., :-1]) / 2 * np.diff(INTEGRATION_M)
            wet_um, first, second = np.cumsum(layers[..., ::-1], axis=-1)[..., ::-1][..., kept]
            tm_k = first / second
            zhd_m = saastamoinen_zhd(pressure_hpa[:, kept], profiles.lat_deg, axes.altitude_m)
            found = np.array([pwv_conversion_factor(tm_k) * wet_um / 1000, zhd_m, tm_k])
            columns[..., part[valid]] = found[:, valid].swapaxes(1, 2)
    return columns.reshape(3, -1, *lat_deg.shape)


def epoch_weights(epochs: TimeArray, time: np.datetime64) -> dict[int, float]:
    """The weights of the one or two epochs that serve a time; none beyond their reach."""
    after = int(np.searchsorted(epochs, time))
    if 0 < after < len(epochs) and (step := epochs[after] - epochs[after - 1]) <= MAX_STEP:
        share = float((epochs[after] - time) / step)
        return {after - 1: share, after: 1 - share}
    apart = np.abs(epochs - time)
    return {int(apart.argmin()): 1.0} if (apart <= MAX_HOLD).any() else {}


class Background:
    """Some hours or a day of the background, for a map's plane."""

    def __init__(self, stored: StoredBackground, plane: Plane):
        self.stored, self._plane = stored, plane
        self._kept: dict[tuple[int, bytes], FloatArray] = {}

    def at(self, time: np.datetime64, stations_m: FloatArray) -> "BackgroundField | None":
        """None unless the model reaches that time, and half of the stations."""
        if not (weights := epoch_weights(self.stored.time, time)):
            return None
        known, splines = self._splines
        field = BackgroundField(
            self.stored.axes,
            self._plane,
            np.asarray(known[list(weights)].all(axis=0)),
            weights,
            splines,
            self._kept,
        )
        return field if field.reaches(stations_m[:, :2]).mean() >= 0.5 else None

    @cached_property
    def _splines(self) -> tuple[BoolArray, np.ndarray]:
        """Beyond the model its nearest node stands in, since kriging needs a mean everywhere."""
        values = np.log(np.maximum(self.stored.values, MIN_IPW_MM))
        known = np.isfinite(values).all(axis=(1, 2))
        for epoch in np.flatnonzero(~known.all(axis=(1, 2))):
            row, column = distance_transform_edt(~known[epoch], None, False, True)
            values[epoch] = values[epoch][..., row, column]
        for axis in (-1, -2):
            values = spline_filter1d(values, axis=axis, output=np.float32)
        return np.asarray(known), values


@dataclass(frozen=True)
class BackgroundField:
    """The background at one time."""

    axes: Axes
    plane: Plane
    known: BoolArray
    """The nodes that the model reaches."""
    weights: dict[int, float]
    """Of the epochs that serve this time."""
    splines: np.ndarray
    """The coefficients of all epochs."""
    kept: dict[tuple[int, bytes], FloatArray]
    """Logarithms by epoch and points, shared with the fields of other times."""

    def ipw_mm(self, xyz_m: FloatArray) -> FloatArray:
        """At rows of x, y and height above sea level."""
        return np.asarray(np.exp(self.logarithms(xyz_m, slice(1))[0]))

    def logarithms(self, xyz_m: FloatArray, quantities: slice = slice(3)) -> FloatArray:
        """Of IPW, ZHD and Tm, as rows."""
        if len(xyz_m) < MIN_KEPT_POINTS:
            return self._interpolate(self.weights, xyz_m, quantities)
        points, result = xyz_m.tobytes(), np.zeros((3, len(xyz_m)))[quantities]
        for epoch, weight in self.weights.items():
            if (values := self.kept.get((epoch, points))) is None:
                values = self.kept[epoch, points] = self._interpolate({epoch: 1.0}, xyz_m, slice(3))
                for oldest in list(self.kept)[:-MAX_KEPT_EPOCHS]:
                    self.kept.pop(oldest, None)  # another thread may have done so
            result += weight * values[quantities]
        return result

    def _interpolate(
        self, weights: dict[int, float], xyz_m: FloatArray, quantities: slice
    ) -> FloatArray:
        place = np.clip(self._place(xyz_m[:, :2]).T, 0, np.array(self.known.shape) - 1).T
        level = np.interp(xyz_m[:, 2], self.axes.altitude_m, np.arange(len(self.axes.altitude_m)))
        result = np.zeros((3, len(xyz_m)))[quantities]
        for number in np.union1d(np.floor(level), np.ceil(level)).astype(int):
            near = np.flatnonzero(np.abs(level - number) < 1)
            layers = sum(w * self.splines[i, quantities, number] for i, w in weights.items())
            for total, layer in zip(result, np.asarray(layers), strict=True):
                values = map_coordinates(layer, place[:, near], float, 3, "mirror", prefilter=False)
                total[near] += (1 - np.abs(level[near] - number)) * values
        return result

    def reaches(self, xy_m: FloatArray) -> BoolArray:
        """Whether places lie within the model."""
        nearest = self._place(xy_m).round()
        return np.asarray(map_coordinates(self.known.astype("u1"), nearest, order=0) > 0)

    def _place(self, xy_m: FloatArray) -> FloatArray:
        """Fractional rows and columns."""
        (lat_deg, lon_deg), (_, rows, columns) = self.plane.unproject(xy_m), self.axes
        seam_deg = columns.mean() - 180
        east_deg = seam_deg + (lon_deg - seam_deg) % 360 - columns[0]
        steps_deg = np.array([[rows[1] - rows[0]], [columns[1] - columns[0]]])
        return np.asarray(np.array([lat_deg - rows[0], east_deg]) / steps_deg)

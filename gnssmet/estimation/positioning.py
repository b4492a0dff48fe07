"""A station's rough position and clock from its ranges. Headers can be metres off, or zero."""

import numpy as np

from gnssmet.core.arrays import FloatArray, dot, group_mean, group_median, norm, robust_sigma, unit
from gnssmet.core.errors import InputError
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.constants import MEAN_RADIUS_M, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import to_geodetic

MOST_EPOCHS = 150
WORST_SCATTER_M = 30.0
HEIGHT_RANGE_M = (-600.0, 9000.0)
_MISFIT = "its ranges do not fit the orbits; is the antenna static and the date right"


def range_position_m(measurements: Measurements, sky: Sky) -> FloatArray:
    """The antenna's position, good to about a metre. Raises InputError if there is none."""
    epochs = np.unique(measurements.epoch)
    few = measurements.take(np.isin(measurements.epoch, epochs[:: len(epochs) // MOST_EPOCHS + 1]))
    # Each constellation has its own receiver bias, so each gets its own clock.
    clock = np.unique(few.epoch * 8 + sky.system[few.satellite], return_inverse=True)[1]
    position_m = MEAN_RADIUS_M * unit(sky.position_m[few.epoch, few.satellite].mean(axis=0))
    for _ in range(20):
        misfit_m, direction, sin_elevation = _range_misfit(few, sky, position_m)
        misfit_m -= group_median(clock, misfit_m)[clock]
        weight = np.clip(sin_elevation, 0.05, 1) ** 2
        scatter_m = max(robust_sigma(misfit_m * np.sqrt(weight)), 0.3)
        weight /= 1 + (misfit_m * np.sqrt(weight) / (4 * scatter_m)) ** 4
        rows = np.column_stack([-direction, misfit_m])
        rows -= np.column_stack([group_mean(clock, column, weight)[clock] for column in rows.T])
        normal = rows.T @ (weight[:, None] * rows)
        if not np.isfinite(normal).all() or np.linalg.eigvalsh(normal[:3, :3])[0] < 1e-3:
            raise InputError("it has too few observations for a position")
        step_m = np.linalg.solve(normal[:3, :3], normal[:3, 3])
        position_m = position_m + step_m
        if norm(step_m) < 0.05:
            break
    height_m = to_geodetic(position_m)[2]
    if scatter_m > WORST_SCATTER_M or not HEIGHT_RANGE_M[0] < height_m < HEIGHT_RANGE_M[1]:
        raise InputError(_MISFIT)
    return position_m


def receiver_clock_m(measurements: Measurements, sky: Sky, position_m: FloatArray) -> FloatArray:
    """Each row's receiver clock offset, good to some nanoseconds."""
    misfit_m, _, _ = _range_misfit(measurements, sky, position_m)
    return group_median(measurements.epoch, misfit_m)[measurements.epoch]


def _range_misfit(
    rows: Measurements, sky: Sky, position_m: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Ranges less their model without the receiver clock; directions; sines of elevation."""
    # A range gives the time of sending whatever the receiver's clock reads.
    corrected_m = rows.range_m + sky.clock_m[rows.epoch, rows.satellite]
    rough_m = norm(sky.position_m[rows.epoch, rows.satellite] - position_m)
    late_s = rows.tag_offset_s - (corrected_m - rough_m) / SPEED_OF_LIGHT_M_S
    sight_m = sky.sight_m(rows.epoch, rows.satellite, position_m, late_s)
    distance_m = norm(sight_m)
    direction = sight_m / distance_m[:, None]
    sin_elevation = dot(direction, unit(position_m))
    zenith_m = 2.4 * np.exp(-np.clip(to_geodetic(position_m)[2], 0, 9000) / 8000)
    troposphere_m = zenith_m / np.sqrt(0.002 + sin_elevation**2)
    return corrected_m - distance_m - troposphere_m, direction, sin_elevation

"""The stochastic model, learnt from the residuals.

Weights follow sin²E, with one scale for each station and constellation. Errors persist for
minutes, so the scale is taken from sums of residuals over half an hour: it is that of the white
noise which would disturb the parameters as much. Sigmas then hold at any sampling rate.
"""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, group_median
from gnssmet.estimation.normals import Normals
from gnssmet.estimation.paths import Columns, Paths
from gnssmet.estimation.products import SatelliteStates

PHASE_SIGMA_M = 0.003
LEAST_PHASE_SIGMA_M = 0.0005
# Errors closer in time than this are taken as one, until the residuals say more.
PERSISTENCE_S = 300.0
BATCH_S = 1800.0
# Beyond this many sigmas a residual loses weight, but it is kept: it may be a cloud.
ROBUST_FROM = 3.5
# The first guess counts as much as this many observations.
PRIOR_COUNT = 10.0


@dataclass(frozen=True)
class Noise(Columns):
    """Each row's sigmas in metres."""

    scatter_m: FloatArray
    """Of one phase, for tests."""
    effective_m: FloatArray
    """Of one phase, for its weight."""
    clock_m: FloatArray
    """Of the satellite clock's prior; infinite where it has none."""


def first_guess(paths: Paths, sky: SatelliteStates, time_s: FloatArray) -> Noise:
    """The noise of a good receiver."""
    scatter_m = PHASE_SIGMA_M / np.sin(np.radians(paths.elevation_deg))
    clock_m = sky.clock_sigma_m[paths.epoch, paths.satellite]
    clock_m *= _oversampling(time_s[np.isfinite(clock_m)])
    return Noise(scatter_m, scatter_m * _oversampling(time_s), clock_m)


def _oversampling(time_s: FloatArray) -> float:
    steps_s = np.diff(time_s)
    usual_s = np.median(steps_s[steps_s > 0]) if (steps_s > 0).any() else np.inf
    return float(np.sqrt(max(PERSISTENCE_S / usual_s, 1)))


def learn(
    paths: Paths,
    sky: SatelliteStates,
    time_s: FloatArray,
    normals: Normals,
    noise: Noise,
    residuals_m: tuple[FloatArray, FloatArray],
) -> Noise:
    """Variance components (Förstner 1979) from the phases' and the satellite clocks' residuals."""
    phase_m, clock_m = residuals_m
    guess = first_guess(paths, sky, time_s)
    both_variance, clock_variance = normals.clocks.variances()
    sin = np.sin(np.radians(paths.elevation_deg))
    system = sky.system[paths.satellite]
    batch = paths.satellite + len(sky.satellites) * (time_s // BATCH_S).astype(np.int64)

    group = paths.station * (system.max() + 1) + system
    redundancy = np.clip(1 - normals.weight * both_variance, 1e-3, 1)
    own_batch = batch * (paths.station.max() + 1) + paths.station
    scatter, effective, damping = _components(group, own_batch, phase_m * sin, redundancy)
    scatter_m = np.maximum(
        _toward(scatter, guess.scatter_m * sin, group, redundancy), LEAST_PHASE_SIGMA_M
    )
    effective_m = np.maximum(
        _toward(effective, guess.effective_m * sin, group, redundancy), scatter_m
    )

    prior_m = guess.clock_m
    tied = np.flatnonzero(np.isfinite(prior_m))
    if len(tied):
        _, one, same = np.unique(
            normals.clocks.cube.satellite_clock[tied], return_index=True, return_inverse=True
        )
        rows = tied[one]
        share = np.clip(1 - clock_variance[rows] / noise.clock_m[rows] ** 2, 1e-3, 1)
        _, found_m, clock_damping = _components(
            paths.satellite[rows], batch[rows], clock_m[rows], share
        )
        prior_m[tied] = (np.maximum(found_m, prior_m[rows]) * clock_damping)[same]
    return Noise(scatter_m / sin, effective_m / sin * damping, prior_m)


def _components(
    group: IntArray, batch: IntArray, residual: FloatArray, redundancy: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row: its group's scatter and effective sigma, and the factor on an outlier's."""
    size = np.abs(residual) / np.sqrt(redundancy)
    limit = ROBUST_FROM * 1.4826 * group_median(group, size)[group] + 1e-9
    damping = np.maximum(size / limit, 1)
    bounded = residual / damping
    freedom = np.bincount(group, redundancy)[group]
    scatter = np.sqrt(np.bincount(group, bounded**2)[group] / freedom)
    batch_power = bounded * np.bincount(batch, bounded)[batch]
    effective = np.sqrt(np.maximum(np.bincount(group, batch_power)[group], 0) / freedom)
    return scatter, effective, damping


def _toward(
    found: FloatArray, guess: FloatArray, group: IntArray, redundancy: FloatArray
) -> FloatArray:
    """A sigma drawn toward the first guess where few observations stand behind it."""
    freedom = np.bincount(group, redundancy)[group]
    return np.sqrt((freedom * found**2 + PRIOR_COUNT * guess**2) / (freedom + PRIOR_COUNT))

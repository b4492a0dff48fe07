"""The stochastic model: elevation-dependent weights, and variance component estimation.

σ = σ₀ / sin E, with one σ₀ for each station and constellation. Errors are correlated over minutes,
so σ₀ is estimated from half-hour sums of the residuals: it is that of the white noise which would
disturb the parameters as much. Formal sigmas then hold at any sampling rate.
"""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, group_median
from gnssmet.estimation.normals import NormalEquations
from gnssmet.estimation.paths import Columns, Paths
from gnssmet.estimation.products import SatelliteStates

# A geodetic receiver's ionosphere-free phase in the zenith, and a floor to it (judgement).
PHASE_SIGMA_M, MIN_PHASE_SIGMA_M = 0.003, 0.0005
# Multipath and turbulence last minutes; a batch is several times as long (judgement).
CORRELATION_TIME_S, BATCH_S = 300.0, 1800.0
# A larger residual is down-weighted but kept, since it may be water vapour (judgement).
ROBUST_SIGMAS = 3.5
# The a priori sigma counts as this many observations, which steadies short data (judgement).
PRIOR_REDUNDANCY = 10.0


@dataclass(frozen=True)
class ObservationSigmas(Columns):
    """Each row's sigmas in metres."""

    scatter_m: FloatArray
    """Of one phase, for the outlier and cycle-slip tests."""
    effective_m: FloatArray
    """Of one phase, for its weight: inflated for time correlation and for outliers."""
    clock_m: FloatArray
    """Of the satellite clock's prior; infinite where it has none."""


def a_priori_sigmas(paths: Paths, states: SatelliteStates, time_s: FloatArray) -> ObservationSigmas:
    """The sigmas of a good receiver, inflated where epochs are closer than errors correlate."""
    scatter_m = PHASE_SIGMA_M / paths.sin_elevation
    clock_m = _clock_sigmas_m(paths, states, time_s)
    return ObservationSigmas(scatter_m, scatter_m * _oversampling(time_s), clock_m)


def _clock_sigmas_m(paths: Paths, states: SatelliteStates, time_s: FloatArray) -> FloatArray:
    clock_m = states.clock_sigma_m.take(states.ray(paths.epoch, paths.satellite))
    return clock_m * _oversampling(time_s[np.isfinite(clock_m)])


def _oversampling(time_s: FloatArray) -> float:
    steps_s = np.diff(time_s)
    interval_s = np.median(steps_s[steps_s > 0]) if (steps_s > 0).any() else np.inf
    return float(np.sqrt(max(CORRELATION_TIME_S / interval_s, 1)))


def estimate_variance_components(
    paths: Paths,
    states: SatelliteStates,
    time_s: FloatArray,
    normals: NormalEquations,
    previous: ObservationSigmas,
    residuals_m: tuple[FloatArray, FloatArray],
) -> ObservationSigmas:
    """New sigmas from the residuals of phases and satellite clocks (Förstner 1979).

    σ₀² = Σ (v sin E)² / Σ r in each group, with residuals v and redundancy numbers r.
    """
    phase_m, clock_m = residuals_m
    both_variance, clock_variance = normals.clocks.variances()
    sin, system = paths.sin_elevation, states.system[paths.satellite]
    batch = paths.satellite + len(states.satellites) * (time_s / BATCH_S).astype(np.int64)

    group = paths.station * (system.max() + 1) + system
    redundancy = np.clip(1 - normals.weight * both_variance, 1e-3, 1)
    own_batch = batch * (paths.station.max() + 1) + paths.station
    scatter, effective, inflation = _robust_sigmas(group, own_batch, phase_m * sin, redundancy)
    dof = np.asarray(np.bincount(group, redundancy), float)
    scatter_m = np.maximum(_shrink_to_prior(scatter, PHASE_SIGMA_M, dof), MIN_PHASE_SIGMA_M)
    inflated_m = PHASE_SIGMA_M * _oversampling(time_s)
    effective_m = np.maximum(_shrink_to_prior(effective, inflated_m, dof), scatter_m)

    prior_m = _clock_sigmas_m(paths, states, time_s)
    constrained = np.flatnonzero(np.isfinite(prior_m))
    if len(constrained):
        _, one, same = np.unique(
            normals.clocks.layout.satellite_clock[constrained],
            return_index=True,
            return_inverse=True,
        )
        rows = constrained[one]
        clock_redundancy = np.clip(1 - clock_variance[rows] / previous.clock_m[rows] ** 2, 1e-3, 1)
        _, estimated_m, clock_inflation = _robust_sigmas(
            paths.satellite[rows], batch[rows], clock_m[rows], clock_redundancy
        )
        estimated_m = np.maximum(estimated_m[paths.satellite[rows]], prior_m[rows])
        prior_m[constrained] = (estimated_m * clock_inflation)[same]
    return ObservationSigmas(scatter_m[group] / sin, effective_m[group] / sin * inflation, prior_m)


def _robust_sigmas(
    group: IntArray, batch: IntArray, residual: FloatArray, redundancy: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each group's scatter and effective sigma, and for each row the factor on an outlier's."""
    size = np.abs(residual) / np.sqrt(redundancy)
    limit = (ROBUST_SIGMAS * 1.4826 * group_median(group, size) + 1e-9)[group]
    inflation = np.maximum(size / limit, 1)
    bounded = residual / inflation
    dof = np.bincount(group, redundancy)
    dof[dof == 0] = np.nan  # a group without rows
    scatter = np.sqrt(np.bincount(group, bounded**2) / dof)
    batch_power = bounded * np.bincount(batch, bounded)[batch]
    effective = np.sqrt(np.maximum(np.bincount(group, batch_power), 0) / dof)
    return scatter, effective, inflation


def _shrink_to_prior(estimated: FloatArray, prior: float, dof: FloatArray) -> FloatArray:
    """The mean of estimated and a priori variance, weighted by their redundancies, as a sigma."""
    return np.sqrt((dof * estimated**2 + PRIOR_REDUNDANCY * prior**2) / (dof + PRIOR_REDUNDANCY))

"""Errors of the stations that last, and so must not be estimated anew in each frame.

A station's *steady offset* comes from its antenna, multipath or a wrong height, and lasts for days.
A *shared error*, as of a modelled pressure, lasts for about a day; it can be told only beside
stations that have less of it. Both are generalised least-squares estimates, with the weather as
correlated noise: each day gives normal equations, and those of several days add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.geodesy.time import DAY
from gnssmet.maps.hyperparameters import DECORRELATION_TIME, fit_hyperparameters
from gnssmet.maps.measurements import MIN_NEIGHBOURS, TRANSIENT_SHARE, Screened, shared_correlation
from gnssmet.maps.neighbours import same_site
from gnssmet.maps.readings import Biases, Readings

# These constants are judgements.
EPOCH_STEP = np.timedelta64(3, "h")
MIN_EPOCHS = 16
"""Two days' worth. Over a shorter time, weather that lingers would pass for an offset."""
MIN_EXCESS_MM = 0.3
"""A smaller shared error is not worth estimating."""
OFFSET_SIGMA_MM, OFFSET_PRIOR_STATIONS = 0.3, 5
"""The prior of the offsets' scatter, and as how many stations it weighs."""
DEGREES_OF_FREEDOM, ITERATIONS = 4.0, 15
"""Offsets follow Student's t, so that a large one is not shrunk like the many small ones."""


@dataclass(frozen=True)
class Evidence:
    """What one day says of the region's stations."""

    epochs: int
    shared: FloatArray
    """Each station's shared error, in units of its excess sigma."""
    shared_sigma: FloatArray
    normal: FloatArray
    """With `right`, the normal equations of the steady offsets."""
    right: FloatArray


def gather_evidence(readings: Readings, midnight: np.datetime64, offsets: bool) -> Evidence | None:
    """None for a day without data, or with nothing to estimate where `offsets` are not wanted."""
    today = readings.epochs[(readings.epochs >= midnight) & (readings.epochs < midnight + DAY)]
    first = np.unique((today - midnight) // EPOCH_STEP, return_index=True)[1]
    snapshots = list(readings.at(today[first]))
    modelled = [snapshot for snapshot in snapshots if snapshot.background]
    snapshots = modelled if 2 * len(modelled) > len(snapshots) else snapshots
    if len(snapshots) > len(modelled):
        snapshots = [snapshot.bare() for snapshot in snapshots]
    if not any(offsets or each.excess_sigma_mm.max() > MIN_EXCESS_MM for each in snapshots):
        return None
    epochs = [Screened.of(snapshot) for snapshot in snapshots]
    parameters, count = fit_hyperparameters(epochs, slopes=False).parameters, len(readings.xyz_m)
    # The unknowns are each station's offset, and then its shared error.
    normal, right = np.zeros((2, 2, count, count)), np.zeros((2, count))
    for epoch in epochs:
        rows, kept = epoch.snapshot.station[epoch.used], epoch.kept
        design, model = [np.ones(len(kept)), kept.excess_sigma_mm.copy()], kept.model(parameters)
        kept.excess_sigma_mm[:] *= TRANSIENT_SHARE
        weight = np.linalg.inv(kept.covariance(model, False)) * (EPOCH_STEP / DECORRELATION_TIME)
        right[:, rows] += np.array(design) * (weight @ kept.anomalies(model, False))
        for i, j in ((0, 0), (0, 1), (1, 1)):
            normal[i, j][np.ix_(rows, rows)] += weight * np.outer(design[i], design[j])
    prior = shared_correlation(readings.xyz_m / 1000)
    posterior = np.linalg.solve(np.eye(count) + prior @ normal[1, 1], prior)
    shared, sigma = posterior @ right[1], np.sqrt(np.maximum(posterior.diagonal(), 0))
    offsets_right = right[0] - normal[0, 1] @ shared
    return Evidence(len(snapshots), shared, sigma, normal[0, 0].copy(), offsets_right)


def estimate_biases(
    midnight: np.datetime64,
    today: Evidence | None,
    yesterday: Evidence | None,
    days: Sequence[Evidence],
    xyz_m: FloatArray,
) -> Biases | None:
    """A day's biases: shared errors from that day, and steady offsets from several `days`."""
    if not (latest := today or yesterday):
        return None
    count, shared = len(xyz_m), ((yesterday or latest).shared, latest.shared)
    offset_mm, without_mm, sigma_mm = np.full(count, np.nan), np.zeros((count, count)), 0.0
    if sum(day.epochs for day in days) >= MIN_EPOCHS and count > MIN_NEIGHBOURS:
        normal, right = (
            np.sum(p, axis=0) for p in zip(*((d.normal, d.right) for d in days), strict=True)
        )
        offset_mm, without_mm, sigma_mm = _steady_offsets(normal, right, same_site(xyz_m))
    return Biases(midnight, shared, latest.shared_sigma, offset_mm, without_mm, sigma_mm)


def _steady_offsets(
    normal: FloatArray, right: FloatArray, sites: BoolArray
) -> tuple[FloatArray, FloatArray, float]:
    """By expectation-maximisation: the offsets, their change without each site, their scatter."""
    seen, scale_mm2 = normal.diagonal() > 0, OFFSET_SIGMA_MM**2
    prior_mm2 = np.full(len(right), scale_mm2)
    for _ in range(ITERATIONS):
        square_mm2 = np.linalg.inv(normal + np.diag(1 / prior_mm2))
        square_mm2 = (square_mm2 @ right) ** 2 + square_mm2.diagonal()
        weight = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + square_mm2 / scale_mm2)
        total_mm2 = (weight * square_mm2)[seen].sum() + OFFSET_PRIOR_STATIONS * OFFSET_SIGMA_MM**2
        scale_mm2 = total_mm2 / (seen.sum() + OFFSET_PRIOR_STATIONS)
        prior_mm2 = scale_mm2 / weight
    covariance = np.linalg.inv(normal + np.diag(1 / prior_mm2))
    offset_mm, without_mm = covariance @ right, np.empty_like(normal)
    # Leaving a site out is the same as giving its offsets an infinite prior variance.
    for station, site in enumerate(sites):
        unexplained = np.diag(prior_mm2[site] * (1 + 1e-9)) - covariance[np.ix_(site, site)]
        without_mm[station] = covariance[:, site] @ np.linalg.solve(unexplained, offset_mm[site])
    return np.where(seen, offset_mm, np.nan), without_mm, float(np.sqrt(scale_mm2))

"""The residual that the stations share, as far as precise satellite clocks reveal it.

Double differences cancel the stations' mean residual toward a satellite together with its clock.
Against a precise clock that mean reappears, plus the clock's error. Collocation separates the two:
the mean grows toward the horizon and lasts for minutes, whereas a clock's error is the same at any
elevation and grows between the epochs that its product tabulates.
"""

from dataclasses import dataclass, replace

import numpy as np

from gnssmet.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    distinct,
    group_mean,
    group_median,
    renumber,
)
from gnssmet.estimation.paths import Columns

# Of turbulence and multipath along a moving line of sight, and the share of the residuals' variance
# that is receiver noise and does not last. Chosen on São Paulo and on simulated days.
CORRELATION_TIME_S, WHITE_SHARE = 400.0, 0.2
# The tabulated epochs on either side that an estimate draws on; further ones add nothing.
NEIGHBOURS = 2
# No product's clock and orbit are better along a line of sight (judgement).
MIN_CLOCK_SIGMA_M = 0.001
# A satellite's clock starts with its constellation's variance, as if from this many values.
PRIOR_COUNT = 10.0
# Beyond this the clock is taken to have jumped (judgement).
OUTLIER_SIGMAS = 5.0
VARIANCE_ITERATIONS = 5
# A regional network needs three or four rounds, and a global one some dozens.
MAX_ROUNDS, TOLERANCE_M = 100, 1e-5


@dataclass(frozen=True)
class OneWay(Columns):
    """One constellation's residuals at all stations."""

    station: IntArray
    satellite: IntArray
    epoch: IntArray
    elevation_deg: FloatArray
    residual_m: FloatArray
    """With the product's satellite clock where `tied`, and else with the estimated one."""
    sigma_m: FloatArray
    tied: BoolArray
    """Whether a precise clock determines the ambiguity, through any chain of arcs."""


@dataclass(frozen=True)
class _Means(Columns):
    """The stations' mean residuals, in order of satellite and epoch."""

    satellite: IntArray
    epoch: IntArray
    time_s: FloatArray
    tabulated: BoolArray
    value_m: FloatArray
    own_m2: FloatArray
    """The variance of the mean of what the stations do not share."""
    mapping: FloatArray
    """1 / sin E."""


def restore_common_part(
    rows: OneWay, epoch_s: FloatArray, tabulated: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Each row's residual with the common part, and that part's sigma, in metres.

    `tabulated` says on (epoch, satellite) where the clock is precise. Double differences of the
    result are those of the rows. The sigma is NaN where no clock tells of the common part.
    """
    weight = rows.sigma_m**-2
    receiver = rows.station * len(epoch_s) + rows.epoch
    key = (2 * rows.satellite + rows.tied) * len(epoch_s) + rows.epoch
    keys, ray = distinct(key), renumber(key)
    mean_m = _satellite_means_m(ray, receiver, rows.residual_m, weight)
    track, epoch = np.divmod(keys, len(epoch_s))
    satellite, tied = track // 2, track % 2 == 1
    means = _Means(
        satellite,
        epoch,
        epoch_s[epoch],
        tabulated[epoch, satellite],
        mean_m,
        1 / np.bincount(ray, weight),
        group_mean(ray, 1 / np.sin(np.radians(rows.elevation_deg)), weight),
    )
    common_m, sigma_m = np.zeros(len(keys)), np.full(len(keys), np.nan)
    common_m[tied], sigma_m[tied] = _collocate(means.take(tied))
    residual_m = rows.residual_m + (common_m - mean_m)[ray]
    return residual_m - group_mean(receiver, residual_m, weight)[receiver], sigma_m[ray]


def _satellite_means_m(
    ray: IntArray, receiver: IntArray, residual_m: FloatArray, weight: FloatArray
) -> FloatArray:
    """The satellites' clocks, adjusted with the receivers' over all clusters at once."""
    mean_m = group_mean(ray, residual_m, weight)
    for _ in range(MAX_ROUNDS):
        receiver_m = group_mean(receiver, residual_m - mean_m[ray], weight)
        before_m, mean_m = mean_m, group_mean(ray, residual_m - receiver_m[receiver], weight)
        if np.abs(mean_m - before_m).max() < TOLERANCE_M:
            break
    return mean_m


def _collocate(means: _Means) -> tuple[FloatArray, FloatArray]:
    """The signal in each mean and its sigma: predicted from other epochs, then updated."""
    # What all satellites share is the receivers' common clock: first a robust guess of it.
    datum_m = group_median(means.epoch, means.value_m)
    for _ in range(2):
        means = replace(means, value_m=means.value_m - datum_m[means.epoch])
        shared_m2, clock_m2 = _variance_components(means.take(means.tabulated))
        signal_m2 = means.own_m2 + shared_m2 * means.mapping**2
        noise_m2 = clock_m2.take(means.satellite, mode="clip")
        # A jump must not spread to the epochs around it.
        neighbour_m2 = _with_outliers(noise_m2, means.value_m, signal_m2)
        datum_m = group_mean(means.epoch, means.value_m, 1 / (signal_m2 + neighbour_m2))
    predicted_m, predicted_m2, bridge_s = _predict(means, signal_m2, neighbour_m2)

    # A clock's phase is a random walk, pinned at the tabulated epochs. Its rate differs a
    # hundredfold between satellites, so the receivers' common clock must rest on the good ones.
    surprise_m = means.value_m - predicted_m
    between, known_m2 = bridge_s > 0, predicted_m2 + noise_m2
    error_m2 = noise_m2
    for _ in range(VARIANCE_ITERATIONS):
        weight = 1 / (predicted_m2 + error_m2)
        surprise_m = surprise_m - group_mean(means.epoch, surprise_m, weight)[means.epoch]
        datum_m2 = 1 / np.bincount(means.epoch, weight)[means.epoch]
        excess_m2 = between * (surprise_m**2 + datum_m2 - known_m2)
        rate = _variance_factor(means.satellite, excess_m2, bridge_s, weight)
        error_m2 = _with_outliers(noise_m2 + rate * bridge_s, surprise_m, predicted_m2)
    gain = predicted_m2 / (predicted_m2 + error_m2)
    return predicted_m + gain * surprise_m, np.sqrt((1 - gain) * predicted_m2 + gain**2 * datum_m2)


def _variance_components(means: _Means) -> tuple[float, FloatArray]:
    """The variance of the shared signal in the zenith, and that of each satellite's clock.

    Iterated weighted least squares on the squared means, which is their maximum likelihood.
    """
    design = np.column_stack([means.mapping**2, np.ones(len(means))])
    total_m2 = means.own_m2 + np.median(means.value_m**2) + MIN_CLOCK_SIGMA_M**2
    for _ in range(VARIANCE_ITERATIONS):
        excess_m2 = np.minimum(means.value_m**2, OUTLIER_SIGMAS**2 * total_m2) - means.own_m2
        shared_m2, all_m2 = _non_negative_pair(design / total_m2[:, None], excess_m2 / total_m2)
        total_m2 = means.own_m2 + design @ [shared_m2, max(all_m2, MIN_CLOCK_SIGMA_M**2)]
    weight = total_m2**-2 / np.mean(total_m2**-2)
    rest_m2 = means.value_m**2 - means.own_m2 - shared_m2 * means.mapping**2
    clock_m2 = (np.bincount(means.satellite, weight * rest_m2) + PRIOR_COUNT * all_m2) / (
        np.bincount(means.satellite, weight) + PRIOR_COUNT
    )
    return float(shared_m2), np.maximum(clock_m2, MIN_CLOCK_SIGMA_M**2)


def _non_negative_pair(design: FloatArray, values: FloatArray) -> FloatArray:
    """Least squares for two unknowns that cannot be negative; scipy's `nnls` is slow to import."""
    both, _, rank, _ = np.linalg.lstsq(design, values)
    if rank == 2 and (both >= 0).all():
        return np.asarray(both, float)
    right = values @ design
    alone = np.maximum(right, 0) / np.sum(design**2, axis=0)
    return np.where(np.arange(2) == np.argmax(alone * right), alone, 0.0)


def _variance_factor(
    satellite: IntArray, excess_m2: FloatArray, factor: FloatArray, weight: FloatArray
) -> FloatArray:
    """For each row, its satellite's q in excess = q · factor, by weighted least squares."""
    normal = np.bincount(satellite, (weight * factor) ** 2)
    right = np.bincount(satellite, weight**2 * factor * excess_m2)
    return np.asarray(np.maximum(right, 0) / np.where(normal > 0, normal, 1))[satellite]


def _with_outliers(error_m2: FloatArray, value_m: FloatArray, signal_m2: FloatArray) -> FloatArray:
    """The clocks' variances, raised to the whole square of a value that neither part explains."""
    return np.where(value_m**2 > OUTLIER_SIGMAS**2 * (signal_m2 + error_m2), value_m**2, error_m2)


def _predict(
    means: _Means, signal_m2: FloatArray, noise_m2: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each signal from its satellite's other tabulated epochs, and that prediction's variance.

    Also t₁t₂ / (t₁ + t₂) for the times to the tabulated epochs before and after, to which the
    variance of an interpolated clock is proportional.
    """
    known, own = np.flatnonzero(means.tabulated), np.arange(len(means))
    before, after = (np.searchsorted(known, own, side)[:, None] for side in ("left", "right"))
    place = np.hstack([before - 1 - np.arange(NEIGHBOURS), after + np.arange(NEIGHBOURS)])
    other = known.take(place, mode="clip")
    valid = (place >= 0) & (place < len(known))
    valid &= means.satellite[other] == means.satellite[:, None]
    sigma_m, lag_s = np.sqrt(signal_m2)[other] * valid, means.time_s[other] - means.time_s[:, None]

    def lasting(lag_s: FloatArray) -> FloatArray:
        return np.asarray((1 - WHITE_SHARE) * np.exp(-np.abs(lag_s) / CORRELATION_TIME_S))

    among = sigma_m[:, :, None] * lasting(lag_s[:, :, None] - lag_s[:, None]) * sigma_m[:, None]
    diagonal = np.arange(2 * NEIGHBOURS)
    among[:, diagonal, diagonal] = (signal_m2 + noise_m2)[other]
    cross = np.sqrt(signal_m2)[:, None] * lasting(lag_s) * sigma_m
    weights = np.linalg.solve(among, cross[..., None])[..., 0]

    # At the ends of a pass the next tabulated epoch was not observed, and counts as far away.
    nearest = [0, NEIGHBOURS]
    apart_s = np.where(valid[:, nearest], np.abs(lag_s[:, nearest]), 86400.0)
    bridge_s = np.where(means.tabulated, 0, apart_s.prod(axis=1) / apart_s.sum(axis=1))
    predicted_m = np.sum(weights * means.value_m[other], axis=1)
    return predicted_m, signal_m2 - np.sum(weights * cross, axis=1), bridge_s

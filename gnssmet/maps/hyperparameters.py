"""Fitting the parameters of the kriging's covariance model to some hours of measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.maps.covariance import FIRST_SLOPE_PARAMETER, Parameters
from gnssmet.maps.kriging_system import KrigingSystem
from gnssmet.maps.measurements import MISSING_SIGMA, Measurements, Screened, inverse_cholesky
from gnssmet.maps.neighbours import partition_stations

# These constants are judgements, each with its reason.
DECORRELATION_TIME = np.timedelta64(6, "h")
"""Epochs closer than this show the same weather, and share their weight in the likelihood."""
MAX_PATCH_STATIONS, MAX_PATCHES = 64, 3
"""A few patches of a large network determine its parameters as well as the whole would."""
PRIOR_SLOPE_WEIGHT, PRIOR_SITES = 0.5, 5
"""A priori the slopes count half, and that prior weighs as much as so many sites."""
MAX_PRIOR_SIGMAS = 4.0
"""The optimiser's bounds."""
MAX_ITERATIONS, GRADIENT_TOLERANCE = 60, 0.2
MAX_FINAL_GRADIENT = 1.0
"""A fit that ends on a steeper slope, per prior sigma, has not converged."""
PRIOR_LOG_SIGMAS = Parameters(0.8, 0.7, 0.8, 0.4, 0.4, 0.3, 0.7, 0.5, 0.7, 0.5, 0.4, 0.5, 0.8, 0.7)
"""Standard deviations of the parameters' logarithms."""

_Misfit = Callable[[Parameters], FloatArray]
"""A negative log-likelihood, and then its derivatives by the free parameters' logarithms."""


class Hyperparameters(NamedTuple):
    """The result of a fit; by default the priors."""

    offsets: FloatArray = np.zeros(len(PRIOR_LOG_SIGMAS))
    """Of the parameters' logarithms from the prior medians, in prior sigmas."""
    slope_weight: float = PRIOR_SLOPE_WEIGHT
    """The share, 0 to 1, of the slopes' correction that cross-validation supports."""
    converged: bool = True

    @property
    def parameters(self) -> Parameters:
        """The model's parameters."""
        factors = np.exp(self.offsets * np.array(PRIOR_LOG_SIGMAS))
        return Parameters(*np.array(Parameters()) * factors)


def fit_hyperparameters(epochs: Sequence[Screened], slopes: bool = True) -> Hyperparameters:
    """Maximum a posteriori, with log-normal priors: for the values, then for the slopes."""
    if not epochs:
        return Hyperparameters()
    patches = _patches(epochs)
    independent = 1 + (epochs[-1].snapshot.start - epochs[0].snapshot.start) / DECORRELATION_TIME
    weight = min(independent / len(epochs), 1.0)
    offsets, converged = _maximise_posterior(patches, weight, Hyperparameters().offsets, False)
    if not (slopes and any(patch.mean.has_slopes for patch in patches)):
        return Hyperparameters(offsets, converged=converged)
    offsets, also = _maximise_posterior(patches, weight, offsets, slopes=True)
    slope_weight = _fit_slope_weight(patches, Hyperparameters(offsets).parameters, weight)
    return Hyperparameters(offsets, slope_weight, converged and also)


@dataclass(frozen=True)
class _Patch:
    """Some stations at several epochs."""

    mean: Measurements
    """Their means over the epochs."""
    epochs: list[Measurements]
    """A station without data has MISSING_SIGMA."""


def _patches(screened: Sequence[Screened]) -> list[_Patch]:
    epochs = [(each.snapshot.station[each.used], each.kept) for each in screened]
    stations, row = np.unique(np.concatenate([s for s, _ in epochs]), return_inverse=True)
    mean = Measurements(
        *(_means(row, [vars(e)[n] for _, e in epochs]) for n in Measurements.__match_args__)
    )
    filled = [_with_missing(mean, np.searchsorted(stations, s), e) for s, e in epochs]
    mean = replace(mean, slope_sigma=np.min([e.slope_sigma for e in filled], axis=0))
    parts = partition_stations(mean.points_km[:, :3], MAX_PATCH_STATIONS)
    chosen = evenly_spaced(len(parts), MAX_PATCHES)
    return [_Patch(mean[parts[i]], [e[parts[i]] for e in filled]) for i in chosen]


def evenly_spaced(count: int, limit: int) -> IntArray:
    """Up to `limit` indices of `count` items, from the first to the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def _means(row: IntArray, epochs: list[FloatArray]) -> FloatArray:
    values = np.concatenate(epochs)
    total = np.zeros((row.max() + 1, *values.shape[1:]))
    np.add.at(total, row, values)
    return np.asarray((total.T / np.bincount(row)).T)


def _with_missing(mean: Measurements, rows: IntArray, measurements: Measurements) -> Measurements:
    whole = mean[np.arange(len(mean))]
    whole.own_sigma_mm[:] = whole.slope_sigma[:] = MISSING_SIGMA
    for name in Measurements.__match_args__:
        getattr(whole, name)[rows] = getattr(measurements, name)
    return whole


def _maximise_posterior(
    patches: list[_Patch], weight: float, start: FloatArray, slopes: bool
) -> tuple[FloatArray, bool]:
    """The offsets of `Hyperparameters`, and whether they are at the maximum."""
    free = slice(FIRST_SLOPE_PARAMETER, None) if slopes else slice(FIRST_SLOPE_PARAMETER)
    fixed = Hyperparameters(start).parameters
    misfits = [_slope_misfit(each, fixed) if slopes else _value_misfit(each) for each in patches]

    def with_free(values: FloatArray) -> FloatArray:
        offsets = start.copy()
        offsets[free] = values
        return offsets

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        parameters = Hyperparameters(with_free(values)).parameters
        misfit = weight * np.sum([each(parameters) for each in misfits], axis=0)
        return misfit[0] + values @ values / 2, misfit[1:] * PRIOR_LOG_SIGMAS[free] + values

    bounds = [(-MAX_PRIOR_SIGMAS, MAX_PRIOR_SIGMAS)] * len(start[free])
    options = {"maxiter": MAX_ITERATIONS, "gtol": GRADIENT_TOLERANCE, "ftol": 0}
    best = minimize(cost, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    descent = np.clip(best.x - best.jac, -MAX_PRIOR_SIGMAS, MAX_PRIOR_SIGMAS) - best.x
    return with_free(best.x), bool(np.abs(descent).max() <= MAX_FINAL_GRADIENT)


def _value_misfit(patch: _Patch) -> _Misfit:
    """Of the zenith values, which the parameters before FIRST_SLOPE_PARAMETER govern."""
    ipw_mm = np.array([epoch.ipw_mm for epoch in patch.epochs])
    points_km = np.vstack([epoch.points_km for epoch in patch.epochs])
    variances = np.array([epoch.formal_variance(False) for epoch in patch.epochs])

    def misfit(parameters: Parameters) -> FloatArray:
        model = patch.mean.model(parameters)
        anomalies = ipw_mm - model.mean_mm(points_km).reshape(ipw_mm.shape)
        matrix = patch.mean.modelled_covariance(model, False)
        value, by_matrix, by_anomaly = _negative_log_likelihood(matrix, variances, anomalies)
        gradient = model.gradient(patch.mean.points_km, by_matrix, -by_anomaly)
        gradient = gradient._replace(nugget_mm=2 * parameters.nugget_mm**2 * by_matrix.trace())
        return np.array([value, *gradient[:FIRST_SLOPE_PARAMETER]])

    return misfit


def _slope_misfit(patch: _Patch, fixed: Parameters) -> _Misfit:
    """Of values and slopes, as a function of the slopes' parameters alone.

    The covariance is a sum of a quadratic in each of them, so its terms are found only once.
    """
    model, given = patch.mean.model(fixed), np.array(fixed[FIRST_SLOPE_PARAMETER:])
    anomalies = np.array([epoch.anomalies(model, True) for epoch in patch.epochs])
    variances = np.array([epoch.formal_variance(True) for epoch in patch.epochs])

    def covariance(factors: FloatArray) -> FloatArray:
        parameters = Parameters(*fixed[:FIRST_SLOPE_PARAMETER], *factors * given)
        return patch.mean.modelled_covariance(patch.mean.model(parameters), True)

    constant = covariance(0 * given)
    ahead, behind = (np.array([*map(covariance, s * np.eye(len(given)))]) for s in (1, -1))
    terms = np.array([(ahead - behind) / 2, (ahead + behind) / 2 - constant])

    def misfit(parameters: Parameters) -> FloatArray:
        powers = (parameters[FIRST_SLOPE_PARAMETER:] / given) ** np.array([[1], [2]])
        matrix = constant + np.tensordot(powers, terms)
        value, by_matrix, _ = _negative_log_likelihood(matrix, variances, anomalies)
        linear, square = powers * np.tensordot(terms, by_matrix)
        return np.array([value, *(linear + 2 * square)])

    return misfit


def _negative_log_likelihood(
    matrix: FloatArray, variances: FloatArray, anomalies: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """Of epochs that each add their variances to a covariance matrix.

    With its derivatives by that matrix, and by a change in the anomalies of all epochs alike.
    """
    whiten = np.array([inverse_cholesky(matrix + np.diag(variance)) for variance in variances])
    white = whiten @ anomalies[..., None]
    weights, stacked = (white.mT @ whiten)[:, 0], whiten.reshape(-1, len(matrix))
    value = np.sum(white**2) / 2 - np.log(whiten.diagonal(axis1=1, axis2=2)).sum()
    return value, (stacked.T @ stacked - weights.T @ weights) / 2, weights.sum(axis=0)


def _fit_slope_weight(patches: list[_Patch], parameters: Parameters, weight: float) -> float:
    """The regression of M2's leave-one-out residuals on the correction M3 − M2."""
    residual, correction = [], []
    for epoch in (epoch for patch in patches for epoch in patch.epochs):
        if len(present := epoch[epoch.own_sigma_mm < MISSING_SIGMA]):
            system = KrigingSystem(present, parameters, slopes=True)
            m2_mm, variance, m3_mm, _ = system.left_out(np.arange(len(present)))
            residual.append((present.ipw_mm - m2_mm) / np.sqrt(variance))
            correction.append((m3_mm - m2_mm) / np.sqrt(variance))
    x, y = np.concatenate(correction), np.concatenate(residual)
    prior = PRIOR_SITES * np.mean(x**2) / weight + 1e-12
    return float(np.clip((x @ y + prior * PRIOR_SLOPE_WEIGHT) / (x @ x + prior), 0, 1))

"""Optimal estimation of one epoch (Rodgers 2000), and the variance components of a day.

The system is solved among the observations, so its size does not depend on the grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cholesky, lapack
from scipy.optimize import minimize

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.tomography.background import SHAPE_SHARES, Background, shape_error_ppm2
from gnssmet.tomography.climate import Persistence
from gnssmet.tomography.covariance import Functionals, Prior, Term
from gnssmet.tomography.domain import Domain
from gnssmet.tomography.observations import Observed, error_covariances

SCALES_KM = {"convective": 6.0, "mesoscale": 35.0, "synoptic": 200.0}
"""A judgement: so close that their sum can follow any usual structure function."""
A_PRIORI = {"convective": 0.002, "mesoscale": 0.01, "synoptic": 0.1} | dict.fromkeys(
    ("zenith", "gradient", "slant"), 1.0
)
"""Shares of the background's error variance, which give a wet delay of 100 mm sigmas of about 3, 7
and 20 mm; and factors of the observations' variances. Judgements, from which the fit starts."""
LOG_SIGMA = 1.2
"""Of the log-normal prior of each."""
MIN_SHAPE_SHARE = 0.3
MAX_MISFIT_SIGMAS = 5.0
VALUES_AT_ONCE = 4_000_000
"""Of a covariance between observations and field. It bounds the memory."""

Components = Mapping[str, float]


class Estimate(NamedTuple):
    """Functionals of the field."""

    value: FloatArray
    variance: FloatArray
    background: FloatArray
    prior_variance: FloatArray


@dataclass(frozen=True)
class Epoch:
    """All that is known of one time."""

    domain: Domain
    background: Background
    observed: Sequence[Observed]

    @property
    def functionals(self) -> list[Functionals]:
        """Of all observations."""
        return [part.functionals for part in self.observed]

    def innovations(self) -> FloatArray:
        """The observations less the background."""
        return np.concatenate(
            [o.values - self.background.apply(o.functionals) for o in self.observed]
        )

    def prior(self, components: Components) -> Prior:
        """Wet delays hardly see the error in the profile's shape, so the sonde records give it."""
        background = self.background
        shares = {km: components[name] for name, km in SCALES_KM.items() if name in components}
        rest = max(1 - sum(shares.values()), MIN_SHAPE_SHARE)
        shape_shares = {scale_km: rest * share for scale_km, share in SHAPE_SHARES.items()}
        terms = [
            Term(background.error_ppm2, shares),
            Term(shape_error_ppm2(background, self.domain), shape_shares),
        ]
        return Prior(terms, background.size_sigma * background.wet_ppm.mean(axis=(0, 1)))


class Analysis:
    """The field given an epoch's observations, without those that the others contradict."""

    def __init__(self, epoch: Epoch, components: Components):
        self.epoch, self.prior = epoch, epoch.prior(components)
        lag_h = np.concatenate([np.full(len(o.values), o.lag_h) for o in epoch.observed])
        covariance = self.prior.among(epoch.functionals)
        if lag_h.any():
            covariance *= Persistence().correlation(lag_h - lag_h[:, None])
        for source, errors in error_covariances(epoch.observed).items():
            covariance += components.get(source, 1.0) * errors
        innovations = epoch.innovations()
        self.used, whitening = _reject_outliers(covariance, innovations)
        self._whitened = whitening @ innovations
        self._whitening = whitening * Persistence().correlation(lag_h)

    def vertical(self, lat_deg: FloatArray, lon_deg: FloatArray, weights: FloatArray) -> Estimate:
        """One functional above each place, with weights on (place, level)."""
        change, explained = np.empty((2, len(weights)))
        size = VALUES_AT_ONCE // len(self.used) + 1
        for first in range(0, len(weights), size):
            at = slice(first, first + size)
            wanted = Functionals.vertical(lat_deg[at], lon_deg[at], weights[at])
            cross = self.prior.between(self.epoch.functionals, wanted)
            change[at], explained[at] = self._update(cross)
        background = np.sum(weights * self.epoch.background.wet_at(lat_deg, lon_deg), axis=1)
        return _estimate(background, self.prior.variance(weights), change, explained)

    def layers(self, lat_deg: FloatArray, lon_deg: FloatArray, weights: FloatArray) -> Estimate:
        """The same functionals above every place, on (layer, place)."""
        change, explained = np.empty((2, len(weights), len(lat_deg)))
        size = VALUES_AT_ONCE // (len(self.used) * len(weights)) + 1
        for first in range(0, len(lat_deg), size):
            at = slice(first, first + size)
            cross = self.prior.with_columns(
                self.epoch.functionals, lat_deg[at], lon_deg[at], weights
            )
            found = self._update(cross.reshape(len(cross), -1))
            change[:, at], explained[:, at] = np.reshape(found, (2, len(weights), -1))
        background = weights @ self.epoch.background.wet_at(lat_deg, lon_deg).T
        return _estimate(background, self.prior.variance(weights)[:, None], change, explained)

    def _update(self, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change of some functionals, and their variance that the observations explain."""
        multiply = blas.get_blas_funcs("trmm", (cross,))
        # Transposed, since BLAS stores by column: whitening @ cross, in place.
        upper = self._whitening.astype(cross.dtype).T
        gain = multiply(1.0, upper, cross.T, side=1, overwrite_b=True)
        return gain @ self._whitened.astype(cross.dtype), np.einsum("ij,ij->i", gain, gain)


def estimate_variance_components(epochs: Sequence[Epoch]) -> dict[str, float]:
    """Maximum a posteriori, with log-normal priors, from the innovations of some epochs."""
    names, start = list(A_PRIORI), np.log(list(A_PRIORI.values()))
    systems = [_linear_system(epoch) for epoch in epochs]

    def cost(logs: FloatArray) -> tuple[float, FloatArray]:
        slope = (logs - start) / LOG_SIGMA**2
        total = (logs - start) @ slope / 2
        for innovations, fixed, parts in systems:
            whitening = _whitening(fixed + np.tensordot(np.exp(logs), parts, 1))
            inverse = whitening.T @ whitening
            weighted = inverse @ innovations
            total += innovations @ weighted / 2 - np.log(np.diag(whitening)).sum()
            slope += np.exp(logs) * np.tensordot(parts, inverse - np.outer(weighted, weighted)) / 2
        return float(total), slope

    bounds = np.column_stack([start - 3 * LOG_SIGMA, start + 4 * LOG_SIGMA])
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-5)
    return dict(zip(names, np.exp(found.x).tolist(), strict=True))


def _linear_system(epoch: Epoch) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Innovations, the fixed part of their covariance, and the part of each variance component."""
    functionals, error_ppm2 = epoch.functionals, epoch.background.error_ppm2
    parts = error_covariances(epoch.observed)
    for name, scale_km in SCALES_KM.items():
        alone = Prior([Term(error_ppm2, {scale_km: 1.0})], np.zeros(len(error_ppm2)))
        parts[name] = alone.among(functionals)
    fixed = epoch.prior({}).among(functionals)
    fixed += sum(part for name, part in parts.items() if name not in A_PRIORI)
    free = np.array([parts.get(name, np.zeros_like(fixed)) for name in A_PRIORI])
    innovations = epoch.innovations()
    whole = fixed + np.tensordot(list(A_PRIORI.values()), free, 1)
    used, _ = _reject_outliers(whole, innovations)
    return innovations[used], fixed[used][:, used], np.ascontiguousarray(free[:, used][..., used])


def _reject_outliers(
    covariance: FloatArray, innovations: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Iterative leave-one-out test. Gives what passed, and its whitening, padded with zeros."""
    passed, whitening = np.ones(len(innovations), bool), _whitening(covariance)
    weighted, precision = whitening.T @ (whitening @ innovations), np.sum(whitening**2, axis=0)
    if np.all(weighted**2 <= MAX_MISFIT_SIGMAS**2 * precision):
        return passed, whitening
    inverse = whitening.T @ whitening
    while passed.sum() > 1:
        misfit = np.abs(inverse @ innovations) / np.sqrt(np.where(passed, np.diag(inverse), np.inf))
        if misfit[worst := misfit.argmax()] <= MAX_MISFIT_SIGMAS:
            break
        passed[worst] = False
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
    both, whitening = np.ix_(passed, passed), np.zeros_like(covariance)
    whitening[both] = _whitening(covariance[both])
    return passed, whitening


def _whitening(covariance: FloatArray) -> FloatArray:
    """The inverse of its lower Cholesky factor."""
    return np.asarray(lapack.dtrtri(cholesky(covariance, lower=True), lower=True)[0])


def _estimate(
    background: FloatArray, prior_variance: FloatArray, change: FloatArray, explained: FloatArray
) -> Estimate:
    """The estimate is linear, so it can fall below zero where the air is dry; it is cut there."""
    value, variance = np.maximum(background + change, 0), np.maximum(prior_variance - explained, 0)
    return Estimate(value, variance, background, np.broadcast_to(prior_variance, value.shape))

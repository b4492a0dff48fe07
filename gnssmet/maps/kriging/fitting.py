"""Learning the model's parameters from the epochs of some hours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.maps.kriging.covariance import OF_SLOPES, PRIOR_SPREAD, Parameters
from gnssmet.maps.kriging.evidence import UNKNOWN, Evidence
from gnssmet.maps.kriging.screening import credible
from gnssmet.maps.kriging.system import System, whitening
from gnssmet.maps.neighbours import patches
from gnssmet.maps.readings import Snapshot

INDEPENDENT_AFTER = np.timedelta64(6, "h")
# A few patches of a large network tell its parameters as well as the whole would.
MOST_IN_PATCH, MOST_PATCHES = 64, 3
MOST_PRIOR_SIGMAS, STEP = 4.0, 1e-5
# Before cross-validation has spoken, the slopes count half, with the weight of so many sites.
PRIOR_TRUST, PRIOR_SITES = 0.5, 5


class Lesson(NamedTuple):
    """What some hours teach."""

    offsets: FloatArray = np.zeros(len(PRIOR_SPREAD))
    """Of the parameters from their priors, in the priors' sigmas."""
    trust: float = PRIOR_TRUST
    """The share, 0 to 1, of the slopes' correction that cross-validation supports."""

    @property
    def parameters(self) -> Parameters:
        """The model's parameters."""
        return Parameters(*np.array(Parameters()) * np.exp(self.offsets * np.array(PRIOR_SPREAD)))


@dataclass(frozen=True)
class _Patch:
    """Some stations at several epochs."""

    typical: Evidence
    """Their means over the epochs."""
    epochs: list[Evidence]
    """A station that is missing has an UNKNOWN sigma."""


def learn(snapshots: Sequence[Snapshot]) -> Lesson:
    """The most probable parameters, given their priors. The zenith values' come first."""
    if not snapshots:
        return Lesson()
    found = _patches(snapshots)
    independent = 1 + (snapshots[-1].start - snapshots[0].start) / INDEPENDENT_AFTER
    weight = min(independent / len(snapshots), 1.0)
    offsets = _most_probable(found, weight, Lesson().offsets, slopes=False)
    if not any(patch.typical.has_slopes for patch in found):
        return Lesson(offsets)
    offsets = _most_probable(found, weight, offsets, slopes=True)
    return Lesson(offsets, _trust(found, Lesson(offsets).parameters, weight))


def _patches(snapshots: Sequence[Snapshot]) -> list[_Patch]:
    epochs = []
    for snapshot in snapshots:
        evidence = Evidence.of(snapshot)
        used = credible(evidence)
        epochs.append((snapshot.station[used], evidence[used]))
    stations, row = np.unique(np.concatenate([s for s, _ in epochs]), return_inverse=True)
    typical = Evidence(
        *(_means(row, [vars(e)[n] for _, e in epochs]) for n in Evidence.__match_args__)
    )
    filled = [_filled(typical, np.searchsorted(stations, s), e) for s, e in epochs]
    typical = replace(typical, slope_sigma=np.min([e.slope_sigma for e in filled], axis=0))
    parts = patches(typical.points_km, MOST_IN_PATCH)
    chosen = np.unique(np.linspace(0, len(parts) - 1, MOST_PATCHES).round().astype(int))
    return [_Patch(typical[parts[i]], [e[parts[i]] for e in filled]) for i in chosen]


def _means(row: IntArray, epochs: list[FloatArray]) -> FloatArray:
    values = np.concatenate(epochs)
    total = np.zeros((row.max() + 1, *values.shape[1:]))
    np.add.at(total, row, values)
    return np.asarray((total.T / np.bincount(row)).T)


def _filled(typical: Evidence, rows: IntArray, evidence: Evidence) -> Evidence:
    whole = typical[np.arange(len(typical))]
    whole.own_sigma_mm[:] = whole.slope_sigma[:] = UNKNOWN
    for name in Evidence.__match_args__:
        getattr(whole, name)[rows] = getattr(evidence, name)
    return whole


def _most_probable(
    found: list[_Patch], weight: float, start: FloatArray, slopes: bool
) -> FloatArray:
    free = slice(OF_SLOPES, None) if slopes else slice(OF_SLOPES)

    def with_free(values: FloatArray) -> FloatArray:
        offsets = start.copy()
        offsets[free] = values
        return offsets

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        nudged = [values, *(values + STEP * np.eye(len(values)))]
        trials = [Lesson(with_free(each)).parameters for each in nudged]
        misfit = weight * np.sum([_misfit(each, trials, slopes) for each in found], axis=0)
        return misfit[0] + values @ values / 2, misfit[1:] + values

    bounds = [(-MOST_PRIOR_SIGMAS, MOST_PRIOR_SIGMAS)] * len(start[free])
    options = {"maxiter": 25, "gtol": 0.2, "ftol": 0}
    best = minimize(cost, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return with_free(best.x)


def _misfit(patch: _Patch, trials: list[Parameters], slopes: bool) -> FloatArray:
    """The negative log-likelihood at the first trial, then its derivative towards each other."""
    models = [patch.typical.model(trial) for trial in trials]
    matrices = np.array([patch.typical.unstated_covariance(model, slopes) for model in models])
    means = np.array([patch.typical.departures(model, slopes) for model in models])
    value, by_matrix, by_mean = 0.0, np.zeros_like(matrices[0]), np.zeros_like(means[0])
    for epoch in patch.epochs:
        whiten = whitening(matrices[0] + np.diag(epoch.stated_variance(slopes)))
        inverse = whiten.T @ whiten
        departures = epoch.departures(models[0], slopes)
        weights = inverse @ departures
        value += departures @ weights / 2 - np.log(whiten.diagonal()).sum()
        by_matrix += (inverse - np.outer(weights, weights)) / 2
        by_mean += weights
    change = np.tensordot(matrices[1:] - matrices[0], by_matrix) + (means[1:] - means[0]) @ by_mean
    return np.asarray(np.r_[value, change / STEP])


def _trust(found: list[_Patch], parameters: Parameters, weight: float) -> float:
    """The regression of what zenith values miss at left-out stations on what slopes add."""
    missed, added = [], []
    for epoch in (epoch for patch in found for epoch in patch.epochs):
        if len(present := epoch[epoch.own_sigma_mm < UNKNOWN]):
            system = System(present, parameters, slopes=True)
            m2_mm, variance, m3_mm, _ = system.left_out(np.arange(len(present)))
            missed.append((present.ipw_mm - m2_mm) / np.sqrt(variance))
            added.append((m3_mm - m2_mm) / np.sqrt(variance))
    x, y = np.concatenate(added), np.concatenate(missed)
    prior = PRIOR_SITES * np.mean(x**2) / weight + 1e-12
    return float(np.clip((x @ y + prior * PRIOR_TRUST) / (x @ x + prior), 0, 1))

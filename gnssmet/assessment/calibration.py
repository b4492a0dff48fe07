"""Adjusting a grid of UNB3m's values to weather stations (Leandro, Santos and Langley 2009).

The paper's least squares are made Bayesian here. Nodes are tied to UNB3m and to each other, and a
station is allowed a climate of its own, so that years of hourly readings count as one opinion.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gnssmet.assessment.calibration_grid import lay_grid
from gnssmet.assessment.calibration_stations import OBSERVED, Stations
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.regional import QUANTITIES, RegionalClimate, annual_terms
from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn

# What each of the OBSERVED determines: a sea-level value, and a lapse rate if those are free.
UNKNOWNS = (("temperature_k", "lapse_k_km"), ("pressure_hpa",), ("humidity_pct", "vapour_decrease"))
# Sigmas of mean and amplitude: of a region about UNB3m, and of a station about its region.
REGIONAL = {
    "temperature_k": (4.0, 3.0),
    "lapse_k_km": (1.0, 0.5),
    "pressure_hpa": (3.0, 2.0),
    "humidity_pct": (15.0, 8.0),
    "vapour_decrease": (0.6, 0.3),
}
LOCAL = {"temperature_k": (1.2, 0.8), "pressure_hpa": (0.7, 0.5), "humidity_pct": (5.0, 3.0)}
# The weather of a spell departs from the climate by so many K, hPa, and parts of the vapour.
SPELL_SIGMA, SPELL_DAYS = (5.0, 8.0, 0.3), 4.0
ITERATIONS, FOLDS = 3, 10


@dataclass(frozen=True)
class Adjustment:
    """A grid and its prior, to be fitted to any of the stations."""

    lattice: Lattice
    prior: FloatArray
    free_lapse: bool

    def fit(self, stations: Stations, quantities: Collection[int]) -> RegionalClimate:
        """Temperature first, since the reduction of pressure and humidity depends on it."""
        climate = RegionalClimate(self.lattice, np.zeros((len(QUANTITIES), 2, self.lattice.size)))
        for quantity in sorted(quantities):
            names = UNKNOWNS[quantity][: 1 + self.free_lapse]
            rows = [QUANTITIES.index(name) for name in names]
            # Only the decrease of vapour with height enters other than linearly.
            for _ in range(ITERATIONS if "vapour_decrease" in names else 1):
                climate.corrections[rows] = self._solve(climate, stations, quantity, names)
        return climate

    def _solve(
        self, climate: RegionalClimate, stations: Stations, quantity: int, names: tuple[str, ...]
    ) -> FloatArray:
        normal, right = _station_normals(climate, stations, quantity, names)
        node, weight = self.lattice.corners(stations.lat_deg[:, 0], stations.lon_deg[:, 0])
        unknowns, size = right.shape[1], self.lattice.size
        present = climate.corrections[[QUANTITIES.index(name) for name in names]].reshape(-1, size)
        right += np.einsum("skl,lsc,sc->sk", normal, present[:, node], weight)
        matrix, vector = np.zeros((size, size, unknowns, unknowns)), np.zeros((size, unknowns))
        np.add.at(
            matrix,
            (node[:, :, None], node[:, None]),
            np.einsum("sc,sd,skl->scdkl", weight, weight, normal),
        )
        np.add.at(vector, node, weight[..., None] * right[:, None])
        # Nodes without a station follow from the others. This form needs no inverse of the prior.
        used, variance = np.unique(node), np.ravel([REGIONAL[name] for name in names]) ** 2
        normals = matrix[np.ix_(used, used)].transpose(2, 0, 3, 1).reshape(unknowns * len(used), -1)
        prior = np.kron(np.diag(variance), self.prior[np.ix_(used, used)])
        dual = np.linalg.solve(np.eye(len(prior)) + normals @ prior, vector[used].T.ravel())
        return np.asarray(
            (variance[:, None] * dual.reshape(unknowns, -1) @ self.prior[used]).reshape(-1, 2, size)
        )


def calibrate_grid(
    stations: Stations, step_deg: float, free_lapse: bool
) -> tuple[RegionalClimate, pd.DataFrame]:
    """The grid of all stations, and the scores at stations that were kept out in turn."""
    lattice, prior = lay_grid(stations.lat_deg[:, 0], stations.lon_deg[:, 0], step_deg)
    adjustment = Adjustment(lattice, prior, free_lapse)
    quantities = [int(quantity) for quantity in np.flatnonzero(stations.count.any(axis=(1, 2)))]
    while True:
        scores = _control_scores(adjustment, stations, quantities)
        worse = [q for q in quantities if scores["bias_rms"][q] > scores["unb3m_bias_rms"][q]]
        if not worse:
            scores.insert(1, "calibrated", scores.index.isin(quantities))
            return adjustment.fit(stations, quantities), scores
        quantities.remove(worse[0])
        warn(
            "calibration",
            f"At the control stations the calibrated {OBSERVED[worse[0]]} is no better than "
            "UNB3m's, which is therefore kept. More stations may help.",
        )


def _station_normals(
    climate: RegionalClimate, stations: Stations, quantity: int, names: tuple[str, ...]
) -> tuple[FloatArray, FloatArray]:
    """Each station's normal equations for a change of the means and amplitudes at its place."""
    day, days = stations.day_of_year[quantity], stations.days[quantity]
    sea = climate.sea_level(stations.lat_deg, stations.lon_deg, day)
    modelled, step = stations.modelled(sea, quantity), 1e-3
    moved = (replace(sea, **{name: getattr(sea, name) + step}) for name in names)
    slopes = ((stations.modelled(other, quantity) - modelled) / step for other in moved)
    design = np.concatenate([slope[..., None] * annual_terms(day) for slope in slopes], axis=-1)

    sigma = SPELL_SIGMA[quantity] * (modelled.mean(axis=1, keepdims=True) if quantity == 2 else 1)
    # Short records mostly show the same few spells, which must not count once for each station.
    repeats = 1 + 4 * len(stations) * np.mean(days == 0, axis=1, keepdims=True) ** 4
    weight = days / np.clip(days, 1e-9, SPELL_DAYS) / (sigma**2 * repeats)
    normal = np.einsum("sbk,sb,sbl->skl", design, weight, design)
    right = np.einsum("sbk,sb->sk", design, weight * (stations.mean[quantity] - modelled))
    local = np.ravel([LOCAL.get(name, (0, 0)) for name in names]) ** 2
    damping = np.eye(len(local)) + normal * local
    return np.linalg.solve(damping, normal), np.linalg.solve(damping, right[..., None])[..., 0]


def _control_scores(
    adjustment: Adjustment, stations: Stations, quantities: Collection[int]
) -> pd.DataFrame:
    errors, fold = np.zeros(stations.mean.shape), np.arange(len(stations)) % FOLDS
    unb3m = adjustment.fit(stations, ())
    for number in np.unique(fold):
        control = fold == number
        climate = unb3m if control.all() else adjustment.fit(stations.take(~control), quantities)
        errors[:, control] = _errors(climate, stations.take(control))
    reporting = stations.count.any(axis=2).sum(axis=1)
    columns = {"quantity": OBSERVED, "stations": reporting}
    for prefix, error in (("unb3m_", _errors(unb3m, stations)), ("", errors)):
        share = stations.count / np.maximum(stations.count.sum(axis=2, keepdims=True), 1)
        bias, square = np.sum(share * np.array([error, error**2 + stations.variance]), axis=-1)
        count = np.where(reporting, reporting, np.nan)
        # Rounded, so that the same model scores the same by either path.
        columns[f"{prefix}bias_rms"] = np.sqrt(np.sum(bias**2, axis=1) / count).round(6)
        columns[f"{prefix}rms"] = np.sqrt(square.sum(axis=1) / count)
    return pd.DataFrame(columns)


def _errors(climate: RegionalClimate, stations: Stations) -> FloatArray:
    """Model less mean reading, on (quantity, station, bin)."""
    seas = (
        climate.sea_level(stations.lat_deg, stations.lon_deg, day) for day in stations.day_of_year
    )
    return np.array([stations.modelled(sea, q) for q, sea in enumerate(seas)]) - stations.mean

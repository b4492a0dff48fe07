"""Post-fit residuals: each station's from its fit, and the network's as the solution holds them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, distinct, group_median
from gnssmet.estimation.adjustment import Fit
from gnssmet.estimation.common_part import OneWay, restore_common_part
from gnssmet.estimation.paths import Columns
from gnssmet.estimation.products import PRECISE_CLOCK_SIGMA_M, SatelliteStates
from gnssmet.geodesy.time import seconds_since


@dataclass(frozen=True)
class Residuals(Columns):
    """One station's post-fit residuals, in order of satellite and epoch."""

    epoch: IntArray
    satellite: IntArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    phase_m: FloatArray
    """With both clocks taken out."""
    postfit_m: FloatArray
    """`phase_m`, or `one_way_m` where no other station sees the satellite; for statistics."""
    one_way_m: FloatArray
    """With the product's satellite clock; NaN where no precise one determines the ambiguity."""
    precise: BoolArray
    """Whether that clock is tabulated at this epoch, rather than interpolated."""
    sigma_m: FloatArray


def fit_residuals(fit: Fit, states: SatelliteStates) -> Residuals:
    """Those of all the fit's rows."""
    paths, (phase_m, clock_m) = fit.paths, fit.residuals_m
    ray = states.ray(paths.epoch, paths.satellite)
    precise = states.clock_sigma_m.take(ray) <= PRECISE_CLOCK_SIGMA_M
    if precise.any():
        # Some products carry broadcast clocks, and some antenna files outdated satellites.
        satellite = paths.satellite[precise]
        median_m = group_median(satellite, np.abs(clock_m[precise]))[satellite]
        precise[precise] = 1.4826 * median_m <= 2 * PRECISE_CLOCK_SIGMA_M
    clock = fit.normals.clocks.layout.satellite_clock
    one_way_m = np.where(_is_tied(paths.arc_index, clock, precise), phase_m + clock_m, np.nan)
    return Residuals(
        paths.epoch,
        paths.satellite,
        paths.azimuth_deg,
        paths.elevation_deg,
        phase_m,
        np.where(precise & (np.bincount(clock)[clock] == 1), one_way_m, phase_m),
        one_way_m,
        precise,
        fit.sigmas.scatter_m,
    )


def _is_tied(arc: IntArray, clock: IntArray, precise: BoolArray) -> BoolArray:
    """The rows whose arc reaches a precise clock, if only through arcs that share a clock."""
    nodes = arc.max() + clock.max() + 2
    ends = arc.astype(np.int32), (arc.max() + 1 + clock).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(arc), bool), ends), (nodes, nodes))
    component = connected_components(graph, directed=False)[1][arc]
    return np.asarray(np.bincount(component, precise)[component] > 0)


def with_common_part_m(
    every: Residuals, station: IntArray, states: SatelliteStates
) -> tuple[FloatArray, FloatArray]:
    """All stations' residuals with the part that they share, and that part's sigma.

    Both are NaN for a constellation without precise clocks.
    """
    tabulated = np.zeros(states.usable.shape, bool)
    tabulated[every.epoch[every.precise], every.satellite[every.precise]] = True
    tied, system = np.isfinite(every.one_way_m), states.system[every.satellite]
    rows = OneWay(
        station,
        every.satellite,
        every.epoch,
        every.elevation_deg,
        np.where(tied, every.one_way_m, every.phase_m),
        every.sigma_m,
        tied,
    )
    residual_m, sigma_m = np.full((2, len(every)), np.nan)
    for number in distinct(system[tied]):
        own = system == number
        residual_m[own], sigma_m[own] = restore_common_part(
            rows.take(own), seconds_since(states.time, states.time[0]), tabulated
        )
    return residual_m, sigma_m

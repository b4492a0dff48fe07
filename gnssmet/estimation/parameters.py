"""The parameters of the adjustment in groups, each with its partials and a priori constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gnssmet.atmosphere.mapping import gradient_mapping
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, IntArray
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.signals import GPS_L5
from gnssmet.geodesy.tides import LOADING_CORRELATION_KM, LOADING_RMS_M, M2_PERIOD_S

# A priori sigmas far above any a priori error, which only keep the normal matrix regular.
COORDINATE_SIGMA_M, AMBIGUITY_SIGMA_M = 10.0, 10.0
# Weather systems span some hundred km, and move a region's delay faster than they move one
# station against the next (judgement, checked on a simulated front).
REGIONAL_CORRELATION_KM, REGIONAL_FACTOR = 300.0, 2.0
# Gradients stay within a few millimetres, and change over some hours (judgement).
GRADIENT_SIGMA_M, GRADIENT_CORRELATION_S = 1.5e-3, 12 * 3600.0
# About half a revolution (judgement).
ORBIT_CORRELATION_S = 6 * 3600.0
# Chosen on a day of ZIMM: in an hour L5 drifts by up to 35 mm on Block IIF, and 3 mm on Block III.
DRIFTING_L5_SIGMA_M, STEADY_L5_SIGMA_M, L5_CORRELATION_S = 0.06, 0.005, 6 * 3600.0
# Antenna patterns are smooth: the correlation is that of neighbouring nodes (judgement).
PCV_NODES_DEG, PCV_CORRELATION = np.linspace(0, 90, 10), 0.7
# The median site of the IGS moves by this share of the RMS over all of them.
MEDIAN_LOADING = 0.6
# Holds an unknown that its station does not need, and keeps the prior of close stations regular.
NEGLIGIBLE_SIGMA_M = 1e-5
# The error of a climatology or weather model is an air mass's, and a tenth of its variance is the
# site's own (judgement).
LEVEL_CORRELATION_KM, LEVEL_NUGGET = 1000.0, 0.1
# So many rows of the design fit the processor's cache while they are transposed.
ROWS_AT_ONCE = 4000


@dataclass(frozen=True)
class ParameterGroup:
    """Parameters of one kind, numbered from 0."""

    first: IntArray
    """Each row's first unknown."""
    offsets: Sequence[int]
    """From there to the unknown of each term."""
    partials: Sequence[FloatArray]
    """The partial derivatives, on (term, row)."""
    prior: sparse.coo_array
    """The precision: the inverse of the a priori covariance."""
    a_priori: FloatArray
    last_use_s: FloatArray
    """The time after which each unknown can be eliminated."""


@dataclass(frozen=True)
class Design:
    """The design matrix and a priori constraints of all groups, side by side."""

    columns: NDArray[np.int32]
    """The unknowns in each observation, on (row, term)."""
    partials: FloatArray
    priors: Mapping[str, sparse.coo_array]
    a_priori: FloatArray
    last_use_s: FloatArray
    slices: Mapping[str, slice]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The design matrix, on the same memory."""
        rows, terms = self.columns.shape
        starts = (terms * np.arange(rows + 1)).astype(np.int32 if rows * terms < 2**31 else int)
        return sparse.csr_array(
            (self.partials.ravel(), self.columns.ravel(), starts), (rows, len(self.a_priori))
        )

    @cached_property
    def prior(self) -> sparse.csr_array:
        """The inverse a priori covariance of all unknowns."""
        return sparse.csr_array(sparse.block_diag(list(self.priors.values())))

    def edited(self, keep: BoolArray, arcs: ParameterGroup) -> "Design":
        """The design of some rows, with new `ambiguities` for them; those are the last group."""
        rows, start = np.flatnonzero(keep), self.slices["ambiguities"].start
        columns = self.columns.take(rows, axis=0)
        columns[:, -1] = start + arcs.first
        return Design(
            columns,
            self.partials if keep.all() else self.partials.take(rows, axis=0),
            {**self.priors, "ambiguities": arcs.prior},
            np.r_[self.a_priori[:start], arcs.a_priori],
            np.r_[self.last_use_s[:start], arcs.last_use_s],
            {**self.slices, "ambiguities": slice(start, start + len(arcs.a_priori))},
        )


def assemble(groups: Mapping[str, ParameterGroup]) -> Design:
    """Number the unknowns of all groups in one sequence."""
    edges = np.cumsum([0, *(len(group.a_priori) for group in groups.values())])
    terms = [
        (group.first, edge + offset, partial)
        for group, edge in zip(groups.values(), edges, strict=False)
        for offset, partial in zip(group.offsets, group.partials, strict=True)
    ]
    firsts, offsets, by_term = zip(*terms, strict=True)
    shape = len(firsts[0]), len(terms)
    columns, partials = np.empty(shape, np.int32), np.empty(shape)

    def fill(start: int) -> None:
        rows = slice(start, start + ROWS_AT_ONCE)
        columns[rows] = (np.array([first[rows] for first in firsts]) + np.c_[list(offsets)]).T
        partials[rows] = np.array([partial[rows] for partial in by_term]).T

    list(map_threaded(fill, range(0, shape[0], ROWS_AT_ONCE)))
    return Design(
        columns,
        partials,
        {name: group.prior for name, group in groups.items()},
        np.concatenate([group.a_priori for group in groups.values()]),
        np.concatenate([group.last_use_s for group in groups.values()]),
        {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(groups)},
    )


def setup_index(paths: Paths) -> IntArray:
    """Each row's set of coordinates: one for every station and antenna setup."""
    return np.asarray(paths.station * (paths.setup.max() + 1) + paths.setup)


def coordinates(paths: Paths, known: Mapping[int, tuple[FloatArray, float]]) -> ParameterGroup:
    """Corrections to X, Y and Z. `known` gives offsets and their sigma, by `setup_index`."""
    slot = setup_index(paths)
    a_priori = np.zeros((slot.max() + 1, 3))
    sigma_m = np.full(a_priori.shape, COORDINATE_SIGMA_M)
    for index, (offset_m, known_sigma_m) in known.items():
        a_priori[index], sigma_m[index] = offset_m, known_sigma_m
    prior, forever = _diagonal_precision(sigma_m.ravel()), np.full(a_priori.size, np.inf)
    return ParameterGroup(
        3 * slot, range(3), list(-paths.direction.T), prior, a_priori.ravel(), forever
    )


def ambiguities(paths: Paths, time_s: FloatArray) -> ParameterGroup:
    """One for each arc, in metres. The weak prior only separates them from the clocks."""
    start = paths.arc_start
    count = int(start.sum())
    return ParameterGroup(
        paths.arc_index,
        [0],
        [np.ones(len(paths))],
        _diagonal_precision(np.full(count, AMBIGUITY_SIGMA_M)),
        np.zeros(count),
        time_s[np.r_[start[1:], True]],
    )


def zenith_delays(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, prior: sparse.coo_array
) -> ParameterGroup:
    """Corrections to the zenith wet delays, piecewise linear, in metres."""
    first, basis = _piecewise_linear(paths.station, time_s, nodes_s)
    last_use_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), prior.shape[0] // len(nodes_s))
    return ParameterGroup(
        first,
        range(2),
        [share * paths.wet_factor for share in basis],
        prior,
        np.zeros(len(last_use_s)),
        last_use_s,
    )


def zenith_precision(
    step_m2: FloatArray, level_sigma_m: FloatArray, distance_km: FloatArray
) -> sparse.coo_array:
    """The inverse covariance of the zenith delays' nodes: random walks about a loose level.

    `step_m2` is the covariance of their steps, on (step, station, station). The a priori delay's
    error lasts all day, so its weight is spread over the nodes and counts once.
    """
    steps, stations, _ = step_m2.shape
    node = np.arange(stations * (steps + 1)).reshape(stations, -1).T
    correlation = (1 - LEVEL_NUGGET) * np.exp(-distance_km / LEVEL_CORRELATION_KM)
    level_m2 = np.outer(level_sigma_m, level_sigma_m) * (
        correlation + LEVEL_NUGGET * np.eye(stations)
    )
    level = np.tile(np.linalg.inv(level_m2) / len(node), (len(node), 1, 1))
    weight, before, after = np.linalg.inv(step_m2), node[:-1], node[1:]
    blocks = np.concatenate([level, weight, weight, -weight, -weight])
    rows = np.vstack([node, before, after, before, after])[:, :, None]
    columns = np.vstack([node, before, after, after, before])[:, None, :]
    return sparse.coo_array(
        (blocks.ravel(), tuple(index.ravel() for index in np.broadcast_arrays(rows, columns)))
    )


def step_covariance_m2(
    zenith_m: FloatArray, distance_km: FloatArray, min_step_m: float
) -> FloatArray:
    """The process noise on (step, station, station), given the latest delays on (station, node).

    Q = σ_r σ_rᵀ ∘ exp(−d / L) + diag(σ_l²): a regional part, which neighbours share, and a local
    one. Independent walks would hold the mean of a dense network almost still, and double
    differences cannot correct that mean. Both sigmas grow where the estimates change quickly,
    since a fixed walk either blurs fronts or lets noise into quiet hours.
    """
    correlation, change_m = np.exp(-distance_km / REGIONAL_CORRELATION_KM), np.diff(zenith_m)
    regional_change_m = correlation @ change_m / correlation.sum(axis=1, keepdims=True)
    regional_m = _adaptive_step_m(regional_change_m, REGIONAL_FACTOR * min_step_m).T
    local_m = _adaptive_step_m(change_m - regional_change_m, min_step_m).T
    regional_m2 = regional_m[:, :, None] * correlation * regional_m[:, None, :]
    return np.asarray(regional_m2 + local_m[:, :, None] ** 2 * np.eye(len(zenith_m)))


def _adaptive_step_m(change_m: FloatArray, min_step_m: float) -> FloatArray:
    squares = np.pad(change_m**2, [(0, 0), (1, 1)], "edge")
    local = (squares[:, :-2] + 2 * squares[:, 1:-1] + squares[:, 2:]) / 4
    return np.sqrt(np.maximum(min_step_m**2, (min_step_m**2 + local) / 2))


def gradients(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, stations: int
) -> ParameterGroup:
    """North, then east gradient of each station, in metres (Chen and Herring 1997).

    Each is a piecewise-linear first-order Gauss–Markov process.
    """
    phi = np.exp(-(nodes_s[1] - nodes_s[0]) / GRADIENT_CORRELATION_S)
    north, basis = _piecewise_linear(2 * paths.station, time_s, nodes_s)
    azimuth, mapping = np.radians(paths.azimuth_deg), gradient_mapping(paths.elevation_deg)
    towards = mapping * np.cos(azimuth), mapping * np.sin(azimuth)
    step_m = np.full(2 * stations, GRADIENT_SIGMA_M * np.sqrt(1 - phi**2))
    last_use_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), 2 * stations)
    return ParameterGroup(
        north,
        [0, 1, len(nodes_s), len(nodes_s) + 1],
        [along * share for along in towards for share in basis],
        _gauss_markov_precision(len(nodes_s), phi, step_m, GRADIENT_SIGMA_M),
        np.zeros(len(last_use_s)),
        last_use_s,
    )


def antenna_errors(paths: Paths, sigma_m: FloatArray) -> ParameterGroup:
    """Each station's residual phase-centre variation by elevation, beyond any calibration.

    Part of such a pattern looks like troposphere, and in a small network without precise clocks
    it is magnified tenfold into the common delay. As a parameter it shows in the sigmas instead.
    """
    first, basis = _piecewise_linear(paths.station, paths.elevation_deg, PCV_NODES_DEG)
    step_m = sigma_m * np.sqrt(1 - PCV_CORRELATION**2)
    prior = _gauss_markov_precision(len(PCV_NODES_DEG), PCV_CORRELATION, step_m, sigma_m)
    return ParameterGroup(
        first, range(2), basis, prior, np.zeros(prior.shape[0]), np.full(prior.shape[0], np.inf)
    )


def tidal_loading(paths: Paths, epoch_s: FloatArray, prior: sparse.coo_array) -> ParameterGroup:
    """Cosine and sine of the semidiurnal ocean loading east, north and up that no file gives.

    A day cannot separate the tides, so M2's period stands for them all. Diurnal tides are left to
    the sigma: daily errors of orbits and weather imitate them.
    """
    azimuth, level = np.radians(paths.azimuth_deg), np.cos(np.radians(paths.elevation_deg))
    towards_enu = level * np.sin(azimuth), level * np.cos(azimuth), paths.sin_elevation
    angle = 2 * np.pi * epoch_s / M2_PERIOD_S
    waves = (-np.cos(angle))[paths.epoch], (-np.sin(angle))[paths.epoch]
    partials = [along * wave for along in towards_enu for wave in waves]
    count = prior.shape[0]
    return ParameterGroup(
        paths.station,
        range(0, count, count // len(partials)),
        partials,
        prior,
        np.zeros(count),
        np.full(count, np.inf),
    )


def loading_precision(
    unknown_share: FloatArray, distance_km: FloatArray, latest_m: FloatArray | None = None
) -> sparse.coo_array:
    """The prior of `tidal_loading`, given each station's unknown share of the usual motion.

    Neighbours move alike. Most sites move far less than the RMS and a few far more, so the sigmas
    follow the latest estimates of the vertical motion, as under a Student's t distribution.
    """
    share, usual_m = unknown_share, LOADING_RMS_M[0]
    if latest_m is not None:
        seen = np.mean(latest_m.reshape(3, 2, -1)[2] ** 2, axis=0) / usual_m[2] ** 2
        share = np.sqrt(((MEDIAN_LOADING * share) ** 2 + seen) / 2) * (share > 0)
    covariance = np.outer(share, share) * np.exp(-distance_km / LOADING_CORRELATION_KM[0])
    floor_m2 = NEGLIGIBLE_SIGMA_M**2 * np.eye(len(share))
    precisions = [
        np.linalg.inv(rms_m**2 * covariance + floor_m2) for rms_m in np.repeat(usual_m, 2)
    ]
    return sparse.coo_array(sparse.block_diag(precisions))


def satellite_offsets(paths: Paths, body_axes: FloatArray, sigma_m: FloatArray) -> ParameterGroup:
    """Corrections to x, y and z of the phase centre of each satellite without a calibration.

    `body_axes` are each row's. `sigma_m` is on (satellite, axis), and zero for a calibrated one.
    """
    estimated = np.asarray(sigma_m.any(axis=1))
    number = np.maximum(np.cumsum(estimated) - 1, 0)[paths.satellite]
    partials = np.einsum("rij,rj->ri", body_axes, paths.direction)
    # What z adds to every range alike goes into the ambiguities.
    partials[:, 2] += 1
    count = 3 * int(estimated.sum())
    return ParameterGroup(
        3 * number,
        range(3),
        list(partials.T * estimated[paths.satellite]),
        _diagonal_precision(sigma_m[estimated].ravel()),
        np.zeros(count),
        np.full(count, np.inf),
    )


def orbit_errors(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, sigma_m: FloatArray
) -> ParameterGroup:
    """X, Y and Z of each broadcast or predicted orbit, in units of each row's `sigma_m`."""
    phi = np.exp(-(nodes_s[1] - nodes_s[0]) / ORBIT_CORRELATION_S)
    first, basis = _piecewise_linear(3 * paths.satellite, time_s, nodes_s)
    series = 3 * (int(paths.satellite.max()) + 1)
    last_use_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), series)
    return ParameterGroup(
        first,
        [axis * len(nodes_s) + node for axis in range(3) for node in range(2)],
        [along * share for along in sigma_m * paths.direction.T for share in basis],
        _gauss_markov_precision(len(nodes_s), phi, np.full(series, np.sqrt(1 - phi**2)), 1.0),
        np.zeros(len(last_use_s)),
        last_use_s,
    )


def l5_drift(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, blocks: Sequence[str]
) -> ParameterGroup:
    """Each GPS satellite's L1/L5 clock against its L1/L2 clock: the inter-frequency clock bias."""
    on_l5 = paths.pair == GPS_L5
    satellites = np.unique(paths.satellite[on_l5])
    series = np.minimum(np.searchsorted(satellites, paths.satellite), len(satellites) - 1)
    first, basis = _piecewise_linear(series, time_s, nodes_s)
    steady = [blocks[satellite].startswith("BLOCK III") for satellite in satellites]
    sigma_m = np.where(steady, STEADY_L5_SIGMA_M, DRIFTING_L5_SIGMA_M)
    phi = np.exp(-(nodes_s[1] - nodes_s[0]) / L5_CORRELATION_S)
    last_use_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), len(satellites))
    return ParameterGroup(
        first,
        range(2),
        [share * on_l5 for share in basis],
        _gauss_markov_precision(len(nodes_s), phi, sigma_m * np.sqrt(1 - phi**2), sigma_m),
        np.zeros(len(last_use_s)),
        last_use_s,
    )


def _diagonal_precision(sigma: FloatArray) -> sparse.coo_array:
    return sparse.coo_array(sparse.diags_array(sigma**-2.0))


def _piecewise_linear(
    series: IntArray, time_s: FloatArray, nodes_s: FloatArray
) -> tuple[IntArray, list[FloatArray]]:
    """The column of the node before each row, and the weights of that node and the next."""
    place = (time_s - nodes_s[0]) / (nodes_s[1] - nodes_s[0])
    before = np.minimum(place.astype(np.int64), len(nodes_s) - 2)
    place -= before
    return series * len(nodes_s) + before, [1 - place, place]


def _gauss_markov_precision(
    n: int, phi: float, step_m: FloatArray, start_m: Floats
) -> sparse.coo_array:
    """The inverse covariance of series of `n` nodes with xₖ = φ xₖ₋₁ + a step of sigma `step_m`."""
    sigma_m = np.repeat(step_m[:, None], n, axis=1)
    sigma_m[:, 0] = start_m
    weight = sigma_m.ravel() ** -2.0
    next_weight = np.where(np.arange(1, len(weight) + 1) % n, np.roll(weight, -1), 0)
    bands = [weight + phi**2 * next_weight, -phi * next_weight[:-1], -phi * next_weight[:-1]]
    return sparse.coo_array(sparse.diags_array(bands, offsets=[0, 1, -1]))

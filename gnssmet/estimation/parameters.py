"""The groups of unknowns. Each says how it enters the observations, and what is known of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gnssmet.atmosphere.mapping import gradient_mapping
from gnssmet.core.arrays import FloatArray, Floats, IntArray
from gnssmet.estimation.paths import Paths

FREE_COORDINATE_M = 10.0
FREE_AMBIGUITY_M = 10.0
FREE_ZENITH_M = 0.5
# Gradients stay within a few millimetres, and change over some hours.
GRADIENT_SIGMA_M = 1.5e-3
GRADIENT_MEMORY_S = 12 * 3600.0
ORBIT_MEMORY_S = 6 * 3600.0
PATTERN_NODES_DEG = np.linspace(0, 90, 10)
PATTERN_MEMORY = 0.7


@dataclass(frozen=True)
class Group:
    """Unknowns numbered from 0."""

    columns: IntArray
    """The unknowns in each observation, on (row, term)."""
    partials: FloatArray
    """The derivatives that go with them."""
    prior: sparse.coo_array
    """The inverse of the a priori covariance."""
    expected: FloatArray
    """The a priori values."""
    until_s: FloatArray
    """The last time at which each unknown matters."""


def _independent(sigma: FloatArray) -> sparse.coo_array:
    return sparse.coo_array(sparse.diags_array(sigma**-2.0))


def setup_slots(paths: Paths) -> IntArray:
    """Each row's set of coordinates: one for every station and antenna setup."""
    return np.asarray(paths.station * (paths.setup.max() + 1) + paths.setup)


def coordinates(paths: Paths, known: Mapping[int, tuple[FloatArray, float]]) -> Group:
    """Corrections to X, Y and Z. `known` gives offsets and their sigma, by slot."""
    slot = setup_slots(paths)
    expected = np.zeros((slot.max() + 1, 3))
    sigma_m = np.full(expected.shape, FREE_COORDINATE_M)
    for index, (offset_m, known_sigma_m) in known.items():
        expected[index], sigma_m[index] = offset_m, known_sigma_m
    columns, forever = 3 * slot[:, None] + np.arange(3), np.full(expected.size, np.inf)
    return Group(
        columns, -paths.direction, _independent(sigma_m.ravel()), expected.ravel(), forever
    )


def ambiguities(paths: Paths, time_s: FloatArray) -> Group:
    """One for each arc, in metres. The weak prior only separates them from the clocks."""
    start = paths.arc_start
    count = int(start.sum())
    return Group(
        (np.cumsum(start) - 1)[:, None],
        np.ones((len(paths), 1)),
        _independent(np.full(count, FREE_AMBIGUITY_M)),
        np.zeros(count),
        time_s[np.r_[start[1:], True]],
    )


def zenith_delays(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, step_m2: FloatArray
) -> Group:
    """Piecewise-linear random walks, whose steps have covariances on (step, station, station)."""
    columns, shares = _between_nodes(paths.station, time_s, nodes_s)
    until_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), step_m2.shape[1])
    return Group(
        columns, shares * paths.wet_factor[:, None], walks(step_m2), np.zeros(len(until_s)), until_s
    )


def walks(step_m2: FloatArray) -> sparse.coo_array:
    """The inverse covariance of the zenith delays' nodes."""
    steps, stations, _ = step_m2.shape
    node = np.arange(stations * (steps + 1)).reshape(stations, -1).T
    start, weight = np.eye(stations)[None] / FREE_ZENITH_M**2, np.linalg.inv(step_m2)
    before, after = node[:-1], node[1:]
    blocks = np.concatenate([start, weight, weight, -weight, -weight])
    rows = np.vstack([node[:1], before, after, before, after])[:, :, None]
    columns = np.vstack([node[:1], before, after, after, before])[:, None, :]
    return sparse.coo_array(
        (blocks.ravel(), tuple(index.ravel() for index in np.broadcast_arrays(rows, columns)))
    )


def gradients(paths: Paths, time_s: FloatArray, nodes_s: FloatArray, stations: int) -> Group:
    """North and then east for each station: piecewise-linear Gauss–Markov processes."""
    memory = np.exp(-(nodes_s[1] - nodes_s[0]) / GRADIENT_MEMORY_S)
    north, shares = _between_nodes(2 * paths.station, time_s, nodes_s)
    azimuth = np.radians(paths.azimuth_deg)[:, None]
    shares = shares * gradient_mapping(paths.elevation_deg)[:, None]
    step_m = np.full(2 * stations, GRADIENT_SIGMA_M * np.sqrt(1 - memory**2))
    until_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), 2 * stations)
    return Group(
        np.hstack([north, north + len(nodes_s)]),
        np.hstack([shares * np.cos(azimuth), shares * np.sin(azimuth)]),
        _chains(len(nodes_s), memory, step_m, GRADIENT_SIGMA_M),
        np.zeros(len(until_s)),
        until_s,
    )


def antenna_errors(paths: Paths, sigma_m: FloatArray) -> Group:
    """What each station's antenna and surroundings add by elevation, beyond any calibration.

    Part of such a pattern looks like troposphere, and in a small network without clocks it is
    magnified tenfold into the common level. As an unknown it shows in the sigmas instead.
    """
    columns, shares = _between_nodes(paths.station, paths.elevation_deg, PATTERN_NODES_DEG)
    step_m = sigma_m * np.sqrt(1 - PATTERN_MEMORY**2)
    prior = _chains(len(PATTERN_NODES_DEG), PATTERN_MEMORY, step_m, sigma_m)
    return Group(columns, shares, prior, np.zeros(prior.shape[0]), np.full(prior.shape[0], np.inf))


def orbit_errors(
    paths: Paths, time_s: FloatArray, nodes_s: FloatArray, sigma_m: FloatArray
) -> Group:
    """X, Y and Z of each satellite, in units of each row's `sigma_m`; for rough orbits."""
    memory = np.exp(-(nodes_s[1] - nodes_s[0]) / ORBIT_MEMORY_S)
    first, shares = _between_nodes(3 * paths.satellite, time_s, nodes_s)
    series = 3 * (int(paths.satellite.max()) + 1)
    until_s = np.tile(nodes_s + (nodes_s[1] - nodes_s[0]), series)
    return Group(
        np.hstack([first + axis * len(nodes_s) for axis in range(3)]),
        np.hstack([shares * (sigma_m * along)[:, None] for along in paths.direction.T]),
        _chains(len(nodes_s), memory, np.full(series, np.sqrt(1 - memory**2)), 1.0),
        np.zeros(len(until_s)),
        until_s,
    )


def _between_nodes(
    series: IntArray, time_s: FloatArray, nodes_s: FloatArray
) -> tuple[IntArray, FloatArray]:
    place = (time_s - nodes_s[0]) / (nodes_s[1] - nodes_s[0])
    before = np.minimum(place.astype(np.int64), len(nodes_s) - 2)
    columns = (series * len(nodes_s) + before)[:, None] + np.arange(2)
    return columns, np.column_stack([1 - (place - before), place - before])


def _chains(length: int, memory: float, step_m: FloatArray, start_m: Floats) -> sparse.coo_array:
    """The inverse covariance of series in which a node is `memory` times the last, plus a step."""
    sigma_m = np.repeat(step_m[:, None], length, axis=1)
    sigma_m[:, 0] = start_m
    weight = sigma_m.ravel() ** -2.0
    onward = np.where(np.arange(1, len(weight) + 1) % length, np.roll(weight, -1), 0)
    bands = [weight + memory**2 * onward, -memory * onward[:-1], -memory * onward[:-1]]
    return sparse.coo_array(sparse.diags_array(bands, offsets=[0, 1, -1]))


@dataclass(frozen=True)
class Design:
    """All groups side by side."""

    matrix: sparse.csr_array
    columns: IntArray
    partials: FloatArray
    priors: Mapping[str, sparse.coo_array]
    expected: FloatArray
    until_s: FloatArray
    slices: Mapping[str, slice]

    @cached_property
    def prior(self) -> sparse.csr_array:
        """The inverse a priori covariance of all unknowns."""
        return sparse.csr_array(sparse.block_diag(list(self.priors.values())))


def assemble(groups: Mapping[str, Group]) -> Design:
    """Number the unknowns of all groups in one sequence."""
    edges = np.cumsum([0, *(len(group.expected) for group in groups.values())])
    columns = np.hstack([g.columns + edge for g, edge in zip(groups.values(), edges, strict=False)])
    partials = np.hstack([group.partials for group in groups.values()])
    row_starts = np.arange(0, columns.size + 1, columns.shape[1])
    return Design(
        sparse.csr_array(
            (partials.ravel(), columns.ravel(), row_starts), (len(columns), edges[-1])
        ),
        columns,
        partials,
        {name: group.prior for name, group in groups.items()},
        np.concatenate([group.expected for group in groups.values()]),
        np.concatenate([group.until_s for group in groups.values()]),
        {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(groups)},
    )


# How the stations' zenith delays may change from one node to the next.
#
# Each change is a regional part, which neighbours share, plus the station's own. Walks that are all
# independent would hold the mean of a dense network almost still, and it is just that mean which
# double differences cannot correct.


REGION_KM = 300.0
# The weather moves the regional part faster than it moves one station against the next.
REGIONAL_FACTOR = 2.0


def step_covariance_m2(zenith_m: FloatArray, distance_km: FloatArray, quiet_m: float) -> FloatArray:
    """On (step, station, station), given the latest estimates on (station, node).

    Both parts get more room where the estimates change quickly: a fixed walk must either blur
    fronts or let noise into quiet hours.
    """
    correlation, change_m = np.exp(-distance_km / REGION_KM), np.diff(zenith_m)
    shared_m = correlation @ change_m / correlation.sum(axis=1, keepdims=True)
    regional_m = _sigma_m(shared_m, REGIONAL_FACTOR * quiet_m).T
    own_m = _sigma_m(change_m - shared_m, quiet_m).T
    regional_m2 = regional_m[:, :, None] * correlation * regional_m[:, None, :]
    return np.asarray(regional_m2 + own_m[:, :, None] ** 2 * np.eye(len(zenith_m)))


def _sigma_m(change_m: FloatArray, quiet_m: float) -> FloatArray:
    squares = np.pad(change_m**2, [(0, 0), (1, 1)], "edge")
    local = (squares[:, :-2] + 2 * squares[:, 1:-1] + squares[:, 2:]) / 4
    return np.sqrt(np.maximum(quiet_m**2, (quiet_m**2 + local) / 2))

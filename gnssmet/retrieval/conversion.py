"""Double-difference residuals to single paths (Alber et al. 2000; Luo et al. 2008, eq. 8–10).

What all stations or all satellites share at an epoch is lost, so the results are pseudo
residuals; and a spike on one path leaks into the others.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, IntArray, find_sorted, group_mean
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS

if TYPE_CHECKING:  # scipy is slow to import
    from scipy.sparse import csr_array

PATH_KEYS = ["station", "time_gps", "satellite"]
# A path on the horizon would have no weight, and a component made of such paths no mean.
MIN_WEIGHT = 1e-6


@dataclass(frozen=True)
class _SingleDifferences:
    """Single differences, each between two rows of the table of paths."""

    a: IntArray
    b: IntArray
    residual_m: FloatArray
    component: IntArray
    """Those that share one zero-mean constraint."""


def to_single_differences(double_differences: pd.DataFrame, paths: pd.DataFrame) -> pd.DataFrame:
    """Pseudo single differences, whose sin²E-weighted mean is zero on each baseline.

    Takes the tables of `to_zero_differences`. Returns `time_gps`, `station_a`, `station_b`,
    `satellite` and `residual_m`, in the sense a − b.
    """
    singles = _single_differences(double_differences, paths)
    _warn_if_unmatched(double_differences, len(singles.a))
    a, b = (paths.iloc[rows].reset_index(drop=True) for rows in (singles.a, singles.b))
    columns = {"time_gps": a["time_gps"], "station_a": a["station"], "station_b": b["station"]}
    return pd.DataFrame(columns | {"satellite": a["satellite"], "residual_m": singles.residual_m})


def to_zero_differences(double_differences: pd.DataFrame, paths: pd.DataFrame) -> pd.DataFrame:
    """Pseudo zero-difference residuals, in metres (Alber et al. 2000; Luo et al. 2008).

    Two constraints replace what differencing lost: at each epoch Σ sin²E · residual = 0, over the
    satellites of a baseline and then over the stations that see a satellite.

    `double_differences` has `time_gps`, `station_a`, `station_b`, `satellite_1`, `satellite_2`
    and `residual_m`, in the sense (a − b) for satellite 1 minus (a − b) for satellite 2. The
    pairs may form any chains and the baselines any graph. Each connected component gets its own
    constraint, and so does each constellation: pairs that mix two are not used.

    `paths` has `station`, `time_gps`, `satellite` and `elevation_deg`. It is returned with the
    column `residual_m`, which is NaN for a path that is in no double difference.

    Times may be ISO 8601 text, as `pandas.read_csv` leaves them. One with a zone counts as its
    reading at Greenwich; no leap seconds are applied.
    """
    residual_m = zero_differences_m(double_differences, paths)
    _warn_if_unmatched(double_differences, np.isfinite(residual_m).sum())
    return paths.assign(residual_m=residual_m)


def zero_differences_m(double_differences: pd.DataFrame, paths: pd.DataFrame) -> FloatArray:
    """The column that `to_zero_differences` adds."""
    singles = _single_differences(double_differences, paths)
    residual_m = np.full(len(paths), np.nan)
    if len(singles.a):
        weight = _weight(paths["elevation_deg"].fillna(0).to_numpy(float))
        closed_m = _close_loops(singles, len(paths))
        values_m, _ = _zero_mean_values(singles.a, singles.b, closed_m, weight)
        residual_m[singles.a], residual_m[singles.b] = values_m[singles.a], values_m[singles.b]
    return residual_m


def _warn_if_unmatched(double_differences: pd.DataFrame, converted: int) -> None:
    if len(double_differences) and not converted:
        warn(
            "residuals",
            "No double difference has a residual and all four of its paths, so nothing is "
            "converted. Check that both tables have the same times, stations and satellites.",
        )


def _weight(elevation_deg: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(np.sin(np.radians(elevation_deg)) ** 2, MIN_WEIGHT))


def _single_differences(differences: pd.DataFrame, paths: pd.DataFrame) -> _SingleDifferences:
    for frame, needed in (
        (differences, DOUBLE_DIFFERENCE_COLUMNS),
        (paths, [*PATH_KEYS, "elevation_deg"]),
    ):
        if missing := [name for name in needed if name not in frame]:
            raise InputError(
                f"A table lacks {', '.join(missing)}", f"It needs {', '.join(needed)}."
            )
    rows, usable = _path_rows(differences, paths)
    a1, b1, a2, b2 = rows[:, usable]
    residual_m = differences["residual_m"].to_numpy(float)[usable]
    if not len(residual_m):
        return _SingleDifferences(a1, b1, residual_m, a1)
    # A baseline is the same in either direction; the first direction met is kept.
    station = pd.factorize(paths["station"])[0]
    line = np.minimum(station[a1], station[b1]) * len(paths) + np.maximum(station[a1], station[b1])
    _, first, same = np.unique(line, return_index=True, return_inverse=True)
    flipped = station[a1] != station[a1][first][same]
    a1, b1, a2, b2 = np.where(flipped, [b1, a1, b2, a2], [a1, b1, a2, b2])

    keys, node = np.unique(np.r_[a1, a2] * len(paths) + np.r_[b1, b2], return_inverse=True)
    a, b = np.divmod(keys, len(paths))
    elevation_deg = paths["elevation_deg"].to_numpy(float)
    weight = _weight((elevation_deg[a] + elevation_deg[b]) / 2)
    one, two = np.split(node, 2)
    return _SingleDifferences(
        a, b, *_zero_mean_values(one, two, np.where(flipped, -residual_m, residual_m), weight)
    )


def _path_rows(differences: pd.DataFrame, paths: pd.DataFrame) -> tuple[IntArray, np.ndarray]:
    """The rows a1, b1, a2, b2 in `paths` of each double difference, and which can be used."""
    codes, values = zip(*(_factorized(paths[name]) for name in PATH_KEYS), strict=True)

    def code(column: str, axis: int) -> IntArray:
        own, distinct = _factorized(differences[column])
        known = values[axis].get_indexer(distinct)
        return np.asarray(np.append(known, -1)[own])

    def key(station: IntArray, epoch: IntArray, satellite: IntArray) -> IntArray:
        packed = (epoch * len(values[0]) + station) * len(values[2]) + satellite
        return np.where((station < 0) | (epoch < 0) | (satellite < 0), -2, packed)

    own_key = np.where(paths["elevation_deg"].isna(), -1, np.maximum(key(*codes), -1))
    order = np.argsort(own_key)
    epoch, stations = code("time_gps", 1), [code("station_a", 0), code("station_b", 0)]
    satellites = [code("satellite_1", 2), code("satellite_2", 2)]
    found = np.array(
        [find_sorted(own_key[order], key(r, epoch, s)) for s in satellites for r in stations]
    )
    system = np.array([*(str(name)[0] for name in values[2]), ""])
    usable = (found >= 0).all(axis=0) & np.isfinite(differences["residual_m"].to_numpy(float))
    usable &= system[satellites[0]] == system[satellites[1]]
    usable &= (stations[0] != stations[1]) & (satellites[0] != satellites[1])
    return np.append(order, -1)[found], usable


def _factorized(column: pd.Series) -> tuple[IntArray, pd.Index]:
    """Codes and distinct values of a key, alike for a table in memory and its copy from a CSV."""
    codes, distinct = pd.factorize(column)
    if column.name == "time_gps":
        try:
            keys = pd.to_datetime(np.asarray(distinct), utc=True, format="ISO8601").as_unit("ns")
        except (ValueError, TypeError):
            keys = pd.Index(distinct)  # any other labels of epochs must match as they are
    else:
        # Our CSV files put a quote before a name like -AB1, and pandas reads 0042 as 42.
        keys = pd.Index(distinct).astype(str).str.replace(r"^'|^0+(?=\d+$)", "", regex=True)
        if keys.has_duplicates:
            keys = pd.Index(distinct).astype(str)
    merged, keys = pd.factorize(keys)
    return np.append(merged, -1)[codes], pd.Index(keys)


def _close_loops(singles: _SingleDifferences, paths: int) -> FloatArray:
    """The single differences, shifted where redundant baselines would not close.

    Around a loop the baselines' zero means contradict each other. The least shifts of whole
    baselines that close it leave every double difference as it was.
    """
    rays = _components(singles.a, singles.b, paths)
    edges = np.bincount(rays[singles.a], minlength=rays.max() + 1)
    looped = (edges >= np.bincount(rays))[rays[singles.a]]
    if not looped.any():
        return singles.residual_m
    linked = _components(
        rays[singles.a], len(edges) + singles.component, len(edges) + singles.component.max() + 1
    )
    group, closed_m = linked[rays[singles.a]], singles.residual_m.copy()
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if looped[rows].any():
            _, ends = np.unique([singles.a[rows], singles.b[rows]], return_inverse=True)
            a, b = np.eye(ends.max() + 1)[ends.reshape(2, -1)]
            misclosure = np.eye(len(rows)) - (a - b) @ np.linalg.pinv(a - b, 1e-10)
            shifts = (singles.component[rows, None] == np.unique(singles.component[rows])).astype(
                float
            )
            shift_m = np.linalg.lstsq(misclosure @ shifts, misclosure @ closed_m[rows], 1e-10)[0]
            shifted_m = closed_m[rows] - shifts @ shift_m
            closed_m[rows] = shifted_m - misclosure @ shifted_m
    return closed_m


def _components(a: IntArray, b: IntArray, nodes: int) -> IntArray:
    """The connected component of each node."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(_graph(a, b, nodes), directed=False)[1], np.int64)


def _zero_mean_values(
    a: IntArray, b: IntArray, difference: FloatArray, weight: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Values with x[a] − x[b] = difference and zero weighted mean by component; the components.

    Any particular solution minus its mean will do, so the differences are summed along a tree.
    """
    from scipy.sparse.csgraph import breadth_first_order

    nodes = len(weight)
    component = _components(a, b, nodes)
    # One extra node, joined to every component, lets a single search span them all.
    roots = np.zeros(component.max() + 1, np.int64)
    roots[component] = np.arange(nodes)
    graph = _graph(np.r_[a, roots], np.r_[b, np.full(len(roots), nodes)], nodes + 1)
    parent = breadth_first_order(graph, nodes, directed=False)[1]
    parent[nodes] = nodes

    value = np.zeros(nodes + 1)
    down, up = parent[a] == b, parent[b] == a
    value[a[down]], value[b[up]] = difference[down], -difference[up]
    while (parent != nodes).any():  # each pass doubles the length of the sums
        value, parent = value + value[parent], parent[parent]
    return value[:nodes] - group_mean(component, value[:nodes], weight)[component], component


def _graph(a: IntArray, b: IntArray, nodes: int) -> "csr_array":
    """The graph with edges from `a` to `b`, in the 32-bit indices that csgraph works with."""
    from scipy.sparse import csr_array

    ends = a.astype(np.int32), b.astype(np.int32)
    return csr_array((np.ones(len(a), bool), ends), (nodes, nodes))

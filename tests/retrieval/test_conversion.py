import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet import InputError, to_single_differences, to_zero_differences
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, table

seeds = st.integers(0, 2**32)
NOON = np.datetime64("2004-07-04T12:00", "ns")


def sky(
    rng, stations=5, satellites=("G01", "G02", "G03", "G04", "G05", "E01", "E02", "E03"), seen=0.75
):
    rows = [
        (f"S{station}", NOON + np.timedelta64(180 * epoch, "s"), satellite)
        for epoch, station, satellite in itertools.product(range(2), range(stations), satellites)
        if rng.random() < seen
    ]
    paths = pd.DataFrame(rows, columns=["station", "time_gps", "satellite"])
    return paths.assign(
        elevation_deg=rng.uniform(5, 90, len(rows)), residual_m=rng.normal(0, 0.01, len(rows))
    )


def random_baselines(rng, stations=5, loops=0, cut=0):
    tree = [(f"S{rng.integers(k)}", f"S{k}") for k in range(1, stations)]
    extra = [tuple(f"S{k}" for k in rng.choice(stations, 2, replace=False)) for _ in range(loops)]
    return tree[cut:] + extra


def difference(paths, baselines, rng):
    """Double differences along a random tree of satellite pairs, in random senses and order."""
    value = paths.set_index(["time_gps", "station", "satellite"])["residual_m"].to_dict()
    rows = []
    for time, ends, system in itertools.product(paths["time_gps"].unique(), baselines, "GE"):
        common = [
            s
            for s in paths["satellite"].unique()
            if s[0] == system and all((time, r, s) in value for r in ends)
        ]
        common = rng.permutation(common)
        for k in range(1, len(common)):
            (a, b), one, two = rng.permutation(ends), common[k], common[rng.integers(k)]
            single = [value[time, a, s] - value[time, b, s] for s in (one, two)]
            rows.append((time, a, b, one, two, single[0] - single[1]))
    frame = pd.DataFrame(rows, columns=list(DOUBLE_DIFFERENCE_COLUMNS))
    return frame.iloc[rng.permutation(len(rows))]


def difference_again(paths, differences):
    value = paths.set_index(["time_gps", "station", "satellite"])["residual_m"].to_dict()
    return [
        value[t, a, i] - value[t, b, i] - value[t, a, j] + value[t, b, j]
        for t, a, b, i, j, _ in differences.itertuples(index=False)
    ]


def weight(elevation_deg):
    return np.sin(np.radians(elevation_deg)) ** 2


@given(seeds, st.integers(0, 3), st.integers(0, 2))
def test_converted_residuals_give_back_their_double_differences(seed, loops, cut):
    rng = np.random.default_rng(seed)
    paths = sky(rng)
    differences = difference(paths, random_baselines(rng, loops=loops, cut=cut), rng)
    converted = to_zero_differences(differences, paths)
    assert_allclose(difference_again(converted, differences), differences["residual_m"], atol=1e-12)


@given(seeds, st.integers(0, 3))
def test_each_satellite_has_a_weighted_mean_of_zero_over_stations(seed, loops):
    rng = np.random.default_rng(seed)
    paths = sky(rng)
    converted = to_zero_differences(
        difference(paths, random_baselines(rng, loops=loops), rng), paths
    )
    weighted = converted["residual_m"] * weight(converted["elevation_deg"])
    assert weighted.abs().max() > 1e-4
    assert_allclose(
        weighted.groupby([converted["time_gps"], converted["satellite"]]).sum(), 0, atol=1e-12
    )


@given(seeds)
def test_each_baseline_has_a_weighted_mean_of_zero_within_each_constellation(seed):
    rng = np.random.default_rng(seed)
    paths = sky(rng)
    singles = to_single_differences(difference(paths, random_baselines(rng), rng), paths)
    elevation = paths.set_index(["time_gps", "station", "satellite"])["elevation_deg"]
    ends = [
        elevation[
            zip(singles["time_gps"], singles[end], singles["satellite"], strict=True)
        ].to_numpy()
        for end in ("station_a", "station_b")
    ]
    weighted = singles["residual_m"] * weight(np.mean(ends, axis=0))
    groups = [
        singles["time_gps"],
        singles["station_a"],
        singles["station_b"],
        singles["satellite"].str[0],
    ]
    assert_allclose(weighted.groupby(groups).sum(), 0, atol=1e-12)


@given(seeds, st.integers(0, 2))
def test_the_choice_of_reference_satellites_does_not_matter(seed, loops):
    rng = np.random.default_rng(seed)
    paths, baselines = sky(rng), random_baselines(rng, loops=loops)
    one, other = (to_zero_differences(difference(paths, baselines, rng), paths) for _ in range(2))
    assert_allclose(one["residual_m"], other["residual_m"], atol=1e-12)


@given(seeds, st.integers(2, 6), st.integers(2, 8))
def test_it_equals_the_matrices_of_luo_et_al(seed, m, n):
    rng = np.random.default_rng(seed)
    paths = sky(rng, m, [f"G{k:02}" for k in range(1, n + 1)], seen=1).iloc[: m * n]
    true_m, elevation_deg = (
        paths[name].to_numpy().reshape(m, n) for name in ("residual_m", "elevation_deg")
    )
    singles = []
    for b in range(1, m):  # equation 8
        d1 = np.vstack(
            [weight((elevation_deg[0] + elevation_deg[b]) / 2), -np.diff(np.eye(n), axis=0)]
        )
        singles.append(np.linalg.solve(d1, np.r_[0, -np.diff(true_m[0] - true_m[b])]))
    expected_m = []
    for i in range(n):  # equation 10
        d2 = np.vstack(
            [weight(elevation_deg[:, i]), np.column_stack([np.ones(m - 1), -np.eye(m - 1)])]
        )
        expected_m.append(np.linalg.solve(d2, np.r_[0, np.array(singles)[:, i]]))
    star = [("S0", f"S{b}") for b in range(1, m)]
    converted = to_zero_differences(difference(paths, star, rng), paths)
    assert_allclose(converted["residual_m"], np.transpose(expected_m).ravel(), atol=1e-12)


def test_a_path_in_no_double_difference_has_no_residual():
    rng = np.random.default_rng(1)
    paths = sky(rng, 3, seen=1)
    converted = to_zero_differences(difference(paths, [("S0", "S1")], rng), paths)
    assert converted["residual_m"].isna().equals(paths["station"] == "S2")
    assert to_zero_differences(table(DOUBLE_DIFFERENCE_COLUMNS), paths)["residual_m"].isna().all()


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="lacks elevation_deg"):
        to_zero_differences(
            table(DOUBLE_DIFFERENCE_COLUMNS), sky(np.random.default_rng(0)).iloc[:, :3]
        )


def through_csv(rows):
    return pd.read_csv(io.StringIO(rows.to_csv(index=False)))


def in_zone(zone):
    return lambda rows: rows.assign(
        time_gps=rows["time_gps"].dt.tz_localize("UTC").dt.tz_convert(zone)
    )


@pytest.mark.parametrize(
    "change",
    [
        through_csv,
        in_zone("UTC"),
        in_zone("Asia/Tokyo"),
        lambda rows: through_csv(in_zone("America/Lima")(rows)),
        lambda rows: rows.astype({"time_gps": "datetime64[s]"}),
    ],
)
def test_the_spelling_of_times_and_names_changes_no_number(change):
    rng = np.random.default_rng(2)
    paths = sky(rng, 3, seen=1)
    paths["station"] = paths["station"].str.replace("S", "004")
    differences = difference(paths, [("0040", "0041"), ("0041", "0042")], rng)
    expected_m = to_zero_differences(differences, paths)["residual_m"]
    assert expected_m.notna().all()
    for tables in ((differences, change(paths)), (change(differences), paths)):
        assert_allclose(to_zero_differences(*tables)["residual_m"], expected_m, atol=1e-12)
        assert len(to_single_differences(*tables)) == 2 * len(paths) // 3


def test_tables_that_have_nothing_in_common_are_not_converted_silently(notices):
    rng = np.random.default_rng(2)
    paths = sky(rng, 2, seen=1)
    differences = difference(paths, [("S0", "S1")], rng)
    paths["time_gps"] += np.timedelta64(18, "s")
    assert to_zero_differences(differences, paths)["residual_m"].isna().all()
    assert "same times" in notices[0].message

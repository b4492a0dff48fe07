import numpy as np

from gnssmet.estimation.baselines import double_difference_rows
from gnssmet.estimation.clusters import split_network


def test_baselines_close_over_a_station_that_is_absent():
    rows = [
        (s, block, prn)
        for block in (0, 1)
        for s in range(3)
        for prn in (0, 1)
        if (s, block) != (1, 1)
    ]
    station, block, satellite = np.array(rows).T
    a, b, *_ = double_difference_rows(
        station, block, satellite, np.abs(np.subtract.outer(range(3), range(3))) * 1.0
    )
    assert list(zip(block[a], station[a], station[b], strict=True)) == [
        (0, 0, 1),
        (0, 1, 2),
        (1, 0, 2),
    ]


def test_clusters_hold_every_station_once_and_overlap():
    clusters = split_network(np.random.default_rng(0).uniform(0, 5e5, (103, 3)) * [1, 1, 0], 20)
    assert sorted(np.concatenate([members for members, _ in clusters])) == list(range(103))
    for members, ties in clusters:
        assert len(ties) >= 2
        assert len(members) + len(ties) == len({*members, *ties}) <= 20

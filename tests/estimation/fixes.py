"""Holding the fixed ambiguities of a simulated campaign against its truth."""

import tempfile
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

from gnssmet import solve
from gnssmet.estimation import ambiguities, clusters, network
from gnssmet.estimation.observation_model import model_station
from gnssmet.estimation.signals import PAIR_HZ
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S

KEYS = ["station", "satellite", "time_gps"]


def fix_errors(campaign, settings=None):
    """The run, and each fix's error in wide-lane and in narrow-lane cycles. For one cluster."""
    true_paths, caught = {}, []

    def modelling(station, states, products, mapping, zenith_m):
        # With the true position and no a priori delay, only truth is left to subtract.
        true_m = campaign.stations.set_index("station").loc[
            station.site.name, ["x_m", "y_m", "z_m"]
        ]
        placed = replace(station, position_m=true_m.to_numpy(float))
        paths = model_station(placed, states, products, mapping, (0 * zenith_m[0], 0.0))
        columns = {
            "satellite": np.array(states.satellites)[paths.satellite],
            "time_gps": states.time[paths.epoch],
        }
        true_paths[station.site.name] = pd.DataFrame(
            {
                "station": station.site.name,
                **columns,
                "phase_m": paths.misclosure_m + paths.ambiguity_m,
            }
        )
        return model_station(station, states, products, mapping, zenith_m)

    def fixing(fit, problem):
        caught.append((*ambiguities.fix_ambiguities(fit, problem), problem.states))
        return caught[-1][:2]

    with (
        patch.object(network, "model_station", modelling),
        patch.object(clusters, "fix_ambiguities", fixing),
        tempfile.TemporaryDirectory() as folder,
    ):
        run = solve(campaign, folder, settings=settings)
        run.zenith  # noqa: B018 - read before the folder goes
    ((fit, fixes, states),) = caught
    paths = fit.paths
    rows = pd.DataFrame(
        {
            "station": np.array(sorted(true_paths))[paths.station],
            "satellite": np.array(states.satellites)[paths.satellite],
            "time_gps": states.time[paths.epoch],
            "arc": paths.arc_index,
        }
    )
    rays, arcs = (
        table.astype({"station": "str", "satellite": "str"})
        for table in (campaign.rays, campaign.arcs)
    )
    rows = rows.merge(pd.concat(true_paths.values()), on=KEYS).merge(rays, on=KEYS)
    rows = pd.merge_asof(
        rows.sort_values("time_gps"), arcs.sort_values("time_gps"), on="time_gps", by=KEYS[:2]
    )
    rows["true_m"] = rows["phase_m"] - rows["shd_m"] - rows["swd_m"] - rows["multipath_m"]
    rows["wide_lane"] = rows["cycles_1"] - rows["cycles_2"]

    def true(column):
        by_arc = rows.pivot(index="arc", columns="time_gps", values=column).to_numpy()
        return np.nanmean(
            np.tensordot(ambiguities.DOUBLE_DIFFERENCE_SIGNS, by_arc[fixes.fixed.arcs.T], 1), axis=1
        )

    f1, f2 = PAIR_HZ[fixes.fixed.pair].T
    first = true("true_m") * (f1 + f2) / SPEED_OF_LIGHT_M_S - f2 / (f1 - f2) * true("wide_lane")
    return run, fixes.wide_lane - true("wide_lane"), fixes.n1 - first

"""Some stations solved alone as well, to check the conversion of the network's residuals.

Luo et al. (2008) left this check open. Its residuals owe nothing to a zero mean over stations.
"""

from collections.abc import Sequence

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.estimation.adjustment import Problem
from gnssmet.estimation.clusters import Cluster, adjust_cluster
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.results import Residuals

# A sample is enough, and keeps the check's cost the same for any network.
MOST_STATIONS, STEP_S = 4, 900


def solve_alone(
    paths: Sequence[Paths], problem: Problem, time_s: FloatArray
) -> dict[int, Residuals]:
    """The residuals at precise clocks' epochs, by the station's number."""
    residuals = {}
    for station in np.unique(
        np.linspace(0, len(paths) - 1, MOST_STATIONS).round().astype(int)
    ).tolist():
        rows = paths[station].take(problem.epoch_s[paths[station].epoch] % STEP_S == 0)
        cluster = Cluster([rows], problem.of([station]), time_s, fix=False)
        for result in adjust_cluster(cluster).values():
            residuals[station] = result.residuals
    return residuals

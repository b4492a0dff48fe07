"""A new interpolator is one module, here this one, and one line in the table."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.maps.interpolator import Estimate

# The settings read the table as they are imported, so the line is added in a fresh process.
SCRIPT = """
import sys
from pathlib import Path
from gnssmet.maps.methods import INTERPOLATORS, Method

INTERPOLATORS["mean"] = Method("tests.maps.test_methods:NetworkMean", uses_height=False)

import gnssmet
from tests.maps.networks import measured, solved_run, stations_at

folder, settings = Path(sys.argv[1]), {"map.method": "mean", "map.grid_km": 10}
stations = stations_at([0, 80, -60, 10], [0, 50, 40, -90])
zenith = measured(stations).assign(ipw_mm=[14.0, 20, 22, 24] * 2)
run = solved_run(folder, zenith)
gnssmet.map_run(run, settings=settings | {"map.altitude_m": 500}, pictures=False)
gnssmet.sample(run, zenith[["lat_deg", "lon_deg", "height_m", "time"]]).to_csv(folder / "at.csv")
gnssmet.validate(run).to_csv(folder / "scores.csv")
gnssmet.check(folder / "in", settings=settings).to_csv(folder / "findings.csv")
"""


class NetworkMean:
    smooth, converged = False, True

    def __init__(self, readings):
        pass

    def fit(self, snapshot):
        return MeanField(snapshot.mean["ipw_mm"])


class MeanField:
    converged = True

    def __init__(self, ipw_mm):
        self.ipw_mm, self.used = ipw_mm, np.ones(len(ipw_mm), bool)

    def predict(self, xyz_m):
        return Estimate(*np.full((3, len(xyz_m)), self.ipw_mm.mean()))

    def left_out(self):
        return Estimate(*[(self.ipw_mm.sum() - self.ipw_mm) / (len(self.ipw_mm) - 1)] * 3)


def test_one_line_brings_an_interpolator_to_every_command(tmp_path):
    command, root = [sys.executable, "-c", SCRIPT, tmp_path], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with xr.open_dataset(tmp_path / "run/ipw.nc") as maps:
        assert_allclose([maps["ipw"].min(), maps["ipw"].max()], 20, atol=0.02)
        assert maps.attrs["surface"] == "smooth surface through the stations"
    assert_allclose(pd.read_csv(tmp_path / "at.csv")["ipw_mm"], 20, atol=0.01)
    scores = pd.read_csv(tmp_path / "scores.csv").set_index(["method", "station"])
    assert scores.loc[("mean", "S000"), "bias_mm"] == pytest.approx(22 - 14, abs=0.01)
    assert "ignores the points' heights" in done.stderr
    assert "ignore height" in (tmp_path / "findings.csv").read_text()

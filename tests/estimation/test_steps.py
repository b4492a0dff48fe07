import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.estimation import adjustment, results
from tests.estimation.disturbed import files_of, solve_moving, steps
from tests.estimation.references import ztd_mm
from tests.estimation.test_simulated_networks import HALF_DAY
from tests.simulated import campaign, solved


def said(run, topic):
    return [w["message"] for w in run.record["warnings"] if w["topic"] == topic]


@pytest.mark.parametrize(
    ("stations", "moves"),
    [
        (1, [(3, 0, 0, 0.3)]),
        (1, [(4, 6, -4, 1)]),
        (5, [(3, 0, 0, 0.05)]),
        (5, [(5, 0.04, 0, 0)]),
        (5, [(0.5, 0, 0, 0.2)]),
        (5, [(2, 0, 0, 0.1), (3, 0, 0, -0.1), (6, 0, 0.1, 0)]),
    ],
    ids=["alone", "metres", "small", "sideways", "early", "repeated"],
)
def test_an_unannounced_step_is_measured_and_stays_out_of_the_delay(stations, moves, tmp_path):
    files = files_of(campaign(**HALF_DAY), stations)
    run = solve_moving(files, steps(*moves), tmp_path)
    pattern = r"no file says so, by \S+ (\d+):(\d+): .* (\S+) east, (\S+) north and (\S+) up"
    found = np.array(
        [re.search(pattern, text).groups() for text in said(run, "coordinates")], float
    )
    assert_allclose(found[:, 0] + found[:, 1] / 60, [move[0] for move in moves])
    assert_allclose(found[:, 2:] / 1000, [move[1:] for move in moves], atol=0.025)
    clean = solved(**HALF_DAY) if stations > 1 else gnssmet.solve(files, tmp_path / "clean")
    assert not said(clean, "coordinates")
    assert (ztd_mm(run) - ztd_mm(clean)).abs().max().max() < 4


def test_an_iteration_or_a_search_that_is_cut_off_is_reported(tmp_path, monkeypatch):
    assert not said(solved(**HALF_DAY), "convergence")
    monkeypatch.setattr(adjustment, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(adjustment, "MAX_STEPS", 0)
    run = solve_moving(files_of(campaign(**HALF_DAY)), steps((3, 0, 0, 0.1)), tmp_path)
    iteration, search = said(run, "convergence")
    change_mm = float(re.search(r"did not converge .* up to (\S+) mm", iteration)[1])
    assert 1000 * results.CONVERGED_M <= change_mm < 1000 * run.zenith["ztd_sigma_m"].max()
    assert run.stations["station"].iloc[0] in search

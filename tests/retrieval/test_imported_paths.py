"""Our own solution, written as other programs would, gives the same slants back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.export import export
from gnssmet.api.solve import solve
from gnssmet.core.errors import InputError
from tests.formats.solutions import writers as w
from tests.retrieval.rewritten import FORMS, SOLUTION, companions, differences, write_files
from tests.simulated import campaign, solved

pytestmark = pytest.mark.usefixtures("notices")


@pytest.fixture
def again(tmp_path):
    def solve_texts(texts, beside=None, **settings):
        files = [
            write_files(tmp_path / "in", texts),
            *(companions(solved()) if beside is None else beside),
        ]
        settings = {"reading.date": str(solved().zenith["time"][0].date()), **settings}
        return solve(files, tmp_path / "run", settings=settings)

    return solve_texts


def zenith_csv():
    return solved().zenith[SOLUTION].to_csv(index=False)


@pytest.mark.parametrize("form", FORMS)
def test_the_same_slants_come_back(form, again):
    run = solved()
    off = differences(run, again(FORMS[form](run)))
    expected = run.slants.dropna(subset="converted_residual_m")
    assert len(off) >= (
        expected["satellite"].str.startswith("G").sum() if "DPH" in form else len(expected)
    )
    assert expected["residual_m"].std() > 0.002  # or a lost residual would not show
    assert off["swd_m"].abs().max() < (1e-4 if "csv" in form or "tables" in form else 5e-4)
    assert off["elevation_deg"].abs().max() < 1e-3


def test_orbits_alone_give_slants_of_delay_and_gradients(again):
    settings = {
        "estimation.interval_s": 360,
        "estimation.cutoff_deg": 15,
        "estimation.systems": "G",
    }
    result, own = again([zenith_csv()], **settings), solved().slants
    wanted = own["satellite"].str.startswith("G") & (own["elevation_deg"] >= 15)
    off = differences(solved(), result, ["isotropic_m", "gradient_m"])
    assert len(off) == (wanted & (own["time_gps"].dt.minute % 6 == 0)).sum() > 100
    assert off.abs().max(axis=None) < 1e-4
    assert result.slants["residual_m"].isna().all()
    assert result.slants["elevation_deg"].min() >= 15
    assert set(result.slants["satellite"].str[0]) == {"G"}


def test_only_hourly_series_give_sparse_slants(again):
    zenith = solved().zenith[SOLUTION]
    dense = zenith["station"].iloc[0]
    text = zenith[(zenith["time"].dt.minute == 0) | (zenith["station"] == dense)].to_csv(
        index=False
    )

    def steps_s(slants):
        epochs = slants.drop_duplicates(["station", "time_gps"]).groupby("station")["time_gps"]
        return epochs.apply(lambda time: time.diff().max().total_seconds())

    sparse = again([text]).slants
    assert steps_s(sparse)[dense] == 180
    assert set(steps_s(sparse).drop(dense)) == {900}
    assert set(steps_s(again([text], **{"estimation.interval_s": 360}).slants)) == {360}
    full = again([text], **{"retrieval.sparse_slants": False}).slants
    assert set(steps_s(full)) == {180}
    both = sparse.merge(full, on=["station", "time_gps", "satellite"])
    assert len(both) == len(sparse)
    assert_allclose(both["swd_m_x"], both["swd_m_y"], atol=1e-9)


def test_cost716s_total_delays_give_back_their_residuals(again, tmp_path):
    export(solved(), "cost716", tmp_path / "cost")
    result = again([(tmp_path / "cost").read_text()]).slants
    # The samples are in UTC, and 0.1° of elevation is millimetres of delay but near the zenith.
    result = result[result["elevation_deg"] > 60].assign(
        time_gps=result["time_gps"].dt.floor("min")
    )
    keys = {"station": str, "satellite": str}
    both = pd.merge(result.astype(keys), solved().slants.astype(keys), on=[*keys, "time_gps"])
    assert len(both) > 20
    assert_allclose(both["swd_m_x"], both["swd_m_y"], atol=0.002)


def test_double_differences_without_orbits_say_what_to_add(again):
    result = again(FORMS["tables of delays and double differences"](solved()), beside=[])
    assert (len(result.slants), len(result.zenith)) == (0, len(solved().zenith))
    assert any("double differences give no slants" in w and "SP3" in w for w in result.warnings)


def test_a_slip_is_no_cloud(again):
    paths = solved().slants.dropna(subset="residual_m")[:1].assign(residual_m=0.8)
    result = again([zenith_csv(), w.pride_res(paths)], beside=[])
    assert np.isnan(result.slants["residual_m"]).all()
    assert any("exceed 0.5 m" in warning for warning in result.warnings)


def test_observations_and_a_solution_are_never_mixed(tmp_path):
    wetter = solved().zenith[SOLUTION].eval("ztd_m = ztd_m + 0.05")
    files = [campaign(), write_files(tmp_path / "in", [wetter.to_csv(index=False)])]
    estimated = solve(files, tmp_path / "run")
    assert_allclose(estimated.zenith["ztd_m"], solved().zenith["ztd_m"])
    assert any("reading.use = solution" in warning for warning in estimated.warnings)
    imported = solve(files, tmp_path / "run", settings={"reading.use": "solution"})
    assert_allclose(imported.zenith["ztd_m"], wetter["ztd_m"])
    with pytest.raises(InputError, match=r"reading\.use asks for observations"):
        solve(files[1], tmp_path / "run", settings={"reading.use": "observations"})

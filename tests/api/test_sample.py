import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.map_run import map_run
from gnssmet.api.sample import sample
from gnssmet.core.errors import InputError
from gnssmet.geodesy.heights import geoid_undulation_m
from tests.maps.networks import NOON, Sky, scattered, solved_run

POINTS = """lat_deg,lon_deg,height_m,time
48.1,9.1,1048,2024-07-12T12:40
48.1,9.1,48,2024-07-12T12:00
20.0,9.1,48,2024-07-12T12:00
48.1,9.1,48,2024-07-12T13:10
48.1,9.1,48,2031-01-01T00:00
48.1,9.1,,2024-07-12T12:00
48.1,9.1,48000,2024-07-12T12:00
48.1,9.1,48,2024-07-12T15:00+02:00
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    zenith = scattered(20, relief_m=1500, sky=Sky(share=0.01))
    return solved_run(tmp_path_factory.mktemp("sampled"), zenith)


def test_points_come_back_in_order_and_empty_outside(run, tmp_path, gnssmet_cli):
    (tmp_path / "points.csv").write_text(POINTS)
    code, output, errors = gnssmet_cli("sample", run.folder, tmp_path / "points.csv")
    table = pd.read_csv(io.StringIO(output))
    assert code == 0
    assert_allclose(table["ipw_mm"], [25 / np.e**0.5, 25, *[np.nan] * 5, 25], atol=0.5)
    assert (table["ipw_sigma_mm"].isna() == table["ipw_mm"].isna()).all()
    assert "5 of 8 points have no value" in errors
    causes = table["empty_because"].fillna("").str[:9]
    assert list(causes[1:7]) == ["", "over 500 ", "no three ", "no three ", *["no height"] * 2]


def test_altitude_may_stand_for_height(run):
    place = {"lat_deg": 48.1, "lon_deg": 9.1, "time": NOON}
    height_m = 1000 + geoid_undulation_m(48.1, 9.1)
    mixed = pd.DataFrame([place | {"height_m": float(height_m)}, place | {"altitude_m": 1000}])
    for points in (mixed, mixed[1:].drop(columns="height_m")):
        assert_allclose(sample(run, points)["ipw_mm"], sample(run, mixed[:1])["ipw_mm"][0])


def test_the_zone_of_a_runs_inputs_does_not_shift_the_points(tmp_path):
    shifted = solved_run(tmp_path, scattered(5), **{"reading.time_zone": "-08:00"})
    first = shifted.zenith[["lat_deg", "lon_deg", "height_m", "time"]].head(1)
    first.to_csv(tmp_path / "points.csv", index=False)
    assert sample(shifted, tmp_path / "points.csv")["ipw_mm"].notna().all()


def test_samples_agree_with_the_map(run):
    with map_run(run, settings={"map.grid_km": 20}, pictures=False).maps as maps:
        cells = (
            maps[["ipw", "ipw_sigma", "zwd", "ztd", "surface_height"]]
            .to_dataframe()
            .dropna()
            .reset_index()
        )
    assert len(cells) > 100
    points = cells.rename(columns={"lat": "lat_deg", "lon": "lon_deg"})
    points["height_m"] = cells["surface_height"] + geoid_undulation_m(cells["lat"], cells["lon"])
    sampled = sample(run, points)
    assert_allclose(sampled[["ipw_mm", "ipw_sigma_mm"]], cells[["ipw", "ipw_sigma"]], atol=0.01)
    assert_allclose(sampled[["zwd_m", "ztd_m"]], cells[["zwd", "ztd"]], atol=1e-4)


def test_the_stations_themselves_are_covered(run):
    sampled = sample(run, run.zenith.round({"lat_deg": 6, "lon_deg": 6}).drop(columns="ipw_mm"))
    assert_allclose(sampled["ipw_mm"], run.zenith["ipw_mm"], atol=0.7)
    assert_allclose(sampled[["zwd_m", "ztd_m"]], run.zenith[["zwd_m", "ztd_m"]], atol=0.005)


def test_an_isolated_epoch_serves_the_whole_of_its_frame(tmp_path, notices):
    zenith = scattered(8, sky=Sky(share=0.0))
    lone = solved_run(tmp_path, zenith[zenith["time"] == NOON])
    station = lone.zenith.iloc[[0, 0, 0]].drop(columns="ipw_mm")
    sampled = sample(lone, station.assign(time=NOON + np.array([0, 15, 30], "timedelta64[m]")))
    assert_allclose(
        sampled["ipw_mm"], lone.zenith["ipw_mm"][0] * np.array([1, 1, np.nan]), atol=0.3
    )
    assert "1 of 3 points" in notices[-1].message


def test_no_points_give_no_rows(run):
    assert sample(run, pd.read_csv(io.StringIO(POINTS)).head(0)).empty


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda p: p.drop(columns="time"), "lack time"), (lambda p: p.assign(time="03/04/24"), "ISO")],
)
def test_unusable_tables_are_refused(run, change, message):
    with pytest.raises(InputError, match=message):
        sample(run, change(pd.read_csv(io.StringIO(POINTS))))

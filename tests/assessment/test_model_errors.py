import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.assessment import model_errors
from gnssmet.atmosphere.delay_models import DELAY_MODELS


def errors(**by_model):
    columns = {("zwd", model): np.array(values, float) for model, values in by_model.items()}
    return pd.DataFrame(columns).rename_axis(columns=["part", "model"])


def test_an_error_is_the_model_less_the_traced_value_and_only_of_its_own_parts():
    sounding = pd.DataFrame(
        {"time": [np.datetime64("2020-01-01", "ns")], "lat_deg": 45.0, "lon_deg": 0.0}
        | {"altitude_m": 0.0, "pressure_hpa": 1000.0, "temperature_k": 288.0, "vapour_hpa": 10.0}
        | {"zhd_m": 2.2, "zwd_m": 0.1}
    )
    error = model_errors.errors_mm(model_errors.predict_mm(sounding, DELAY_MODELS), sounding).iloc[
        0
    ]
    assert error["zwd", "unb98zw"] == pytest.approx(12.2 + 94.3 - 100)
    assert error["zhd", "saastamoinen"] == pytest.approx(2276.8 - 2200, abs=0.1)
    assert error["ztd", "unb3"] == pytest.approx(error["zhd", "unb3"] + error["zwd", "unb3"])
    parts = error.index.to_frame(index=False).groupby("model")["part"].agg(list)
    assert (parts["unb98zw"], parts["nato"]) == (["zwd"], ["ztd"])


def test_scores_rank_by_rms():
    table = model_errors.score(errors(wild=[-200, 0, 0, 400], steady=[3, 3, 3, 3]))
    assert list(table["model"]) == ["steady", "wild"]
    assert_allclose(
        table[["rank", "count", "bias_mm", "scatter_mm", "rms_mm", "beyond_20cm_pct"]],
        [[1, 4, 3, 0, 3, 0], [2, 4, 50, np.sqrt(190_000 / 3), np.sqrt(50_000), 50]],
    )


def test_each_measure_has_its_own_winner():
    both = errors(centred=[-9, 9, -1, 1], steady=[-2, -2, -2, -2])
    by_station = model_errors.score_by(both, pd.Series(list("AABB"), name="station"))
    table = model_errors.rankings(by_station).set_index("model")
    assert list(table.loc["centred"])[1:] == [100, 0, 50, 1.5]
    assert list(table.loc["steady"])[1:] == [0, 100, 50, 1.5]


def test_the_distribution_counts_each_tail():
    row = model_errors.distribution(errors(ramp=np.arange(-210, 791, 10))).iloc[0]
    assert list(row[["p05_mm", "p50_mm", "most_mm"]]) == pytest.approx([-160, 290, 790])
    assert (row["under_by_20cm"], row["over_by_20cm"]) == (2, 60)


def test_seasons_are_reversed_in_the_south_and_zones_reach_the_poles():
    time = pd.to_datetime(["2020-12-01", "2020-12-01", "2020-03-01", "2020-05-31"])
    rows = pd.DataFrame({"time": time, "lat_deg": [90, -32, 0, -90]})
    assert list(model_errors.seasons(rows)) == ["winter", "summer", "spring", "autumn"]
    assert list(model_errors.zones(rows)) == ["75-90 N", "30-45 S", "0-15 N", "75-90 S"]

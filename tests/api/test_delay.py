import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.delay import delay
from gnssmet.atmosphere.delay_models import DELAY_MODELS
from gnssmet.config.network import resolve_settings
from gnssmet.core.errors import InputError

PLACE = {"--model": "saastamoinen", "--lat": 45, "--lon": 8, "--height": 0, "--date": "2024-01-01"}


def words(options):
    return ["delay", *(word for pair in (PLACE | options).items() for word in pair)]


def test_the_command_prints_a_row_of_unb3m_as_published(gnssmet_cli):
    code, out, err = gnssmet_cli(
        *words({"--model": "UNB3m", "--lat": 0, "--height": 500, "--elevation": 30})
    )
    (found,) = pd.read_csv(io.StringIO(out)).itertuples()
    assert (code, err) == (0, "")
    assert (found.ztd_m, found.slant_m) == pytest.approx((2.407, 4.797), abs=5e-4)


@pytest.mark.parametrize("name", DELAY_MODELS)
def test_every_model_gives_a_likely_slant_delay_anywhere(name, notices):
    rows = delay(
        name, np.array([[-90], [0], [50]]), -170, 0, ["2023-12-31T23:00Z", "2024-07-01"], 10
    )
    assert len(rows) == 6
    assert_allclose(rows["ztd_m"], 2.45, atol=0.22)
    assert_allclose(rows["slant_m"] / rows["ztd_m"], 5.57, atol=0.04)
    assert any("UNB3m" in notice.message for notice in notices) == DELAY_MODELS[name].measured
    assert any("unchecked" in notice.message for notice in notices) != DELAY_MODELS[name].checked


def test_surface_values_are_used(notices):
    (found,) = delay(
        "saastamoinen",
        45,
        8,
        0,
        "2024-01-01",
        pressure_hpa=1000,
        temperature_k=293.15,
        humidity_pct=50,
    ).itertuples()
    assert (found.zhd_m, found.vapour_hpa) == (
        pytest.approx(2.2768),
        pytest.approx(11.74, abs=0.01),
    )
    assert not notices


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"--temperature": 15}, "Celsius"),
        ({"--pressure": 101_325}, "looks like Pa"),
        ({"--pressure": 101.3}, "kPa"),
        ({"--pressure": 1013, "--height": 2000}, "reduced to sea level"),
        ({"--vapour": 1200}, "looks like Pa"),
        ({"--lat": 100}, "swapped"),
        ({"--lat": "nan"}, "latitude"),
        ({"--elevation": 0.5}, "radians"),
        ({"--height": 35_000}, "feet"),
        ({"--date": "03/04/2024"}, "2024-02-08"),
        ({"--model": "unb3n"}, "Did you mean"),
        ({"--model": "nowhere.nc"}, "cannot be opened"),
    ],
)
def test_a_value_out_of_range_gets_its_likely_cause(gnssmet_cli, options, cause):
    code, out, err = gnssmet_cli(*words(options))
    assert (code, out) == (2, "")
    assert cause in err


def test_the_main_job_takes_surface_models_and_lines_of_tm():
    settings = resolve_settings(
        {}, None, {"weather.model": "Askne_Nordius", "weather.tm": "50, 0.79, 3"}
    )
    assert (settings.weather.model, settings.weather.tm) == ("askne-nordius", (50, 0.79, 3))
    for wrong in ({"weather.model": "unb3m"}, {"weather.tm": [-3, 0.7, 3]}, {"weather.tm": "x"}):
        with pytest.raises(InputError, match=r"weather\."):
            resolve_settings({}, None, wrong)


@pytest.mark.parametrize(("name", "tm_k"), [("bevis", 279.0), ("Mendes", 279.21)])
def test_mean_temperatures(notices, name, tm_k):
    assert delay(name, 45, 8, 0, "2024-01-01", temperature_k=290)["tm_k"][0] == pytest.approx(tm_k)

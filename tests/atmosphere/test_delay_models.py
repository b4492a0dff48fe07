import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.blind_models import first_waas_m, nato_m, unb3
from gnssmet.atmosphere.delay_models import DELAY_MODELS, SurfaceConditions, model_name
from gnssmet.atmosphere.water import fit_mean_temperature
from gnssmet.core.errors import InputError

# From the published formulas, for 1000 hPa, 288.15 K and 10 hPa at 45° and sea level.
AIR = SurfaceConditions(*np.array([45.0, 0, 0, 28 + 365.25 / 4, 1000, 288.15, 10]))
WET_M = {
    "saastamoinen": 0.10031,
    "hopfield": 0.09883,
    "berman70": 0.10759,
    "berman74": 0.12247,
    "berman-tmod": 0.12464,
    "callahan": 0.12465,
    "chao": 0.10945,
    "ifadis": 0.10198,
    "unb98zw": 0.10650,
}


@pytest.mark.parametrize("name", WET_M)
def test_wet_models(name):
    assert DELAY_MODELS[name].zenith(AIR).zwd_m == pytest.approx(WET_M[name], abs=2e-5)


def test_hydrostatic_models():
    zhd_m = {
        name: DELAY_MODELS[name].zenith(AIR).zhd_m for name in ("saastamoinen", "hopfield", "baby")
    }
    assert zhd_m["saastamoinen"] == pytest.approx(2.2768)
    assert zhd_m["hopfield"] == pytest.approx(2.28191, abs=1e-5)
    assert zhd_m["baby"] == zhd_m["saastamoinen"]
    assert DELAY_MODELS["baby"].parts == ("zwd_m",)


def test_rtca_at_the_equator_is_its_closed_form():
    delays = DELAY_MODELS["rtca"].zenith(AIR._replace(lat_deg=np.array(0.0)))
    assert delays[:2] == pytest.approx([2.3070, 0.2745], abs=1e-4)


def test_unb3_has_its_tabulated_vapour_and_rtca_is_close_to_it():
    assert unb3(45.0, 0.0, 28.0).vapour_hpa == pytest.approx(11.66 - 7.24)
    air = AIR._replace(lat_deg=np.linspace(-90, 90, 13)[:, None], altitude_m=np.array([0.0, 3000]))
    assert_allclose(
        DELAY_MODELS["rtca"].zenith(air).ztd_m, DELAY_MODELS["unb3"].zenith(air).ztd_m, atol=0.008
    )


def test_unb3_driven_by_its_own_surface_values_is_unb3():
    own = unb3(45.0, 0.0, AIR.day_of_year)
    air = SurfaceConditions(*AIR[:4], own.pressure_hpa, own.temperature_k, own.vapour_hpa)
    assert DELAY_MODELS["unb3-surface"].zenith(air) == pytest.approx(
        DELAY_MODELS["unb3"].zenith(air)
    )


def test_the_pieces_of_the_recalled_models_join():
    assert_allclose(
        nato_m(np.array([1000.0, 9000])), nato_m(np.array([1000.1, 9000.1])), atol=0.006
    )
    assert first_waas_m(45.0, 1500.0, 100.0) == pytest.approx(
        first_waas_m(45.0, 1500.1, 100.0), abs=0.05
    )


def test_names_are_forgiving_and_a_wrong_one_gets_a_suggestion():
    assert [model_name(name) for name in ("UNB3m", "Askne_Nordius", "berman-70")] == [
        "unb3m",
        "askne-nordius",
        "berman70",
    ]
    with pytest.raises(InputError, match="Did you mean saastamoinen"):
        model_name("sastamoinen")


def test_a_line_of_mean_temperature_is_recovered_despite_outliers():
    random = np.random.default_rng(0)
    surface_k = random.uniform(255, 305, 700)
    tm_k = 40 + 0.83 * surface_k + random.normal(0, 3, 700)
    tm_k[:5], tm_k[5] = 150, np.nan
    line = fit_mean_temperature(surface_k, tm_k)
    assert_allclose(line(np.array([260, 300])), [255.8, 289], atol=0.5)
    assert line.scatter_k == pytest.approx(3, abs=0.2)


def test_soundings_of_one_temperature_keep_the_slope_of_bevis():
    random = np.random.default_rng(0)
    line = fit_mean_temperature(random.normal(300, 0.2, 30), random.normal(289, 2, 30))
    assert line.slope == pytest.approx(0.72, abs=0.05)
    assert line(300.0) == pytest.approx(289, abs=1)
    with pytest.raises(InputError, match="Only 3 soundings"):
        fit_mean_temperature(np.full(3, 300.0), np.full(3, 289.0))

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.barometers import Barometers
from gnssmet.atmosphere.surface_models import dry_and_wet_delay_m
from gnssmet.atmosphere.thermodynamics import standard_atmosphere
from gnssmet.atmosphere.water import MENDES
from gnssmet.atmosphere.weather import WithModels, climatology, standard
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.geodesy.heights import Site
from gnssmet.retrieval.settings import RetrievalSettings
from gnssmet.retrieval.zenith import zenith_water
from tests.atmosphere.air import hours, row, sensor

SITES, TIME = row(2, 0.3, lat_deg=45.0), hours(3)
ZHD_M_HPA = 0.0022768 / (1 - 2.8e-7 * SITES[0].altitude_m)


def water(weather=climatology, sites=SITES, wet_delay="total", **given):
    """The first station has the given columns, and any other only a total delay."""
    parts = [pd.DataFrame({"station": site.name, "time": TIME, "ztd_m": 2.4}) for site in sites]
    delays = table(ZENITH_COLUMNS, pd.concat([parts[0].assign(**given), *parts[1:]]))
    named = {site.name: site for site in sites}
    rows = zenith_water(delays, named, weather, RetrievalSettings(wet_delay=wet_delay))
    assert_allclose(rows["zhd_m"] + rows["zwd_m"], rows["ztd_m"])
    return [rows.iloc[i] for i in range(len(sites))]


@pytest.mark.parametrize(("altitude_m", "ipw_mm"), [(169.5, 14.3), (793.5, 7.4)])
def test_the_standard_atmosphere_of_the_preset(altitude_m, ipw_mm):
    ztd_m = sum(dry_and_wet_delay_m(*standard_atmosphere(altitude_m), 48.5, altitude_m))
    (found,) = water(
        standard, [Site("HEID", 48.5, 8.7, altitude_m, altitude_m)], "share", ztd_m=ztd_m
    )
    assert found.ipw_mm == pytest.approx(ipw_mm, abs=0.05)


def test_a_climatology_costs_three_to_four_millimetres_at_mid_latitudes_and_less_in_the_tropics():
    assert 3 < water()[0].ipw_shared_sigma_mm < 4
    assert water(sites=row(1, lat_deg=5.0))[0].ipw_shared_sigma_mm < 1.3


def test_a_given_pressure_is_used_before_any_other_and_reaches_the_neighbours():
    other = Barometers([sensor(SITES[0], TIME, 12.0)], climatology)
    assert water(other, pressure_hpa=1000.0)[0].zhd_m == pytest.approx(1000 * ZHD_M_HPA)
    own, neighbour = water(pressure_hpa=1000.0, temperature_k=280.0)
    assert (own.met_source, neighbour.met_source) == ("barometer", "nearby barometer")
    assert own.tm_k == pytest.approx(70.2 + 0.72 * 280)
    assert neighbour.ipw_mm == pytest.approx(own.ipw_mm, abs=0.1)
    assert own.ipw_sigma_mm < 0.8


def test_an_impossible_given_pressure_is_used_but_not_silently(notices):
    assert water(pressure_hpa=900.0)[0].pressure_hpa == pytest.approx(900)
    assert "S000" in notices[0].message


def test_a_given_hydrostatic_delay_beats_a_climatology_and_yields_to_a_barometer():
    own, neighbour = water(zhd_m=2.27)
    assert (own.zhd_m, own.met_source) == (pytest.approx(2.27), "imported zhd")
    assert neighbour.zhd_m == pytest.approx(2.27, abs=0.001)
    assert 0.5 < own.ipw_shared_sigma_mm < 0.8
    measured = Barometers([sensor(SITES[0], TIME, 5.0)], climatology)
    assert water(measured, zhd_m=2.27)[0].zhd_m == pytest.approx(water(measured)[0].zhd_m)


@pytest.mark.parametrize("ztd_m", [2.4, np.nan])
def test_a_given_wet_delay_is_respected(ztd_m, notices):
    off_hpa = 2.27 / ZHD_M_HPA - water()[0].pressure_hpa + 2
    measured = Barometers([sensor(SITES[0], TIME, off_hpa)], climatology)
    own, _ = water(measured, ztd_m=ztd_m, zwd_m=0.13, tm_k=270.0)
    assert (own.zwd_m, own.met_source) == (0.13, "imported zwd")
    assert own.ipw_mm == pytest.approx(130 / 6.493, abs=0.01)
    assert own.ipw_sigma_mm < 1
    assert not notices


def test_a_given_wet_delay_that_a_barometer_disputes_is_used_with_a_wider_sigma(notices):
    measured = Barometers([sensor(SITES[0], TIME, 5.0)], climatology)
    agreed_m = water(measured)[0].zwd_m
    own, _ = water(measured, zwd_m=agreed_m + 0.05)
    assert own.zwd_m == agreed_m + 0.05
    assert own.zwd_sigma_m == pytest.approx(0.05, abs=0.001)
    assert ["differ by 50 mm" in notice.message for notice in notices] == [True]


ZHD_M = 1000 * ZHD_M_HPA
ZWD_M, MEASURED = 2.4 - ZHD_M, {"pressure_hpa": 1000.0, "temperature_k": 280.0}


@pytest.mark.parametrize(
    ("sound", "wrong", "said", "doubt_m"),
    [
        (MEASURED, {"zwd_m": ZWD_M + 0.038}, "ZTD and pressure by 38 mm", 0.038),
        (MEASURED, {"zwd_m": ZWD_M + 0.038, "zhd_m": ZHD_M - 0.038, "ipw_mm": 25}, "38 mm", 0.038),
        (MEASURED, {"zhd_m": ZHD_M + 0.03}, "own pressure by 30 mm", 0.03),
        ({"zhd_m": ZHD_M}, {"zwd_m": ZWD_M - 0.02}, "ZTD and ZHD by 20 mm", 0.02),
        (MEASURED, {"ipw_mm": 156.8 * ZWD_M + 10}, "own delays by 10 mm", 0.064),
        ({"zwd_m": ZWD_M}, {"ipw_mm": 15.68 * ZWD_M}, "ipw_mm", 0.9 * ZWD_M),
        (MEASURED, {"tm_k": 311.8}, "temperature by 40 K", ZWD_M * 40 / 275),
    ],
)
def test_a_derived_column_yields_to_those_that_contradict_it(sound, wrong, said, doubt_m, notices):
    right, _ = water(**sound)
    assert not notices
    own, _ = water(**sound, **wrong)
    assert (own.ipw_mm, own.met_source) == (pytest.approx(right.ipw_mm), right.met_source)
    assert own.zwd_sigma_m == pytest.approx(np.hypot(right.zwd_sigma_m, doubt_m), rel=0.02)
    assert [said in notice.message for notice in notices] == [True]


def test_columns_that_agree_but_for_their_rounding_are_used_without_a_word(notices):
    own, _ = water(**MEASURED, zwd_m=0.123, zhd_m=2.277, tm_k=272.0, ipw_mm=19.1)
    assert (own.zwd_m, own.ipw_mm, own.met_source) == (0.123, 19.1, "barometer")
    assert own.ipw_sigma_mm < 0.8
    assert not notices


def test_given_water_is_respected_and_sets_the_wet_delay():
    own, _ = water(ipw_mm=20.0, tm_k=270.0)
    assert (own.ipw_mm, own.zwd_m) == (20, pytest.approx(0.12986, abs=1e-4))


def test_our_own_table_comes_back_without_its_guess_passing_for_a_measurement():
    first, _ = water()
    again, neighbour = water(
        **first[["zhd_m", "zwd_m", "pressure_hpa", "tm_k", "ipw_mm", "met_source"]]
    )
    assert (again.met_source, neighbour.met_source, again.ipw_mm) == ("gpt", "gpt", first.ipw_mm)
    assert again.ipw_sigma_mm == pytest.approx(first.ipw_sigma_mm, rel=0.02)


def test_the_chosen_models_are_used():
    own, _ = water(
        WithModels(climatology, "hopfield", MENDES), pressure_hpa=1000.0, temperature_k=288.15
    )
    assert (own.zhd_m, own.tm_k) == pytest.approx((2.28191, 50.4 + 0.789 * 288.15), abs=1e-5)

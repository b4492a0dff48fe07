import numpy as np
import pandas as pd
import pytest

from gnssmet.atmosphere.thermodynamics import vapour_pressure_hpa
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.geodesy.heights import geopotential_height_m
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.rays import TraceRequest
from gnssmet.raytracing.sondes import trace_checked
from tests.raytracing.atmospheres import HOUR, START, Atmosphere

ATMOSPHERE = Atmosphere()
Z = np.arange(200.0, 20_000, 400)
LEVELS = pd.DataFrame(
    ATMOSPHERE.air(Z)._asdict() | {"geopotential_m": geopotential_height_m(Z, 45)}
)
TRUE = ATMOSPHERE.zenith(200.0)


def changed(rows, **columns):
    levels = LEVELS.copy()
    for name, values in columns.items():
        levels.loc[rows, name] = values
    return levels


def check(*ascents, from_surface=True, altitude_m=np.nan):
    launches = {"station": "S", "time": START + HOUR * np.arange(len(ascents)), "lat_deg": 45.0}
    levels = pd.concat([levels.assign(launch=n) for n, levels in enumerate(ascents)])
    launches |= {"lon_deg": 0.0, "from_surface": from_surface, "altitude_m": altitude_m}
    soundings = Soundings.of(launches, levels)
    return soundings.launches, check_soundings(soundings)


def traced(levels):
    return trace_checked(*check(levels), TraceRequest()).iloc[0]


@pytest.mark.parametrize(
    "levels",
    [
        LEVELS,
        changed(5, temperature_k=300.0),
        changed(5, temperature_k=240.0),
        changed(5, pressure_hpa=1000.0),
        changed(5, vapour_hpa=60.0),
        changed([3, 4, 5], vapour_hpa=np.nan),
        changed(20, vapour_hpa=9.0, temperature_k=280.0),
        changed(Z > 17_000, vapour_hpa=0.02),
        changed(Z > 8000, vapour_hpa=np.nan),
        changed(0, geopotential_m=np.nan),
        changed([0, 1], geopotential_m=[np.nan, 1100.0]),
        changed(Z > 200, geopotential_m=np.nan),
        pd.concat([LEVELS[:10], LEVELS[9:]]),
    ],
)
def test_a_bad_or_missing_value_does_not_change_the_result(levels):
    found = traced(levels)
    assert found["altitude_m"] == pytest.approx(200, abs=0.2)
    assert found["zhd_m"] == pytest.approx(TRUE["zhd_m"], abs=1e-4)
    assert found["ipw_mm"] == pytest.approx(TRUE["ipw_mm"], abs=0.08)


ZIGZAG_K = LEVELS["temperature_k"] + 15 * (LEVELS.index % 3 == 1)
SATURATED_HPA = vapour_pressure_hpa(100, LEVELS["temperature_k"], LEVELS["pressure_hpa"])


@pytest.mark.parametrize(
    ("levels", "reason"),
    [
        (LEVELS[:7], "fewer than 8 levels"),
        (LEVELS.assign(geopotential_m=np.nan), "no height"),
        (LEVELS.assign(geopotential_m=LEVELS["geopotential_m"] + 1500), "at odds"),
        (changed(0, geopotential_m=20.0), "at odds"),
        (LEVELS.assign(temperature_k=ZIGZAG_K, geopotential_m=[200] + [np.nan] * 49), "25 %"),
        (changed(Z < 2500, vapour_hpa=np.nan), "lowest 2 km"),
        (changed(LEVELS.index % 3 > 0, vapour_hpa=np.nan), "under half"),
        (LEVELS.assign(vapour_hpa=LEVELS["vapour_hpa"] / 100), "wrong unit"),
        (LEVELS.assign(vapour_hpa=SATURATED_HPA), "saturated"),
        (LEVELS[:8].assign(vapour_hpa=lambda t: t["vapour_hpa"].where(t.index < 5)), "too low"),
        (LEVELS[(Z < 1100) | (Z > 6000)], "gap"),
    ],
)
def test_a_bad_sounding_is_rejected_for_its_reason(levels, reason):
    _, checked = check(LEVELS, levels)
    assert checked.rejection[0] == ""
    assert reason in checked.rejection[1]
    assert [row for batch in checked.batches for row in batch.rows] == [0]


def test_a_sounding_must_start_at_the_surface():
    assert check(LEVELS, from_surface=False)[1].rejection[0] == "no surface level"


def test_a_derived_surface_must_be_the_stations_usual_one():
    usual = changed(0, geopotential_m=np.nan)
    stray = usual.assign(geopotential_m=usual["geopotential_m"] + 90)
    rejection = check(*[usual] * 3, stray, *[usual] * 3)[1].rejection
    assert [bool(reason) for reason in rejection] == [False] * 3 + [True] + [False] * 3


def test_a_wrong_height_that_lasts_is_rejected_but_a_move_is_not():
    usual = changed(0, geopotential_m=np.nan)
    stray = usual.assign(geopotential_m=usual["geopotential_m"] + 90)
    rejection = check(*[usual] * 20, *[stray] * 16)[1].rejection
    assert [bool(reason) for reason in rejection] == [False] * 20 + [True] * 16
    moved = LEVELS.assign(geopotential_m=LEVELS["geopotential_m"] + 90)
    assert not any(check(*[usual] * 20, stray, moved, stray)[1].rejection)


@pytest.mark.parametrize(("listed_m", "expected_m"), [(170.0, 170), (400.0, 200)])
def test_a_listed_height_refines_a_derived_one_unless_the_station_has_moved(listed_m, expected_m):
    launches, checked = check(changed(0, geopotential_m=np.nan), altitude_m=listed_m)
    found_m = trace_checked(launches, checked, TraceRequest())["altitude_m"].item()
    assert found_m == pytest.approx(expected_m, abs=0.2)


def test_vapour_that_was_not_measured_adds_to_the_sigma():
    whole, short = traced(LEVELS), traced(changed(Z > 3500, vapour_hpa=np.nan))
    assert short["ipw_sigma_mm"] > 1.1 * whole["ipw_sigma_mm"]
    assert abs(short["ipw_mm"] - TRUE["ipw_mm"]) < short["ipw_sigma_mm"]


def test_a_result_does_not_depend_on_the_other_soundings():
    together = trace_checked(*check(LEVELS[::3], LEVELS), TraceRequest(True, 5.0)).iloc[0]
    alone = trace_checked(*check(LEVELS[::3]), TraceRequest(True, 5.0)).iloc[0]
    pd.testing.assert_series_equal(together, alone, rtol=1e-9)

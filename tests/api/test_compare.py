from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.compare import compare
from gnssmet.api.solve import solve
from gnssmet.atmosphere.mapping import niell
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.geodesy.heights import Site, geoid_undulation_m
from tests.raytracing.atmospheres import HOUR, START, Atmosphere, write_model

pytestmark = pytest.mark.usefixtures("notices")
ATMOSPHERE = Atmosphere()
TIMES = START + HOUR * np.arange(4)


def delays(station, lon_deg, altitude_m, time=TIMES):
    """The true values, as a table of zenith delays."""
    true = ATMOSPHERE.zenith(altitude_m)
    return pd.DataFrame(
        {
            "station": station,
            "time": time,
            "lat_deg": 45.0,
            "lon_deg": lon_deg,
            "height_m": altitude_m + geoid_undulation_m(45.0, lon_deg),
            "ztd_m": true["zhd_m"] + true["zwd_m"],
            "pressure_hpa": ATMOSPHERE.pressure_hpa(altitude_m),
            "temperature_k": ATMOSPHERE.temperature_k(altitude_m),
            "tm_k": true["tm_k"],
        }
    )


def solved(folder, *tables):
    pd.concat(tables).to_csv(folder / "delays.csv", index=False)
    with collect():
        return solve(folder / "delays.csv", folder / "run")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    stations = delays("HILL", 10.0, 400.0), delays("NEAR", 10.1, 100.0, TIMES[:2])
    return solved(tmp_path_factory.mktemp("run"), *stations, delays("AWAY", 12.0, 0.0))


def scores(run, tmp_path, table, **options):
    table.to_csv(tmp_path / "reference.csv", index=False)
    options.setdefault("pictures", False)
    return compare(run, tmp_path / "reference.csv", out=tmp_path / "out", **options)


def test_a_sonde_goes_to_the_nearest_station_with_data_and_to_its_height(run, tmp_path):
    times = np.array(["2024-02-08T00:30", "2024-02-08T02:30", "2024-02-08T04:00"], "datetime64[ns]")
    ascents = [ATMOSPHERE.sounding("S", time, 10.09, foot_m=200.0) for time in times]
    table = scores(run, tmp_path, pd.concat(ascents), pictures=True)
    assert table[["station", "count"]].values.tolist() == [["HILL", 1], ["NEAR", 1], ["all", 2]]
    assert_allclose(table[["distance_km", "rise_m"]][:2], [[7.1, 200], [0.8, -100]], atol=0.1)
    assert_allclose(table["bias_mm"], 0, atol=0.08)
    assert_allclose(table["ztd_bias_mm"], 0, atol=0.3)
    picture, pairs = map(Path, table.attrs["files"])
    assert picture.read_bytes().startswith(b"\x89PNG")
    sigmas_mm = run.zenith.groupby("station")["ipw_sigma_mm"].mean()[["HILL", "NEAR"]]
    assert_allclose(pd.read_csv(pairs)["gnss_ipw_sigma_mm"], sigmas_mm, atol=0.01)


def test_another_solution_gives_its_bias_and_scatter_at_shared_sites_only(run, tmp_path):
    offsets_mm = np.array([1.0, 3, 5, 7])
    theirs = delays("SAME", 10.0, 400.0).iloc[:, :6]
    theirs["ztd_m"] -= offsets_mm / 1000
    row, _ = scores(run, tmp_path, pd.concat([theirs, delays("ELSE", 12.1, 0.0)])).iloc
    assert (row["name"], row["station"], row["count"]) == ("SAME", "HILL", 4)
    expected = [4, offsets_mm.std(ddof=1), 21**0.5]
    assert_allclose(
        row[["ztd_bias_mm", "ztd_scatter_mm", "ztd_rms_mm"]].astype(float), expected, atol=0.01
    )
    assert row["bias_mm"] == pytest.approx(4 * 0.156, rel=0.01)


def test_a_solution_at_another_height_is_brought_to_the_antenna(run, tmp_path):
    row = scores(run, tmp_path, delays("DOWN", 9.9, 250.0).iloc[:, :6]).iloc[0]
    assert abs(row["ztd_bias_mm"]) < 1.5  # of 50 mm without the allowance


def test_a_solution_without_positions_is_matched_by_name(run, tmp_path):
    table = scores(run, tmp_path, delays("AWAY", 12.0, 0.0)[["station", "time", "ztd_m"]])
    assert_allclose(table["ztd_rms_mm"], 0, atol=0.01)


def test_another_run_is_a_reference(run, tmp_path):
    wetter = delays("HILL", 10.0, 400.0)
    other = solved(tmp_path, wetter.assign(ztd_m=wetter["ztd_m"] + 0.01))
    assert_allclose(
        compare(run, other, out=tmp_path, pictures=False)["ztd_bias_mm"], -10, atol=0.01
    )


def test_a_weather_model_is_a_reference(run, tmp_path):
    table = compare(run, write_model(tmp_path / "m.nc"), out=tmp_path, pictures=False)
    assert table["count"].tolist() == [2, 2, 4]
    assert table["reference"].tolist() == ["weather model"] * 3
    assert_allclose(table["ztd_bias_mm"], 0, atol=0.2)


def test_a_radiometers_delays_and_brightness_temperatures_agree(run, tmp_path):
    elevation_deg = np.array([90.0, 30.0, 150.0, 8.0])
    factor = niell(Site.at("", 45, 10, 400), TIMES, np.array([90, 30, 30, 8]))[1]
    swd_m = (ATMOSPHERE.zenith(400.0)["zwd_m"] - 0.002) * factor
    readings = pd.DataFrame({"station": "hill", "time": TIMES, "elevation_deg": elevation_deg})
    opacities = {"tb_23.8": (swd_m - 0.001 + 0.9 * 0.05) / 1.7, "tb_31.4": 0.05}
    sky = {name: 275 - (275 - 2.7) * np.exp(-tau) for name, tau in opacities.items()}
    for columns in {"swd_m": swd_m}, sky | {"tmr_k": 275, "c0_m": 0.001, "c1_m": 1.7, "c2_m": -0.9}:
        row = scores(run, tmp_path, readings.assign(**columns, rain=[1, 0, 0, 0])).iloc[0]
        assert (row["reference"], row["count"]) == ("radiometer", 2)
        assert row["bias_mm"] == pytest.approx(2 * 0.156, abs=0.03)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (ATMOSPHERE.sounding(lon_deg=11.0), "within 30 km"),
        (ATMOSPHERE.sounding(lon_deg=12.0, foot_m=900.0), "500 m in height"),
        (ATMOSPHERE.sounding(time=START + 48 * HOUR), "Theirs are from 2024-02-10 00:00"),
        (ATMOSPHERE.sounding(time=START - 2 * HOUR), "No reference from"),
        (ATMOSPHERE.sounding()[:7], "No reference from"),
        (ATMOSPHERE.sounding().drop(columns="lat_deg"), "no position"),
        (pd.DataFrame({"time": TIMES, "swd_m": 0.1}), "no position"),
        (pd.DataFrame({"a": [1]}), "not recognised"),
    ],
)
def test_nothing_to_compare_is_an_error_that_says_why(run, tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        scores(run, tmp_path, table)


def test_the_command_takes_several_paths_after_against(run, tmp_path, gnssmet_cli):
    paths = [tmp_path / f"{name}.csv" for name in "AB"]
    for path in paths:
        ATMOSPHERE.sounding(path.stem, lon_deg=12.5).to_csv(path, index=False)
    options = "--distance-km", 50, "--no-pictures"
    code, output, errors = gnssmet_cli("validate", run.folder, "--against", *paths, *options)
    assert (code, [line.split(",")[1] for line in output.splitlines()]) == (
        0,
        ["name", "A", "B", "all"],
    )
    assert str(run.folder / "validation" / "comparison.csv") in errors
    assert gnssmet_cli("validate", run.folder, *paths)[0] == 2


def test_sondes_among_a_runs_inputs_do_no_harm(run, tmp_path):
    ATMOSPHERE.sounding("HILL", START + 100 * HOUR).to_csv(tmp_path / "sonde.csv", index=False)
    again = solve([run.folder.parent / "delays.csv", tmp_path / "sonde.csv"], tmp_path / "run")
    pd.testing.assert_frame_equal(again.zenith, run.zenith)


def test_hungarian_stations_agree_with_their_sondes(shared, tmp_path):
    day = {"time.start": "2024-02-09T09:00", "time.end": "2024-02-09T13:00"}
    run = solve(shared / "networks/hungary-2024-039-041", tmp_path, settings=day)
    sondes = shared / "references/hungary-sondes", shared / "weather/igra/igra2-station-list.txt"
    overall = compare(run, sondes, pictures=False).iloc[-1]
    assert overall["count"] == 3
    assert overall["rms_mm"] < 1.2

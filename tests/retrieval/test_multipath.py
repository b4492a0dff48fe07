import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gnssmet.formats.multipath_file import open_stacks, write_stacks
from gnssmet.retrieval.multipath import select_stacks, stack_residuals, subtract_multipath

FIRST = np.datetime64("2020-01-01")
STATIONS = pd.DataFrame({"station": ["AAAA"], "lat_deg": [50.0], "lon_deg": [8.0]})
ANTENNAS = {"AAAA": "LEIAR25.R4 LEIT"}
NOISE_M = 0.003


def day(number):
    """Tracks that repeat, sampled a little differently each day."""
    rng = np.random.default_rng(number)
    elevation_deg = np.tile(np.arange(8, 70, 1.2), 24) + rng.uniform(0, 1.2)
    azimuth_deg = (np.repeat(np.arange(24) * 15.0, 52) + 0.3 * elevation_deg) % 360
    reflection_m = 0.01 * np.sin(elevation_deg / 2 + np.radians(azimuth_deg))
    residual_m = reflection_m + rng.normal(0, NOISE_M, len(reflection_m))
    columns = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "residual_m": residual_m}
    water = {
        "swd_m": 0.2 + residual_m,
        "slant_water_mm": 160 * (0.2 + residual_m),
        "wet_factor": 2.0,
    }
    return pd.DataFrame({"station": "AAAA", **columns, **water, "multipath_m": 0.0}), reflection_m


def stored(path, numbers):
    write_stacks(
        path,
        (
            s
            for n in numbers
            for s in stack_residuals(day(n)[0], STATIONS, FIRST + n, "{}", ANTENNAS)
        ),
    )
    return open_stacks(path)


def corrected_slants(slants, stations, date, file, antennas=ANTENNAS):
    near = select_stacks(file.index.assign(reason=""), stations, antennas, date)
    return subtract_multipath(slants, lambda _: list(file.read(near[near["reason"] == ""])))


def test_other_days_reveal_the_reflections(tmp_path):
    slants, reflection_m = day(0)
    corrected = corrected_slants(slants, STATIONS, FIRST, stored(tmp_path / "m.nc", range(8)))
    assert np.std(corrected["multipath_m"] - reflection_m) < 0.35 * np.std(reflection_m)
    assert_allclose(corrected["swd_m"], 0.2 + corrected["residual_m"] - corrected["multipath_m"])
    assert_allclose(corrected["ipw_mm"], 80 * corrected["swd_m"])


def test_a_day_never_corrects_itself(tmp_path):
    with_own, without = (
        corrected_slants(day(0)[0], STATIONS, FIRST, stored(tmp_path / f"{len(days)}.nc", days))
        for days in ([0, 1], [1])
    )
    pd.testing.assert_frame_equal(with_own, without)
    alone = corrected_slants(day(0)[0], STATIONS, FIRST, stored(tmp_path / "own.nc", [0]))
    assert not alone["multipath_m"].any()


def test_old_days_other_places_and_other_antennas_are_not_used(tmp_path):
    def is_used(number, stations=STATIONS, antennas=ANTENNAS):
        file = stored(tmp_path / "m.nc", [number])
        return corrected_slants(day(0)[0], stations, FIRST, file, antennas)["multipath_m"].any()

    assert is_used(30)
    assert not is_used(31)
    assert not is_used(1, stations=STATIONS.assign(lat_deg=50.001))
    assert not is_used(1, antennas={"AAAA": "TRM59800.00 NONE"})

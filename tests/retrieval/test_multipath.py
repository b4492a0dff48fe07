import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gnssmet.formats.multipath_file import open_stacks, write_stacks
from gnssmet.pipeline.multipath import corrected_slants
from gnssmet.retrieval.multipath import stack_residuals

FIRST = np.datetime64("2020-01-01")
STATIONS = pd.DataFrame({"station": ["AAAA"], "lat_deg": [50.0], "lon_deg": [8.0]})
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
        path, (s for n in numbers for s in stack_residuals(day(n)[0], STATIONS, FIRST + n))
    )
    return open_stacks(path)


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


def test_old_days_and_other_places_are_not_used(tmp_path):
    assert not corrected_slants(day(0)[0], STATIONS, FIRST, stored(tmp_path / "a.nc", [60]))[
        "multipath_m"
    ].any()
    moved = STATIONS.assign(lat_deg=50.001)
    assert not corrected_slants(day(0)[0], moved, FIRST, stored(tmp_path / "b.nc", [1]))[
        "multipath_m"
    ].any()

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gnssmet.formats.solution_file import read_table, read_water, write_water
from tests.simulated import solved


@pytest.mark.parametrize("measured", [(True, False), (False, True), (False, False)])
def test_modelled_slants_read_back_without_residuals(tmp_path, measured):
    water = read_water(solved().folder / "solution.nc")
    slants = water.slants.iloc[np.repeat(water.slants.index, 30)].reset_index(drop=True)
    halves = [slants[: len(slants) // 2], slants[len(slants) // 2 :]]
    none = {"residual_m": np.nan, "converted_residual_m": np.nan}
    halves = [h if own else h.assign(**none) for h, own in zip(halves, measured, strict=True)]
    with write_water(tmp_path / "a.nc") as file:
        for half in halves:
            file.append(replace(water, slants=half))
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.nc", "slants"), pd.concat(halves))
    with xr.open_dataset(tmp_path / "a.nc") as plain:
        np.testing.assert_array_equal(plain["slant_residual_m"], pd.concat(halves)["residual_m"])


def test_some_columns_of_some_time():
    run, start = solved(), np.datetime64("2024-07-12T13:00")
    columns = ["satellite", "swd_m"]
    part = read_table(run.folder / "solution.nc", "slants", start, only=columns)
    wanted = run.slants.loc[run.slants["time_gps"] >= start, columns]
    assert part.to_numpy().tolist() == wanted.to_numpy().tolist()

import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pyproj import CRS

from gnssmet.core.errors import InputError
from gnssmet.formats.map_file import (
    LAYERS,
    Frame,
    MapReader,
    append_frames,
    create_maps,
    pack_layers,
    read_frames,
)

MIDNIGHT, HOUR = np.datetime64("2024-07-12", "ns"), np.timedelta64(1, "h")
# Multiples of every layer's step, so that nothing is rounded.
VALUES = np.random.default_rng(1).integers(0, 20_000, (3, 30, 40)).astype("f4") / 256
VALUES[:, :5, 7:] = np.nan


@pytest.fixture
def path(tmp_path):
    path, flat = tmp_path / "ipw.nc", np.zeros((30, 40))
    stations = pd.DataFrame(0.0, ["A", "B"], ["x_m", "y_m", "altitude_m"])
    axes_m = np.arange(40.0), np.arange(30.0)
    create_maps(path, axes_m, (flat, flat), flat, CRS(25832), {"background": "a model"}, stations)
    frames = [
        Frame(
            MIDNIGHT + i * HOUR,
            MIDNIGHT + (i + 1) * HOUR,
            pack_layers(dict.fromkeys(LAYERS, values)),
            np.array([20.0 + i, np.nan]),
            np.array([True, False]),
        )
        for i, values in enumerate(VALUES)
    ]
    for part in (frames[:1], [], frames[1:]):
        append_frames(path, part)
    return path


def test_netcdf_reads_the_frames_that_were_packed_without_it(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        for name in LAYERS:
            assert_array_equal(file[name][:], VALUES)
        assert_array_equal(np.diff(file["time"][:]), [3600, 3600])
        assert_array_equal(file["station_ipw"][:], [[20, 21, 22], [np.nan] * 3])
        assert_array_equal(file["station_used"][:], [[1] * 3, [0] * 3])


def test_the_reader_gives_frames_whoever_packed_them(path):
    with netCDF4.Dataset(path, "r+") as file:
        file["ztd"][:] = VALUES[::-1]
    with MapReader(path) as maps:
        for index in (0, np.int64(2), -2, slice(2), (1, 9)):
            assert_array_equal(maps.read("ipw", index), VALUES[index])
            assert_array_equal(maps.read("ztd", index), VALUES[::-1][index])


def test_a_damaged_frame_is_an_error(path):
    (frame,) = read_frames(path, MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR)
    chunk = frame.layers["ipw"]
    path.write_bytes(path.read_bytes().replace(chunk, chunk[:900] + b"damage" + chunk[906:]))
    with MapReader(path) as maps, pytest.raises(InputError, match="damaged"):
        maps.read("ipw", 1)


FILLING = """
import resource, shutil, sys, numpy as np
from pathlib import Path
from gnssmet.formats.map_file import append_frames, read_frames

path, copy = Path(sys.argv[1]), Path(sys.argv[1] + "2")
frames = 30 * list(read_frames(path, np.datetime64("2024", "ns"), np.datetime64("2025", "ns")))
append_frames(shutil.copy(path, copy), frames)
for most in np.geomspace(copy.stat().st_size - path.stat().st_size, 1, 40).astype(int):
    shutil.copy(path, copy.with_name("full"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (copy.stat().st_size - int(most), -1))
    try:
        append_frames(copy.with_name("full"), frames)
    except OSError as error:
        print(error.strerror)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on a file's size")
def test_a_full_disk_is_an_error_wherever_it_strikes(path):
    ended = subprocess.run([sys.executable, "-c", FILLING, path], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.splitlines() == 40 * ["File too large"]


@pytest.mark.parametrize("storage", [{"shuffle": False}, {"chunksizes": (2, 30, 20)}])
def test_a_file_that_another_program_has_rewritten_reads_the_same(path, storage):
    maps = xr.load_dataset(path)
    maps["ipw"].encoding |= storage
    maps.to_netcdf(path)
    with MapReader(path) as reader:
        np.testing.assert_array_equal([reader.read("ipw", n) for n in range(3)], VALUES)

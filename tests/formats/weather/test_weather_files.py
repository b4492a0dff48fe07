from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.atmosphere.lattice import Lattice, global_lattice
from gnssmet.atmosphere.regional import RegionalClimate
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.formats.weather.calibrated_grid import write_calibrated_grid
from tests.formats.weather import samples

TEXTS = {
    "grid": samples.vmf_grid(),
    "orography": samples.orography(),
    "vmf1 sites": samples.vmf_sites(altitude_m=250),
    "vmf3 sites": samples.vmf_sites(),
    "gpt3": samples.gpt3(),
    "isd": samples.isd_lite(),
    "isd history": samples.isd_history(),
}


def read(folder, content, name="123456-00007-2018"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return recognise(Source(path)).read(Source(path))


@pytest.mark.parametrize("nodes", [2592, 13_104])
@pytest.mark.parametrize("ending", ["\n", "   \r\n"])
def test_a_grid_is_read_back(tmp_path, notices, nodes, ending):
    def zhd_m(lat, lon):
        return 2 + lat / 1000 + lon / 2500

    lattice = global_lattice(nodes)
    grid = read(tmp_path, samples.vmf_grid(zhd_m, lattice=lattice).replace("\n", ending))
    assert (grid.version, grid.time) == (
        "vmf3" if nodes == 2592 else "vmf1",
        np.datetime64("2023-12-31"),
    )
    assert_allclose(grid.values[2], zhd_m(*np.transpose(samples.nodes(lattice))), atol=6e-5)
    assert not notices


def test_a_cut_off_grid_keeps_its_whole_rows(tmp_path, notices):
    text = TEXTS["grid"]
    grid = read(tmp_path, text[: text.index(" 42.5    2.5") + 41])
    assert np.isfinite(grid.values[2]).sum() == 9 * 72
    assert "lacks 1,944 of its 2,592" in notices[-1].message


def test_a_damaged_row_is_named_by_its_line(tmp_path, notices):
    lines = TEXTS["grid"].split("\n")
    lines[99] = lines[99].replace("2.3000", "2.3x00")
    grid = read(tmp_path, "\n".join(lines))
    assert np.isnan(grid.values[2]).sum() == np.isnan(grid.zwd_m).sum() == 1
    assert ["line 100 " in notice.message for notice in notices] == [True]


def test_a_cut_off_orography_is_refused(tmp_path):
    with pytest.raises(InputError, match="1,000 points make no global grid"):
        read(tmp_path, TEXTS["orography"][:8000])


def test_site_files_tell_their_version_by_their_columns(tmp_path):
    vmf1, vmf3 = read(tmp_path, TEXTS["vmf1 sites"]), read(tmp_path, TEXTS["vmf3 sites"])
    assert (vmf1.version, vmf3.version, str(vmf3.time[1])[:13]) == ("vmf1", "vmf3", "2023-12-31T06")
    assert_allclose(vmf1.values[:, 0], [0.00121, 0.00052, 2.25, 279.65, 8, 271, 250])
    assert_allclose(vmf3.values[:, 0], [0.00121, 0.00052, 2.25, 279.65, 8, np.nan, np.nan])


def test_isd_lite_and_its_stations(tmp_path):
    year = read(tmp_path, TEXTS["isd"])
    assert (year.station, str(year.time[0])[:13]) == ("123456-00007", "2017-12-31T23")
    values = year.temperature_k, year.dew_point_k, year.sea_level_hpa
    assert_allclose(values, [[267.95, 298.15], [263.05, np.nan], [1019.8, np.nan]])
    assert read(tmp_path, TEXTS["isd history"]) == {"123456-00007": (62.7, -141.2, 609.6)}
    with pytest.raises(InputError, match="line 1: there is no such time"):
        read(tmp_path, samples.isd_lite([(2018, 2, 30, 0, 1, 1, 10000)]))
    with pytest.raises(InputError, match="NOAA's name"):
        read(tmp_path, TEXTS["isd"], "weather.txt")


def test_a_calibrated_grid_is_read_back_and_a_cut_one_refused(tmp_path):
    lattice = Lattice(10.0, 170.0, 5.0, 5.0, 8, 6)
    climate = RegionalClimate(lattice, np.random.default_rng(0).normal(size=(5, 2, 48)))
    write_calibrated_grid(tmp_path / "grid.nc", climate, {})
    data = (tmp_path / "grid.nc").read_bytes()
    assert read(tmp_path, data).lattice == lattice
    assert_allclose(read(tmp_path, data).corrections, climate.corrections, atol=1e-10)
    with pytest.raises(InputError):
        read(tmp_path, data[: len(data) // 2])


@pytest.mark.parametrize("kind", TEXTS)
@settings(max_examples=settings().max_examples // 2)
@given(
    at=st.floats(0, 1),
    length=st.sampled_from([0, 1, 30, 10**9]),
    new=st.binary(max_size=3) | st.sampled_from([b"\n", b" ", b"nan", b"e99", b"-"]),
)
def test_damage_gives_data_or_our_own_error(tmp_path, kind, at, length, new):
    data = TEXTS[kind].encode()
    start = int(at**4 * len(data))
    with collect(), suppress(InputError):
        assert read(tmp_path, data[:start] + new + data[start + length :]) is not None


def test_every_real_file_is_read_without_complaint(shared, notices):
    names = ["vmf/vmf1/*", "vmf/5x5/*", "vmf/1x1/oro*", "vmf/*.gz", "rinex-met/*", "isd/722016*"]
    for path in (path for name in names for path in (shared / "weather").glob(name)):
        found = recognise(Source(path))
        assert found.name.split()[0] in ("VMF", "GPT3", "RINEX", "ISD-Lite")
        found.read(Source(path))
    assert not notices

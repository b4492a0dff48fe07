"""LITTLE_R, cut up by the Fortran formats of OBSPROC's reader."""

from itertools import accumulate, pairwise

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.formats.exports import is_unreadable_export
from tests.simulated import solved

pytestmark = pytest.mark.usefixtures("notices")
# 2F20.5, 4A40, F20.5, 5I10, 3L10, 2I10, A20, 14(F13.5, I7)
HEADER = [20, 20, 40, 40, 40, 40, 20, *[10] * 10, 20, *[13, 7] * 14]
LEVEL = [13, 7] * 10


def fields(line, widths):
    assert len(line) == sum(widths)
    return [line[a:b].strip() for a, b in pairwise([0, *accumulate(widths)])]


def test_reports_hold_centimetres_and_sigmas_in_tenths_of_a_millimetre(tmp_path):
    gnssmet.export(solved(), "little-r", path := tmp_path / "obs")
    lines, rows = path.read_text().splitlines(), []
    for header, level, end, tail in zip(*(lines[n::4] for n in range(4)), strict=True):
        f = fields(header, HEADER)
        assert f[12:15] == ["F"] * 3
        assert set(f[18:44:2]) == {"-888888.00000"}
        assert fields(level, LEVEL)[2] == f[6]
        assert fields(end, LEVEL)[:4:2] == ["-777777.00000"] * 2
        assert fields(tail, [7] * 3) == ["1", "0", "0"]
        rows.append((f[2], pd.Timestamp(f[17]), f[4], *map(float, (f[0], f[1], f[6], *f[44:]))))
    columns = ["station", "time", "platform", "lat", "lon", "above_sea", "cm", "sigma"]
    both = pd.DataFrame(rows, columns=columns).merge(solved().zenith, on=["station", "time"])
    assert len(both) == 2 * len(solved().zenith)
    assert_allclose(both[columns[3:6]], both[["lat_deg", "lon_deg", "altitude_m"]], atol=1e-4)
    delay, water = (both[both["platform"] == name] for name in ("FM-114 GPSZD", "FM-111 GPSPW"))
    assert_allclose(delay["cm"] / 100, delay["ztd_m"], atol=1e-6)
    assert_allclose(delay["sigma"] / 1e4, delay["ztd_sigma_m"], atol=5.1e-5)
    assert_allclose(water["cm"] * 10, water["ipw_mm"], atol=1e-3)
    assert_allclose(water["sigma"] / 10, water["ipw_sigma_mm"], atol=0.051)
    assert is_unreadable_export(path)

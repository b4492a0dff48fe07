import numpy as np
import pandas as pd
import pytest
from PIL import Image

from gnssmet.display.sheet import Caption
from gnssmet.display.sky import CELLS, Skies, draw_skies

COLUMNS = ["station", "azimuth_deg", "elevation_deg", "residual_m", "multipath_m"]


def skies_of(stations, *days):
    skies = Skies(stations)
    for rows in days:
        skies.add(pd.DataFrame(rows, columns=COLUMNS))
    return skies


def test_north_is_up_east_is_right_and_days_are_averaged():
    skies = skies_of(
        ["A", "B"],
        [("A", 1, 1, 0.002, 0.0), ("A", 91, 44, -0.004, 0.0), ("B", 0, 50, np.nan, 0.0)],
        [("A", 1, 1, 0.004, 0.001), ("A", 1, 1, np.nan, 0.0)],
    )
    residual_mm, multipath_mm = skies.means_mm("A")
    assert residual_mm[0, CELLS // 2] == pytest.approx(3)
    assert multipath_mm[0, CELLS // 2] == pytest.approx(0.5)
    assert residual_mm[CELLS // 2, 3 * CELLS // 4] == pytest.approx(-4)
    assert np.isfinite(residual_mm).sum() == 2
    assert skies.stations == ["A"]
    assert skies.titles == ("Residuals", "Multipath map")


def test_each_station_has_its_own_picture_whatever_its_name(tmp_path):
    names = ["../UP", "$<b>"]
    rows = [(names[0], 45, 20, 0.01, 0.0), (names[1], 225, 20, 0.01, 0.0)]
    draw_skies(skies_of(names, rows), Caption("test"), "today", tmp_path)
    files = [tmp_path / "sky" / name for name in ("sky_..%2FUP.png", "sky_%24%3Cb%3E.png")]
    assert set(tmp_path.rglob("*.png")) == set(files)
    first, second = (np.asarray(Image.open(f).convert("RGB")).astype(int) for f in files)
    bluer = (first[..., 2] - first[..., 0]) - (second[..., 2] - second[..., 0])
    (north, east), (south, west) = (np.argwhere(s * bluer > 80).mean(axis=0) for s in (1, -1))
    assert north < south
    assert east > west


def test_long_names_and_those_alike_but_for_case_get_files_of_their_own(tmp_path):
    names = ["Обсерватория " * 9 + end for end in "AB"] + ["Delft", "DELFT", "ZEGV"]
    rows = [(name, 45, 20, 0.01, 0.0) for name in names]
    draw_skies(skies_of(names, rows), Caption("test"), "today", tmp_path)
    files = {path.name.lower() for path in (tmp_path / "sky").iterdir()}
    assert len(files) == 5
    assert "sky_zegv.png" in files
    assert max(map(len, files)) <= 108

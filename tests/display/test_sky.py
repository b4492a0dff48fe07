import numpy as np
import pandas as pd
import pytest

from gnssmet.display.sheet import Caption
from gnssmet.display.sky import CELLS, Skies, draw_skies, file_stems
from tests.display.scenes import rgb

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


def pictures_of(skies):
    means_mm = {name: skies.means_mm(name) for name in skies.stations}
    return map(rgb, draw_skies(means_mm, skies.titles, skies.scale(), Caption("test"), "today"))


def test_multipath_stands_to_the_right_of_the_residuals():
    (picture,) = pictures_of(skies_of(["A"], [("A", 315, 45, 0.01, -0.01)]))
    blueness = (picture[..., 2] - picture[..., 0])[200:, :-150]
    blue, red = (np.argwhere(sign * blueness > 80) for sign in (1, -1))
    assert len(blue) == pytest.approx(len(red), rel=0.25)
    assert np.median(red - np.median(blue, axis=0), axis=0) == pytest.approx([0, 831], abs=1)


def test_each_station_has_its_own_picture_whatever_its_name():
    names = ["../UP", "$<b>"]
    rows = [(names[0], 45, 20, 0.01, 0.0), (names[1], 225, 20, 0.01, 0.0)]
    assert list(file_stems(names).values()) == ["..%2FUP", "%24%3Cb%3E"]
    first, second = pictures_of(skies_of(names, rows))
    bluer = (first[..., 2] - first[..., 0]) - (second[..., 2] - second[..., 0])
    (north, east), (south, west) = (np.argwhere(s * bluer > 80).mean(axis=0) for s in (1, -1))
    assert north < south
    assert east > west


def test_long_names_and_those_alike_but_for_case_get_files_of_their_own():
    names = ["Обсерватория " * 9 + end for end in "AB"] + ["Delft", "DELFT", "ZEGV"]
    files = {f"sky_{stem}.png".lower() for stem in file_stems(names).values()}
    assert len(files) == 5
    assert "sky_zegv.png" in files
    assert max(map(len, files)) <= 108

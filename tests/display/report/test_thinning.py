import base64
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssmet.display.panel import view_of
from gnssmet.display.report import layers, series
from gnssmet.display.report.layers import MISSING, pack
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import DAY
from tests.display.scenes import maps_of, network

MIDNIGHT = np.datetime64("2024-12-31", "ns")


def unpack(text, unit):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(2, -1)
    counts = planes.T.copy().view("<i2").cumsum(dtype=np.int16)
    return np.where(counts == MISSING, np.nan, counts * unit)


@given(st.lists(st.floats(-300, 300) | st.just(np.nan), min_size=1))
def test_packed_values_come_back_to_half_a_unit(values):
    np.testing.assert_allclose(unpack(pack(np.array(values), 0.01), 0.01), values, atol=0.00501)


def test_a_long_run_is_thinned_but_keeps_its_last_frame_and_the_hourly_change(monkeypatch):
    monkeypatch.setattr(layers, "MAX_FRAMES", 4)
    monkeypatch.setattr(layers, "MAX_CELLS", 300)
    region = network()
    made = layers.map_layers(maps_of(region, range(11)), region, Scale.covering(14, 36))
    assert made.notes == ["one frame in 3", "a point of the grid every 12 km"]
    frames = made.data["frames"]
    assert [frame["label"][11:16] for frame in frames] == ["23:30", "01:00", "02:30", "04:00"]
    assert np.isnan(unpack(frames[0]["change"], 0.01)).all()
    change_mm = unpack(frames[-1]["change"], 0.01)
    assert len(change_mm) <= 300
    assert set(change_mm[np.isfinite(change_mm)]) == {2.0}


def test_no_change_is_given_across_a_gap():
    region = network()
    made = layers.map_layers(maps_of(region, [0, 1, 5, 7]), region, Scale.covering(14, 36))
    known = [np.isfinite(unpack(frame["change"], 0.01)).any() for frame in made.data["frames"]]
    assert known == [False, False, False, True]
    assert made.notes == []


def test_the_outline_shrinks_with_the_mapped_area():
    region = network()
    maps = maps_of(region, range(2))
    maps["ipw"][1, :, region.x_m > 0] = np.nan
    frames = layers.map_layers(maps, region, Scale.covering(14, 36)).data["frames"]
    view = view_of(region)
    east_m = [view.low_m[0] + view.size_m[0] * np.max(f["outline"], axis=0)[0] for f in frames]
    assert east_m == pytest.approx([region.outline_m[:, 0].max(), 0], abs=50)


def gathered(hours):
    time = MIDNIGHT + np.array(hours) * np.timedelta64(1, "h")
    zenith = pd.DataFrame(
        {"station": "A", "time": time, "ipw_mm": hours, "ipw_sigma_mm": 1.0, "met_source": "gpt"}
    )
    kept = series.Series(["A"], MIDNIGHT, MIDNIGHT + 2 * DAY)
    for day in range(2):
        kept.add(zenith, MIDNIGHT + day * DAY)
    return kept


def test_a_gap_breaks_the_series_and_lowers_its_coverage():
    kept = gathered([*range(13), *range(24, 49)])
    assert kept.of("A")["ipw"] == [*range(13), None, *range(24, 49)]
    assert kept.covered["A"].mean() == pytest.approx(0.75)
    assert not kept.thinned


def test_a_thinned_series_keeps_true_values_and_gains_no_gap(monkeypatch):
    monkeypatch.setattr(series, "MAX_POINTS", 35)
    kept = gathered(range(49))
    points = kept.of("A")
    assert kept.thinned
    assert 30 <= len(points["time"]) <= 35
    assert points["ipw"] == [seconds / 3600 for seconds in points["time"]]

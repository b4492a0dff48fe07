import base64
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssmet.display.report import layers, series
from gnssmet.display.report.packing import MISSING, pack
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import DAY
from tests.display.scenes import atlas_of, network

MIDNIGHT = np.datetime64("2024-12-31", "ns")


def unpack(text, unit):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(2, -1)
    steps = planes.T.copy().view("<u2").astype(int)
    counts = np.where(steps % 2, -(steps + 1) // 2, steps // 2).cumsum().astype(np.int16)
    return np.where(counts == MISSING, np.nan, counts * unit)


@given(st.lists(st.floats(-300, 300) | st.just(np.nan), min_size=1))
def test_packed_values_come_back_to_half_a_unit(values):
    np.testing.assert_allclose(unpack(pack(np.array(values), 0.01), 0.01), values, atol=0.00501)


def layers_of(atlas, at_once=4):
    plan, frames, indices = layers.LayerPlan(atlas), layers.Frames(), range(len(atlas.bounds))
    for first in indices[::at_once]:
        frames.extend(plan.read(atlas, indices[first : first + at_once]))
    return plan.layers(frames, Scale.covering(14, 36))


def test_the_layers_do_not_depend_on_how_the_frames_are_shared_out():
    ground = network()
    atlas = atlas_of(ground, range(7))
    atlas.maps["ipw"][2:4, :, ground.x_m > 0] = np.nan
    assert layers_of(atlas, 1) == layers_of(atlas, 3) == layers_of(atlas, 7)


def test_a_long_run_is_thinned_but_keeps_its_last_frame_its_mean_and_the_change(monkeypatch):
    monkeypatch.setattr(layers, "MAX_FRAMES", 4)
    monkeypatch.setattr(layers, "MAX_CELLS", 330)
    made = layers_of(atlas_of(network(outline=False), range(11)))
    assert made.notes == ["one frame in 3", "a point of the grid every 12 km"]
    frames, units = made.data["frames"], made.data["units"]
    assert [frame["label"][11:16] for frame in frames] == ["23:30", "01:00", "02:30", "04:00"]
    assert "change" not in frames[0]
    change_mm = unpack(frames[-1]["change"], units["change"])
    assert len(change_mm) <= 330
    np.testing.assert_allclose(change_mm, 2)
    last_mm, mean_mm = (
        unpack(text, units["ipw"]) for text in (frames[-1]["ipw"], made.data["mean"])
    )
    np.testing.assert_allclose(last_mm - mean_mm, 5, atol=0.021)


def test_only_layers_that_say_something_are_offered():
    atlas = atlas_of(network(), [0, 1, 5])
    assert list(layers_of(atlas).data["layers"]) == ["ipw", "anomaly", "sigma", "paths", "relative"]
    atlas = atlas_of(network(), [0])
    atlas.maps["ipw_m2"] = atlas.maps["ipw"]
    atlas.maps["ipw_background"] = atlas.maps["ipw"] - 1.5
    data = layers_of(atlas).data
    assert list(data["layers"]) == ["ipw", "departure", "sigma"]
    departure_mm = unpack(data["frames"][0]["departure"], data["units"]["departure"])
    assert np.nanmean(departure_mm) == pytest.approx(1.5)


def test_a_nearly_even_sigma_has_nearly_one_colour():
    atlas = atlas_of(network(), [0])
    atlas.maps["ipw_sigma"] = 3.5 + (atlas.maps["ipw"] - 20) / 70
    scale = layers_of(atlas).data["layers"]["sigma"]["scale"]
    assert (scale["low"], scale["high"]) == (0, 4)


def test_the_outline_shrinks_with_the_mapped_area():
    ground = network()
    atlas, view = atlas_of(ground, range(2)), ground.view
    atlas.maps["ipw"][1, :, ground.x_m > 0] = np.nan
    frames = layers_of(atlas).data["frames"]
    east_m = [view.low_m[0] + view.size_m[0] * np.max(f["outline"], axis=0)[0] for f in frames]
    assert east_m == pytest.approx([ground.outline_m[:, 0].max(), 0], abs=50)


def gathered(hours):
    time = MIDNIGHT + np.array(hours) * np.timedelta64(1, "h")
    zenith = pd.DataFrame(
        {"station": "A", "time": time, "ipw_mm": hours, "ipw_sigma_mm": 1.0, "met_source": "gpt"}
    ).assign(flag=np.where(np.array(hours) > 40, "too wet", ""))
    kept = series.Series(["A"], MIDNIGHT, MIDNIGHT + 2 * DAY)
    for day in range(2):
        kept.add(zenith, MIDNIGHT + day * DAY)
    return kept


def test_a_gap_breaks_the_series_and_lowers_its_coverage():
    kept = gathered([*range(13), *range(24, 49)])
    assert kept.of("A")["ipw"] == [*range(13), None, *range(24, 49)]
    assert kept.covered["A"].mean() == pytest.approx(0.75)
    assert kept.flags["A"] == {"too wet"}
    assert not kept.thinned


def test_a_thinned_series_keeps_true_values_and_gains_no_gap(monkeypatch):
    monkeypatch.setattr(series, "MAX_POINTS", 35)
    kept = gathered(range(49))
    points = kept.of("A")
    assert kept.thinned
    assert 30 <= len(points["time"]) <= 35
    assert points["ipw"] == [seconds / 3600 for seconds in points["time"]]

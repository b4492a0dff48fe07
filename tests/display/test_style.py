import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssmet.display.settings import PictureSettings
from gnssmet.display.style import Palette, Scale, lightness


@given(st.floats(-5, 90), st.floats(0, 90))
def test_a_scale_covers_its_values_in_bands_that_end_at_the_isolines(low, span):
    scale = Scale.covering(low, low + span)
    assert scale.low - 1e-6 <= low <= low + span <= scale.high + 1e-6
    assert scale.high - scale.low <= max(1.7 * span, 0.02)
    edges = (scale.isolines - scale.low) / (scale.high - scale.low) * len(scale.bands)
    np.testing.assert_allclose(edges, edges.round(), atol=1e-5)


def test_limits_stay_when_the_values_change_a_little():
    assert Scale.covering(12.3, 37.1) == Scale.covering(12.6, 37.9)


def test_wetter_is_always_darker_by_about_the_same_amount():
    scale = Scale.covering(0, 16)
    steps = np.diff(lightness(scale.colours_of(np.arange(0.1, 16))))
    assert (steps < 0).all()
    assert steps.min() / steps.max() < 2.5


def test_the_palette_keeps_the_colours_of_the_bands():
    scale = Scale.covering(0, 16)
    colours, palette = np.round(255 * scale.bands).astype(np.uint8), Palette(scale)
    entries = palette.entries(np.pad(colours, [(0, 0), (0, 1)]).view(np.uint32)[:, 0])
    kept = np.frombuffer(palette.colours, np.uint8).reshape(-1, 3)[entries]
    assert np.abs(kept.astype(int) - colours).max() <= 3


@pytest.mark.parametrize("given", ["5,30", " 5, 30", [5, 30]])
def test_a_fixed_scale_has_exactly_its_limits(given):
    scale = Scale.between(*PictureSettings(range_mm=given).range_mm)
    assert (scale.low, scale.high, len(scale.bands)) == (5, 30, 25)


@pytest.mark.parametrize("given", ["30,5", "5,5", "-1,5", "0,900", "12", 12])
def test_a_scale_that_does_not_rise_within_reason_is_refused(given):
    with pytest.raises(ValueError, match="lower limit"):
        PictureSettings(range_mm=given)

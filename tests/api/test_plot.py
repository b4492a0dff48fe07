import io

import numpy as np
import pytest

from gnssmet.api.plot import plot_differences, plot_isolines, plot_map
from gnssmet.core.errors import InputError
from tests.simulated import mapped, solved

TIME = "2024-07-12T13:10"


def fields(figure, inside):
    return [np.asarray(axes.images[0].get_array())[inside] for axes in figure.axes if axes.images]


@pytest.fixture(scope="module")
def frame():
    """Where the map of 13:00 to 13:30 has values, and its M2 and M3 there."""
    with mapped().maps as maps:
        m2_mm, m3_mm = (maps[name][2].to_numpy() for name in ("ipw_m2", "ipw"))
    inside = np.isfinite(m3_mm)
    return inside, m2_mm[inside], m3_mm[inside]


def test_m2_stands_beside_m3_in_one_scale(frame):
    inside, m2_mm, m3_mm = frame
    figure = plot_isolines(mapped(), TIME)
    np.testing.assert_array_equal(fields(figure, inside), [m2_mm, m3_mm])
    assert figure.axes[0].images[0].get_clim() == figure.axes[1].images[0].get_clim()


def test_the_differences_are_those_of_the_paper(frame):
    inside, m2_mm, m3_mm = frame
    absolute_mm, relative_pct = fields(plot_differences(mapped().folder, TIME), inside)
    np.testing.assert_allclose(absolute_mm, m3_mm - m2_mm, atol=1e-5)
    np.testing.assert_allclose(relative_pct, 100 * abs(m3_mm - m2_mm) / m3_mm, atol=1e-4)


@pytest.mark.parametrize("time", ["2024-07-12T15:00+02:00", np.datetime64("2024-07-12T13:29")])
def test_a_map_is_of_the_frame_that_holds_the_time(time):
    figure = plot_map(mapped(), time)
    assert {"2024-07-12 13:00–13:30 UTC", "simulated"} <= {t.get_text() for t in figure.texts}
    figure.savefig(file := io.BytesIO(), format="pdf")
    assert file.getvalue().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("run", "time", "message"),
    [
        (mapped, "2024-07-13", "no map at 2024-07-13.*2024-07-12 12:00–14:00"),
        (mapped, "03/04/2024", "not a time"),
        (mapped, None, "not a time"),
        (solved, TIME, "holds no maps"),
    ],
)
def test_what_cannot_be_drawn_is_explained(run, time, message):
    with pytest.raises(InputError, match=message):
        plot_map(run(), time)

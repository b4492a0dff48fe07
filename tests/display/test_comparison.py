import numpy as np
import pandas as pd

from gnssmet.display.comparison import comparison_figure
from gnssmet.display.sheet import Caption


def test_the_pairs_have_error_bars_and_their_rms():
    pairs = pd.DataFrame(
        {
            "reference": "sondes",
            "name": "12843",
            "station": "BUTE",
            "time": pd.to_datetime(["2024-02-08", "2024-02-09"]),
            "gnss_ipw_mm": [11.0, 13.0],
            "reference_ipw_mm": [10.0, 20.0],
            "gnss_ipw_sigma_mm": [0.5, 2.0],
        }
    )
    figure = comparison_figure(pairs, Caption("test"))
    assert any(text.get_text().endswith("RMS 5.00 mm") for text in figure.texts)
    ends_mm = [np.array(axes.collections[-1].get_segments())[..., 1] for axes in figure.axes]
    np.testing.assert_allclose(ends_mm, [[[10.5, 11.5], [11, 15]], [[0.5, 1.5], [-9, -5]]])

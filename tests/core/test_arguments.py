import pickle

import numpy as np
import pandas as pd
import pytest

from gnssmet import atmosphere, geodesy
from gnssmet.core.errors import InputError
from gnssmet.core.notices import GnssmetWarning
from gnssmet.maps import Kriging


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: atmosphere.saastamoinen_zhd(101_325, 47, 0), "divide Pa"),
        (lambda: atmosphere.saastamoinen_zwd(288, [[10], [1200]]), "divide Pa"),
        (lambda: atmosphere.pwv_conversion_factor(tm_k=pd.Series([np.nan, 5])), "kelvin"),
        (lambda: atmosphere.weighted_mean_temperature(20), "kelvin"),
        (lambda: atmosphere.hopfield_zhd(288, 1000), "kelvin"),
        (lambda: atmosphere.niell_mapping(45, 0, 28, 135), "horizon"),
        (lambda: atmosphere.unb3m(45, 0, 60_347), "1 January"),
        (lambda: geodesy.geodetic_to_ecef(139.7, 35.7, 0), "latitude before"),
        (lambda: geodesy.ecef_to_geodetic([4000, 1400, 4700]), "kilometres"),
        (lambda: Kriging().fit([47, 48, 47], [8, 8, 9], [0] * 3, [0.02] * 3), "millimetres"),
    ],
)
def test_a_wrong_unit_is_refused_with_its_remedy(call, remedy):
    with pytest.raises(InputError, match=remedy):
        call()


def test_a_fraction_or_radians_give_a_warning():
    with pytest.warns(GnssmetWarning, match="fraction"):
        atmosphere.vapour_pressure_hpa(0.6, 288, 1000)
    with pytest.warns(GnssmetWarning, match="radians"):
        atmosphere.gradient_mapping(np.radians([10, 90]))


@pytest.mark.parametrize("time", ["20240207", pd.Series([20240207], dtype=object)])
def test_a_date_without_hyphens_is_not_taken_for_a_year(time):
    with pytest.raises(ValueError, match="20240207"):
        atmosphere.gpt_pressure_temperature(47, 19, 0, time)


def test_a_checked_function_pickles_and_passes_nan():
    zhd = pickle.loads(pickle.dumps(atmosphere.saastamoinen_zhd))
    np.testing.assert_allclose(zhd([1000, np.nan], 45, 0), [2.2768, np.nan])

"""What the observations see of air that grows moister to one side, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.tomography.covariance import Levels
from gnssmet.tomography.observations import SERIES, gradients, measured_slants, zenith_delays

LEVELS = Levels.above(0.0)
SITE = {"station": "A", "lat_deg": 0.0, "lon_deg": 0.0, "height_m": 0.0, "tm_k": 280.0}
ZENITH = pd.DataFrame([dict.fromkeys(SERIES, 0.0) | SITE])
# N = (50 + 0.2 north − 0.1 east) exp(−z / 2), in ppm and km. A gradient is H² times the slope.
ZWD_MM, NORTH_MM, EAST_MM = 100.0, 0.8, -0.4


def seen(observed):
    rays = observed.functionals
    ground_ppm = 50 + 111.2 * (0.2 * rays.lat_deg - 0.1 * ((rays.lon_deg + 180) % 360 - 180))
    return np.sum(ground_ppm * (rays.weights @ np.exp(-LEVELS.height_m / 2000)), axis=1)


def test_a_zenith_delay_is_the_column():
    assert seen(zenith_delays(ZENITH, LEVELS)) == pytest.approx([ZWD_MM], rel=0.005)


def test_a_gradient_is_the_first_moment_of_the_slope():
    found = np.concatenate([seen(each) for each in gradients(ZENITH, LEVELS)])
    assert_allclose(found, [NORTH_MM, EAST_MM], rtol=0.05)


def test_a_slant_sees_the_gradient_along_its_azimuth():
    paths = {"satellite": ["G01", "G02", "G03"], "elevation_deg": [15.0, 20, 45]}
    slants = pd.DataFrame(paths).assign(azimuth_deg=[0.0, 90, 225], station="A", flag="")
    slants = slants.assign(wet_factor=2.0, residual_m=0.0, swd_m=0.0, isotropic_m=0.0)
    azimuth, elevation = np.radians(slants[["azimuth_deg", "elevation_deg"]].to_numpy().T)
    expected_mm = (NORTH_MM * np.cos(azimuth) + EAST_MM * np.sin(azimuth)) / np.tan(elevation)
    found_mm = seen(measured_slants(slants, ZENITH, LEVELS)) - seen(zenith_delays(ZENITH, LEVELS))
    assert_allclose(found_mm, expected_mm, rtol=0.05)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gnssmet.geodesy.attitude import Attitudes, body_axes, modelled_x_axis, tabulated_axes
from gnssmet.geodesy.constants import EARTH_GM_M3_S2
from gnssmet.geodesy.time import duration

START, SECONDS = np.datetime64("2024-01-01", "ns"), np.arange(-3000, 4000, 10.0)
RADIUS_M = {"BLOCK": 26_560e3, "GALIL": 29_600e3, "GLONA": 25_510e3}


def yaw_deg(block, beta_deg, midnight=False):
    """The modelled and nominal yaw on a circular orbit, which passes noon or midnight at 0 s."""
    radius_m, beta = RADIUS_M[block[:5]], np.radians(beta_deg)
    rate = np.sqrt(EARTH_GM_M3_S2 / radius_m**3)
    angle = rate * SECONDS + np.pi * midnight
    radial = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])[:, None]
    along = np.cross([0, 0, 1], radial)
    sun_m = np.tile(1.5e11 * np.array([np.cos(beta), 0, np.sin(beta)]), (len(angle), 1))
    x = modelled_x_axis(
        [block], START + duration(SECONDS), radius_m * radial, radius_m * rate * along, sun_m
    )
    nominal = body_axes(radius_m * radial, sun_m[:, None])[..., 0, :]
    return [np.degrees(np.arctan2(v[..., 2], (v * along).sum(-1)))[:, 0] for v in (x, nominal)]


def rate_deg_s(yaw):
    return np.abs(np.diff(yaw)) / 10


MODELLED = ["BLOCK IIR-M", "BLOCK IIF", "BLOCK IIIA", "GALILEO-1", "GALILEO-2"]


@pytest.mark.parametrize("block", MODELLED)
@pytest.mark.parametrize("midnight", [False, True])
@pytest.mark.parametrize("beta_deg", [1.2, -1.2])
def test_a_turn_is_continuous_slower_than_the_nominal_one_and_rejoins_it(block, midnight, beta_deg):
    yaw, nominal = yaw_deg(block, beta_deg, midnight)
    assert rate_deg_s(yaw).max() < 0.22 < rate_deg_s(nominal).max()
    assert_allclose(yaw[[0, -1]], nominal[[0, -1]], atol=1e-6)
    assert_allclose(*yaw_deg(block, 20, midnight), atol=1e-6)


@pytest.mark.parametrize(("block", "limit"), [("BLOCK IIR-A", 0.2), ("BLOCK IIF", 0.11)])
def test_a_noon_turn_runs_at_the_published_rate(block, limit):
    assert_allclose(rate_deg_s(yaw_deg(block, 1.5)[0]).max(), limit, rtol=0.01)


def test_block_iif_crosses_the_shadow_as_koubas_program_has_it():
    # In Orekit's reference data G26 turns by 19.056° in 360 s, with β at −1.5°.
    rates = rate_deg_s(yaw_deg("BLOCK IIF", -1.5, midnight=True)[0])
    assert_allclose(rates[np.abs(SECONDS[1:]) < 1400], 19.056 / 360, rtol=0.02)


@pytest.mark.parametrize(
    ("block", "beta_deg", "midnight"),
    [
        ("BLOCK IIF", -0.5, False),
        ("BLOCK IIA", 8, True),
        ("GLONASS-M", 8, True),
        ("GLONASS-M", 1, False),
    ],
)
def test_what_cannot_be_modelled_is_unknown(block, beta_deg, midnight):
    yaw = yaw_deg(block, beta_deg, midnight)[0]
    assert np.isnan(yaw[SECONDS == 0]).all()
    assert np.isfinite(yaw[[0, -1]]).all()


def test_a_table_is_interpolated_whatever_its_signs_but_never_extrapolated():
    def turned(angle_deg):
        return Rotation.from_euler("zx", [angle_deg, 30], degrees=True)

    quaternion = np.array([np.roll(turned(a).as_quat(), 1) for a in (10, 20, 120)])
    quaternion[1] *= -1
    table = Attitudes(START + duration(np.array([0, 60, 120])), ("G01",), quaternion[:, None])
    axes = tabulated_axes(table, ["G01", "G02"], START + duration(np.array([30, 90, 120, 121])))
    assert_allclose(axes[:, 0, 0], turned(15).as_matrix()[[0, 2]], atol=1e-12)
    assert np.isfinite(axes[0, :, :, 0]).tolist() == [[1, 0], [0, 0], [1, 0], [0, 0]]

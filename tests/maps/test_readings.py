import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.water import pwv_conversion_factor
from tests.maps.networks import HOUR, NOON, TM_K, measured, readings_of, scattered, stations_at

HALF_HOUR = np.timedelta64(30, "m")


def frames_of(zenith):
    snapshots = readings_of(zenith)[1].over(NOON + HALF_HOUR * np.arange(-4, 30), HALF_HOUR)
    return {(snapshot.start - NOON) / HOUR: snapshot for snapshot in snapshots}


@pytest.mark.parametrize(
    ("hours", "starts"),
    [
        ((0, 1), [0, 0.5]),
        ((0, 2), [0, 0.5, 1, 1.5]),
        ((0.25,), [0]),
        ((0, 6, 12), [0, 6, 12]),
        ((0, 1, 5, 9, 10, 11), [0, 0.5, 5, 9, 9.5, 10, 10.5]),
    ],
)
def test_frames_lie_between_epochs_and_at_isolated_ones(hours, starts):
    assert list(frames_of(scattered(4, hours=hours))) == starts


def test_a_station_drops_out_during_its_gap():
    zenith = scattered(5, hours=range(7))
    frames = frames_of(zenith[(zenith["station"] != "S001") | (zenith["time"] != NOON + 3 * HOUR)])
    assert [start for start, frame in frames.items() if 1 not in frame.station] == [2, 2.5, 3, 3.5]


def test_a_wet_gradient_to_the_north_is_a_slope_along_the_meridian():
    stations = stations_at([-300, 300, 0], [0, 0, 300], centre=(75.0, 20.0))
    zenith = measured(stations).assign(
        gradient_north_m=0.0015, hydrostatic_gradient_north_m=0.0005, gradient_east_m=0.0
    )
    region, readings = readings_of(zenith)
    lat_deg, lon_deg = stations["lat_deg"].to_numpy(), stations["lon_deg"].to_numpy()
    north = region.plane.project(lat_deg + 1e-3, lon_deg) - region.plane.project(lat_deg, lon_deg)
    expected = north / np.hypot(*north.T)[:, None] * pwv_conversion_factor(TM_K) / 2000
    assert_allclose(next(readings.at(np.array([NOON]))).mean["slope"], expected, atol=1e-8)

import numpy as np
import pytest

from tests.display.scenes import START, atlas_of, network, slope_mm, zenith_of

GROUND = network(4)
FIRST_MM = slope_mm(GROUND.sites_m.to_numpy())


def test_a_station_has_its_mean_over_the_frame_its_lone_epoch_or_nothing():
    zenith = zenith_of(GROUND)
    zenith = zenith[(zenith["station"] != "S000") | (zenith["time"] == START)]
    zenith = zenith[(zenith["station"] != "S001") | (zenith["step"] <= 3)]
    atlas = atlas_of(GROUND, [0, 3], zenith)
    np.testing.assert_allclose(atlas.stations(0).ipw_mm, FIRST_MM - [0.5, 0, 0, 0])
    np.testing.assert_allclose(
        atlas.stations(1).ipw_mm, FIRST_MM + np.array([np.nan, np.nan, 3, 3])
    )


def test_the_map_file_says_which_stations_were_left_out():
    atlas = atlas_of(GROUND, [0])
    atlas.maps["station_ipw"] = [[9.0], [40.0], [np.nan], [8.0]]
    atlas.maps["station_used"] = [[1], [0], [0], [1]]
    np.testing.assert_array_equal(atlas.stations(0).ipw_mm, [9, 40, np.nan, 8])
    assert atlas.stations(0).rejected.tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("guessed", "caution"),
    [
        (4, "Climatological pressure: the whole map may be off by about 4 mm."),
        (
            3,
            "Climatological pressure at 3 of 4 stations: most of the map may be off by about 4 mm.",
        ),
        (1, ""),
    ],
)
def test_a_frame_owns_up_to_climatological_pressure_while_it_lasts(guessed, caution):
    zenith = zenith_of(GROUND)
    zenith.loc[(zenith["station"] < f"S00{guessed}") & (zenith["step"] < 3), "met_source"] = "gpt"
    atlas = atlas_of(GROUND, [0, 5], zenith)
    assert [atlas.stations(index).caution for index in (0, 1)] == [caution, ""]

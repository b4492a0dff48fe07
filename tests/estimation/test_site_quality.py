import pytest

import gnssmet
from gnssmet.estimation.site_quality import SiteQuality, warn_of_poor_sites
from tests.simulated import solved


@pytest.mark.parametrize(
    ("scatter_mm", "sky_share", "named"),
    [
        ([26], 1.0, "A"),
        ([26, 1.5], 1.0, "A"),
        ([7, 1.5, 2], 1.0, "A"),
        ([7, 5, 6], 1.0, ""),  # a stormy day
        ([4, 1, 1], 1.0, ""),
        ([12, 14, 15], 1.0, "ABC"),
        ([2], 0.6, "A"),
    ],
)
def test_noisy_and_obstructed_sites_are_named(scatter_mm, sky_share, named, notices):
    sites = zip("ABC", scatter_mm, strict=False)
    warn_of_poor_sites({name: SiteQuality(mm / 1000, sky_share) for name, mm in sites})
    assert "".join(notice.message[0] for notice in notices) == named


def test_gaps_and_cycle_slips_do_not_make_a_poor_site():
    assert not any("poor site" in warning for warning in solved().warnings)


def test_the_station_under_trees_is_named_and_its_neighbour_is_not(shared, tmp_path):
    settings = {"estimation.systems": "G", "time.end": "2025-01-01T04:00"}
    run = gnssmet.solve(shared / "networks/rosalia-2025-001", tmp_path, settings=settings)
    (warning,) = (warning for warning in run.warnings if "poor site" in warning)
    assert warning.startswith("RACT")
    assert "scatter" in warning
    assert "open sky" in warning

from datetime import datetime

import pytest

from gnssmet.archives.addresses import fill, frame_at
from gnssmet.archives.settings import FetchSettings
from gnssmet.config.network import resolve_settings
from gnssmet.core.errors import InputError

DEFAULTS = FetchSettings()


@pytest.mark.parametrize(
    ("key", "time", "station", "name"),
    [  # names of files in the archives
        (
            "daily_observations",
            "2020-01-02",
            "BRUX00BEL",
            "BRUX00BEL_R_20200020000_01D_30S_MO.crx.gz",
        ),
        ("daily_observations", "2021-01-27", "AB02", "rinex/2021/027/ab02/ab020270.21o.gz"),
        (
            "hourly_observations",
            "2026-10-26T10",
            "KRAW00POL",
            "299/10/KRAW00POL_R_20262991000_01H_30S_MO.crx.gz",
        ),
        ("hourly_observations", "2021-01-27T23", "AB02", "ab02027x.21d.gz"),
        ("final_orbits", "2020-01-01", "", "2020/COD20863.EPH.Z"),
        ("final_orbits", "2021-01-01", "", "IGS/products/orbits/2138/igs21385.sp3.Z"),
        ("earth_rotation", "2024-01-02", "", "IGS0OPSFIN_20233650000_07D_01D_ERP.ERP.gz"),
        ("ngl_delays", "2020-06-01", "MORZ", "IGS20/trop/MORZ/MORZ.2020.trop.zip"),
        ("soundings", "2026-07-21", "UKM00003808", "data-y2d/UKM00003808-data-beg2026.txt.zip"),
        ("final_orbits", "2022-11-27", "", "2238/IGS0OPSFIN_20223310000_01D_15M_ORB.SP3.gz"),
        ("antennas", "2015-01-01", "", "pcv_archive/igs08_1930.atx.gz"),
        ("vmf_grids", "2021-01-01T06", "", "VMF3_OP/2021/VMF3_20210101.H06"),
    ],
)
def test_default_templates_spell_the_archives_names(key, time, station, name):
    addresses = fill(getattr(DEFAULTS, key), datetime.fromisoformat(time), station)
    assert any(address.endswith("/" + name) for address in addresses)


def test_a_short_name_passes_over_templates_for_long_ones():
    templates = ["{station}.crx", "{SITE}/{site}.d{,.gz}"]
    assert fill(templates, datetime(2024, 1, 1), "P123") == ("P123/p123.d", "P123/p123.d.gz")


def test_noaa_is_asked_only_for_short_names_and_its_own_country():
    def asks_noaa(station):
        templates = DEFAULTS.daily_observations + DEFAULTS.hourly_observations
        return any("noaa" in address for address in fill(templates, datetime(2021, 1, 1), station))

    assert [asks_noaa(name) for name in ("WARE00BEL", "WARE", "GODE00USA")] == [False, True, True]


def test_the_antenna_file_changes_with_gps_week_2238():
    assert [frame_at(datetime(2022, 11, day)) for day in (26, 27)] == ["igs14", "igs20"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("stations", "BRUX,../x", "not a station name"),
        ("bounds_deg", "50,54,3", "four numbers"),
        ("bounds_deg", "54,50,3,8", "south below north"),
        ("bounds_deg", "50,54,8,3", "west lies east of east"),
        ("mirror", "archive/copy", "starts with https://"),
        ("antennas", "archive/igs20.atx", "starts with https://"),
        ("antennas", "URL/{year}.atx", "one of station, site"),
        ("antennas", "URL/{yyyy.atx", "braces hold"),
        ("final_orbits", ["URL/a.sp3"] * 4, "clocks must belong to their orbits"),
    ],
)
def test_bad_settings_are_refused(archive, key, value, message):
    def ours(text):
        return text.replace("URL", archive.url)

    value = ours(value) if isinstance(value, str) else list(map(ours, value))
    with pytest.raises(InputError, match=message):
        resolve_settings({}, None, {f"fetch.{key}": value})

"""What a line above the headings says of the times is obeyed."""

import pandas as pd
import pytest

from gnssmet.core.errors import InputError
from tests.formats.reading import read

TABLE = "station,time,ztd_m\nBUTE,2024-02-13 12:00,2.4\n"


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("# All times in UTC+8", 4),
        ("Timestamps: Local Standard Time (UTC-5)", 17),
        ("# UTC offset: +02:00", 10),
        ("# Dates and times are those of Europe/Budapest", 11),
        ("# Times are UTC; local time is UTC+1", 12),
        ("# Export time: 2024-02-14 09:00 +01:00", 12),
        ("# Times: 08:00-12:00", 12),
        ("# Times mark the last sample", 12),
    ],
)
def test_its_zone_is_applied(title, hour):
    assert read(f"{title}\n{TABLE}").zenith["time"][0] == pd.Timestamp(2024, 2, 13, hour)


@pytest.mark.parametrize("zone", ["local", "CET", "UTC+1, in summer UTC+2"])
def test_a_zone_that_is_not_one_offset_is_asked_for(zone):
    with pytest.raises(InputError, match="its times are local"):
        read(f"# Times are {zone}\n{TABLE}")

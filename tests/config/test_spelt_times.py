"""Dates in the settings may be spelt as in tables."""

from datetime import datetime

import pytest
from pydantic import ValidationError

from gnssmet.config.settings import EquipmentSettings


@pytest.mark.parametrize(
    "text",
    ["13.02.2024 6:30", "2/13/2024 6:30 AM", "2024/02/13 07:30+01:00", "13 Feb 2024 06:30"],
)
def test_a_date_with_one_reading_is_taken(text):
    assert EquipmentSettings(station="DELF", start=text).start == datetime(2024, 2, 13, 6, 30)


@pytest.mark.parametrize("text", ["02/01/2021", "45000", "31.02.2024", "noon"])
def test_any_other_is_refused(text):
    with pytest.raises(ValidationError, match="write a time as"):
        EquipmentSettings(station="DELF", start=text)

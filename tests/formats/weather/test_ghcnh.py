import gzip
import shutil

import numpy as np
import pandas as pd
import pytest

import gnssmet

VARIABLES = ("temperature", "dew_point_temperature", "station_level_pressure", "sea_level_pressure")
FIELDS = "|".join(f"{name}|{name}_Measurement_Code|{name}_Quality_Code" for name in VARIABLES)
BY_YEAR = f"STATION|Station_name|DATE|LATITUDE|LONGITUDE|ELEVATION|{FIELDS}\n"
BY_STATION = (
    f"Station_ID|Station_name|Year|Month|Day|Hour|Minute|Latitude|Longitude|Elevation|{FIELDS}\n"
)
REPORTS = [
    ("2025-09-01T00:54", "20.0||1|10.0||5|1010.0|||1015.2||"),
    ("2025-09-01T01:10", "21.0||1|11.0||1|1010.0|||||"),  # a special report within that hour
    ("2025-09-01T01:54", "45.0||S|9.0||2|1010.0|||1014.9||1"),
]


def ghcnh(heading, reports, name="USW00013739", place="39.87|-75.23|2.1"):
    layout = "%Y-%m-%dT%H:%M:%S" if heading == BY_YEAR else "%Y|%m|%d|%H|%M"
    return heading + "".join(
        f"{name}|AIRPORT|{pd.Timestamp(time):{layout}}|{place}|{rest}\n" for time, rest in reports
    )


SAMPLE = ghcnh(BY_YEAR, REPORTS)


@pytest.mark.parametrize("heading", [BY_YEAR, BY_STATION], ids=["by year", "by station"])
def test_each_hour_keeps_one_report_without_its_failed_values(tmp_path, notices, heading):
    text = ghcnh(heading, [*REPORTS, ("2025-09-01T02:54", "1")])
    (tmp_path / "a.psv").write_text(text)
    rows = gnssmet.read(tmp_path / "a.psv")
    assert list(rows["time"].dt.strftime("%H:%M")) == ["00:54", "01:54"]
    np.testing.assert_allclose(
        rows[["temperature_k", "dewpoint_k", "sea_level_pressure_hpa"]],
        [[293.15, 283.15, 1015.2], [np.nan, np.nan, 1014.9]],
    )
    assert "unreadable line 5" in notices[0].message


def test_a_station_that_goes_on_in_ghcnh_calibrates_as_if_it_had_stayed_in_isd(shared, tmp_path):
    isd, files = shared / "weather/isd", sorted((shared / "weather/isd").glob("*-2018.gz"))[:12]
    places = gnssmet.read(isd / "isd-history.csv.gz").set_index("station")
    for folder in (tmp_path / "isd", tmp_path / "both"):
        folder.mkdir()
        for path in (isd / "isd-history.csv.gz", *files):
            shutil.copy(path, folder)
    for path in files[:2]:
        lines = gzip.decompress(path.read_bytes()).decode().splitlines(True)
        (tmp_path / "both" / path.name).write_text("".join(lines[:6000]))
        reports = []
        for line in lines[6000:]:
            year, month, day, hour, *tenths = map(int, line.split()[:7])
            t, dew, hpa = ("" if value == -9999 else value / 10 for value in tenths)
            reports.append((f"{year}-{month}-{day} {hour}:00", f"{t}||1|{dew}||1||||{hpa}||1"))
        place = "|".join(map(str, places.loc[path.name[:12]]))
        text = ghcnh(BY_YEAR, reports, f"USW000{path.name[7:12]}", place)
        (tmp_path / "both" / f"{path.name[:6]}.psv").write_text(text)
    scores = [gnssmet.calibrate(tmp_path / n, tmp_path / f"{n}.nc") for n in ("isd", "both")]
    pd.testing.assert_frame_equal(*scores)

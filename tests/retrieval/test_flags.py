import pandas as pd

import gnssmet


def test_impossible_water_is_kept_flagged_and_named(tmp_path):
    # 1013.25 hPa is 2.307 m of hydrostatic delay at 45° (Saastamoinen).
    rows = {"station": "SITE", "time": pd.date_range("2024-01-01", periods=3, freq="h")}
    rows |= {"lat_deg": 45.0, "lon_deg": 10.0, "height_m": 40.0, "pressure_hpa": 1013.25}
    pd.DataFrame(rows | {"ztd_m": [2.29, 2.40, 2.87]}).to_csv(tmp_path / "in.csv", index=False)
    run = gnssmet.solve(tmp_path / "in.csv", tmp_path / "run")
    assert run.zenith["flag"].tolist() == ["negative", "", "too wet"]
    assert run.zenith["ipw_mm"][0] < -2
    assert pd.read_csv(run.folder / "zenith.csv")["flag"][0] == "negative"
    assert run.record["summary"]["impossible"] == {"SITE": 2}
    assert sum("SITE is negative" in warning for warning in run.warnings) == 1

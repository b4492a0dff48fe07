"""Which of the weather in an imported solution is knowledge, and which only a climatology."""

import re

import pandas as pd

MEASURED = ["pressure_hpa", "temperature_k"]
COLUMNS = ["ztd_m", "zwd_m", "zhd_m", "tm_k", *MEASURED]


def known_weather(rows: pd.DataFrame, met_source: str) -> pd.DataFrame:
    """The rows with only what a barometer or a weather model gave, by the file's word for it."""
    rows = rows.reindex(columns=rows.columns.union(COLUMNS, sort=False))
    rows["ztd_m"] = rows["ztd_m"].fillna(rows["zhd_m"] + rows["zwd_m"])
    rows["zhd_m"] = rows["zhd_m"].fillna(rows["ztd_m"] - rows["zwd_m"])
    rows["zwd_m"] = rows["zwd_m"].where(rows["ztd_m"].isna())
    if re.search("NWP|NWM|VMF|ECMWF|ERA5|GFS", met_source.upper()):
        rows = rows.drop(columns=MEASURED)
    elif "OBS" not in met_source.upper():
        rows = rows.drop(columns=["zhd_m", "tm_k", *MEASURED])
    return rows.dropna(axis=1, how="all")

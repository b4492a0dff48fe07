"""Delay models against traced soundings, after Mendes and Langley (1998).

An error is the model less the traced value. Tables of errors have a row for each sounding and a
column for each (part, model), in mm.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gnssmet.atmosphere.delay_models import DelayModel, SurfaceConditions
from gnssmet.atmosphere.water import MeanTemperature
from gnssmet.geodesy.time import day_of_year

PARTS = ("zhd", "zwd", "ztd")
EXTREME_MM = 200.0
"""Where Collins and Langley (1999) begin to call an error extreme."""
PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
SEASONS = ("winter", "spring", "summer", "autumn")
ZONE_DEG = 15
"""The step of UNB3's table."""


def predict_mm(soundings: pd.DataFrame, models: Mapping[str, DelayModel]) -> pd.DataFrame:
    """Each model's own parts, and its total unless it would borrow a part for that."""
    dated = soundings.assign(day_of_year=day_of_year(soundings["time"].to_numpy()))
    air = SurfaceConditions(*(dated[name].to_numpy() for name in SurfaceConditions._fields))
    delays = {name: model.zenith(air) for name, model in models.items()}
    columns = {
        (part, name): 1000 * getattr(delays[name], f"{part}_m")
        for part in PARTS
        for name, model in models.items()
        if f"{part}_m" in model.parts or (part == "ztd" and len(model.parts) > 1)
    }
    return pd.DataFrame(columns, soundings.index).rename_axis(columns=["part", "model"])


def errors_mm(predicted_mm: pd.DataFrame, soundings: pd.DataFrame) -> pd.DataFrame:
    """The predictions less what was traced."""
    zhd_mm, zwd_mm = 1000 * soundings["zhd_m"], 1000 * soundings["zwd_m"]
    traced_mm = pd.DataFrame({"zhd": zhd_mm, "zwd": zwd_mm, "ztd": zhd_mm + zwd_mm})
    return predicted_mm - traced_mm[predicted_mm.columns.get_level_values("part")].to_numpy()


def moments(errors: pd.DataFrame, unit: str = "mm") -> pd.DataFrame:
    """Count, bias, scatter and RMS; a row for each column."""
    return pd.DataFrame(
        {
            "count": errors.count(),
            f"bias_{unit}": errors.mean(),
            f"scatter_{unit}": errors.std(),
            f"rms_{unit}": (errors**2).mean() ** 0.5,
        }
    )


def score(errors: pd.DataFrame) -> pd.DataFrame:
    """A row for each part and model, ranked by RMS within the part."""
    table = moments(errors).assign(beyond_20cm_pct=100 * (errors.abs() >= EXTREME_MM).mean())
    table.insert(0, "rank", table.groupby("part")["rms_mm"].rank(method="min").astype(int))
    return table.reset_index().sort_values(["part", "rank"], key=_in_order, ignore_index=True)


def score_by(errors: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """The scores within each group, which the first column names."""
    tables = {group: score(own) for group, own in errors.groupby(groups, observed=True)}
    return pd.concat(tables, names=[groups.name]).reset_index(0).reset_index(drop=True)


def seasons(soundings: pd.DataFrame) -> pd.Series:
    """Winter is December to February in the north, and June to August in the south."""
    month = soundings["time"].dt.month + 6 * (soundings["lat_deg"] < 0)
    return pd.Series(
        pd.Categorical.from_codes(month % 12 // 3, SEASONS), month.index, name="season"
    )


def zones(soundings: pd.DataFrame) -> pd.Series:
    """Bands of latitude such as `30-45 N`, from south to north."""
    edges = np.arange(-90, 90, ZONE_DEG)
    names = [f"{e}-{e + ZONE_DEG} N" if e >= 0 else f"{-e - ZONE_DEG}-{-e} S" for e in edges]
    return pd.cut(soundings["lat_deg"], [*edges, np.inf], right=False, labels=names).rename("zone")


def rankings(by_station: pd.DataFrame) -> pd.DataFrame:
    """The share of the stations at which a model is the best of its part, by three measures."""
    sizes = by_station[["bias_mm", "scatter_mm", "rms_mm"]].abs()
    least = sizes.groupby([by_station["station"], by_station["part"]]).transform("min")
    best = (100.0 * (sizes == least)).rename(columns=lambda name: f"best_{name[:-3]}_pct")
    keyed = by_station[["part", "model"]].join(best).assign(mean_rank=by_station["rank"])
    table = keyed.groupby(["part", "model"], as_index=False).mean()
    return table.sort_values(["part", "mean_rank"], key=_in_order, ignore_index=True)


def distribution(errors: pd.DataFrame) -> pd.DataFrame:
    """Percentiles, and how many errors are extreme on either side."""
    columns = {
        "least_mm": errors.min(),
        **{f"p{percent:02}_mm": errors.quantile(percent / 100) for percent in PERCENTILES},
        "most_mm": errors.max(),
        "under_by_20cm": (errors <= -EXTREME_MM).sum(),
        "over_by_20cm": (errors >= EXTREME_MM).sum(),
    }
    return pd.DataFrame(columns).reset_index()


def score_mean_temperatures(
    soundings: pd.DataFrame, lines: Mapping[str, MeanTemperature]
) -> pd.DataFrame:
    """Each line in the surface temperature, at `all` stations and then at each."""
    surface_k = soundings["temperature_k"].to_numpy()
    errors_k = pd.DataFrame({n: line(surface_k) - soundings["tm_k"] for n, line in lines.items()})
    terms = pd.DataFrame(lines.values(), list(lines))[["intercept_k", "slope"]]
    groups = [("all", errors_k), *errors_k.groupby(soundings["station"])]
    tables = [terms.join(moments(own, "k")) for _, own in groups]
    table = pd.concat(tables, keys=[name for name, _ in groups], names=["station", "model"])
    return table.reset_index()


def _in_order(column: pd.Series) -> pd.Series:
    return column.map(PARTS.index) if column.name == "part" else column

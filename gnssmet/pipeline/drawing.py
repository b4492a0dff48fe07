"""The picture stage: what people look at, from the staged files and the record."""

from typing import Any

import xarray as xr

from gnssmet.display.pictures import draw_frames
from gnssmet.display.scales import Scale
from gnssmet.display.sheet import Caption
from gnssmet.maps.region import Region
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.settings import Settings


def picture_stage(
    change: Update, record: dict[str, Any], region: Region | None, settings: Settings
) -> None:
    """Stage the pictures and the animation."""
    caption = Caption.of_run(record)
    if region:
        with xr.open_dataset(change.current("ipw.nc"), cache=False) as maps:
            limits_mm = record["map"].get("range_mm") or (maps["ipw"].min(), maps["ipw"].max())
            scale = Scale.covering(float(limits_mm[0]), float(limits_mm[1]))
            draw_frames(
                maps, region, scale, caption, settings.pictures, change.staging, change.folder
            )

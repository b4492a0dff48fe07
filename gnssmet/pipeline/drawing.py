"""The picture stage: what people look at, from the staged files and the record."""

from typing import Any

import xarray as xr

from gnssmet.display.pictures import draw_frames
from gnssmet.maps.region import Region
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.settings import Settings


def picture_stage(
    change: Update, record: dict[str, Any], region: Region | None, settings: Settings
) -> None:
    """Stage the pictures and the animation."""
    if region:
        with xr.open_dataset(change.current("ipw.nc")) as maps:
            draw_frames(maps, region, record["name"], change.staging, settings.pictures)

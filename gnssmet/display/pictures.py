"""The map of each frame as a PNG, the newest as latest.png, and all of them as an animation."""

import hashlib
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from gnssmet.core.notices import track
from gnssmet.core.version import __version__
from gnssmet.display.animation import write_gif, write_mp4
from gnssmet.display.painter import Painter
from gnssmet.display.scales import Scale
from gnssmet.display.settings import PictureSettings
from gnssmet.display.sheet import Caption, span_label
from gnssmet.maps.region import Region

KEY = "gnssmet key"
"""A PNG's text entry that holds a hash of all that it was drawn from."""


class _Frame(NamedTuple):
    name: str
    key: str
    picture: Image.Image
    drawn_before: bool


def draw_frames(
    maps: xr.Dataset,
    region: Region,
    scale: Scale,
    caption: Caption,
    settings: PictureSettings,
    folder: Path,
    earlier: Path,
) -> None:
    """Write maps/*.png, latest.png and the animation. Unchanged frames are taken from `earlier`."""
    (folder / "maps").mkdir(exist_ok=True)
    writers = {"ipw.gif": write_gif} | ({"ipw.mp4": write_mp4} if settings.mp4 else {})
    with ExitStack() as stack:
        animations = [
            stack.enter_context(write(folder / name, settings.frames_per_second))
            for name, write in writers.items()
        ]

        def store(frame: _Frame) -> None:
            if frame.drawn_before:
                shutil.copyfile(earlier / frame.name, folder / frame.name)
            else:
                texts = PngInfo()
                texts.add_text(KEY, frame.key)
                frame.picture.save(folder / frame.name, pnginfo=texts, compress_level=3)
            for add in animations:
                add(frame.picture)

        # A second core compresses each frame while the next is painted.
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stored = pool.submit(lambda: None)
        for frame in _frames(maps, region, scale, caption, earlier):
            stored.result()
            stored = pool.submit(store, frame)
        stored.result()
    shutil.copyfile(folder / frame.name, folder / "latest.png")


def _frames(
    maps: xr.Dataset, region: Region, scale: Scale, caption: Caption, earlier: Path
) -> Iterator[_Frame]:
    painter = cache(lambda: Painter(region, scale, caption))
    places = region.stations[["x_m", "y_m"]].round().to_csv()
    grid = region.plane.crs.to_wkt(), region.x_m[:2].tolist(), region.y_m[:2].tolist()
    fixed = repr((__version__, scale, caption, grid, places)).encode()
    bounds = maps["time_bounds"].to_numpy()
    for index, (start, end) in enumerate(track("Drawing", bounds, len(bounds))):
        ipw_mm, time = maps["ipw"].variable[index].to_numpy(), span_label(start, end)
        name = f"maps/ipw_{np.datetime_as_string(start, 'm').replace(':', '')}.png"
        key = hashlib.sha256(fixed + time.encode() + ipw_mm.tobytes()).hexdigest()
        before = _drawn_before(earlier / name, key)
        yield _Frame(name, key, before or painter().paint(ipw_mm, time), bool(before))


def _drawn_before(path: Path, key: str) -> Image.Image | None:
    # Pillow reports some kinds of damage as a SyntaxError.
    with suppress(OSError, SyntaxError, ValueError), Image.open(path) as picture:
        if picture.info.get(KEY) == key and picture.mode == "P":
            return picture.copy()
    return None

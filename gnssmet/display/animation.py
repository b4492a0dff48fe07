"""Each frame as a PNG, and all as an animation; one frame is in memory at a time."""

import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image
from PIL.PngImagePlugin import PngInfo

from gnssmet.core.cache_key import cache_key
from gnssmet.core.notices import track, warn
from gnssmet.display.atlas import Atlas
from gnssmet.display.figures import Painter
from gnssmet.display.lettering import font_families
from gnssmet.display.settings import PictureSettings
from gnssmet.display.sheet import Caption
from gnssmet.display.style import PALETTE_SIZE as UNCHANGED
from gnssmet.display.style import Scale

KEY = "gnssmet key"
"""A PNG's text entry that holds a hash of all that it was drawn from."""

AddFrame = Callable[[Image.Image], None]
KEEP_LAST_FRAME, TRAILER = 1, b";"


class _Frame(NamedTuple):
    name: str
    key: str
    picture: Image.Image
    drawn_before: bool


def draw_frames(
    atlas: Atlas,
    scale: Scale,
    caption: Caption,
    settings: PictureSettings,
    folder: Path,
    earlier: Path,
) -> None:
    """Write maps/*.png, latest.png and the animation. Unchanged frames are taken from `earlier`."""
    (folder / "maps").mkdir(exist_ok=True)
    writers = {"ipw.gif": write_gif} | ({"ipw.mp4": _write_mp4} if settings.mp4 else {})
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
        for frame in _frames(atlas, scale, caption, earlier):
            stored.result()
            stored = pool.submit(store, frame)
        stored.result()
    shutil.copyfile(folder / frame.name, folder / "latest.png")


def _frames(atlas: Atlas, scale: Scale, caption: Caption, earlier: Path) -> Iterator[_Frame]:
    ground = atlas.ground
    painter = cache(lambda: Painter(atlas, scale, caption))
    fonts = font_families([caption.name, caption.note, *ground.sites_m.index])
    places = ground.plane.crs.to_wkt(), ground.sites_m.round().to_csv(), ground.edge_m.tolist()
    fixed = cache_key(repr((scale, caption, fonts, places)), _bytes(ground.terrain_m))
    for index, start in enumerate(track("Drawing", atlas.bounds[:, 0], len(atlas.bounds))):
        scene = atlas.scene(index)
        name = f"maps/ipw_{np.datetime_as_string(start, 'm').replace(':', '')}.png"
        arrays = scene.ipw_mm, scene.share, scene.stations.ipw_mm, scene.stations.rejected
        key = cache_key(fixed, scene.time, scene.stations.caution, *map(_bytes, arrays))
        before = _drawn_before(earlier / name, key)
        yield _Frame(name, key, before or painter().paint(scene), bool(before))


def _bytes(values: np.ndarray | None) -> bytes:
    return b"" if values is None else values.tobytes()


def _drawn_before(path: Path, key: str) -> Image.Image | None:
    # Pillow reports some kinds of damage as a SyntaxError.
    with suppress(OSError, SyntaxError, ValueError), Image.open(path) as picture:
        if picture.info.get(KEY) == key and picture.mode == "P":
            return picture.copy()
    return None


@contextmanager
def write_gif(path: Path, frames_per_second: float) -> Iterator[AddFrame]:
    """A looping GIF of pictures that share one `Palette`. A frame stores only what changed."""
    duration_ms = min(10 * round(100 / frames_per_second), 600_000)
    last = None

    def add(picture: Image.Image) -> None:
        nonlocal last
        pixels = np.asarray(picture)
        if last is None:
            file.writelines(GifImagePlugin.getheader(picture.copy(), info={"loop": 0})[0])
        changes = pixels if last is None else np.where(pixels == last, UNCHANGED, pixels)
        blocks = GifImagePlugin.getdata(
            Image.fromarray(changes),
            duration=duration_ms,
            transparency=UNCHANGED,
            disposal=KEEP_LAST_FRAME,
        )
        file.writelines(blocks)
        # Pillow keeps the list on a class, which would linger until the next full collection.
        blocks.clear()
        last = pixels

    with path.open("wb") as file:
        yield add
        file.write(TRAILER)


@contextmanager
def _write_mp4(path: Path, frames_per_second: float) -> Iterator[AddFrame]:
    """H.264, as browsers and slides play it. Without the extra, say so and write nothing."""
    if find_spec("imageio_ffmpeg") is None:
        warn("pictures", f"{path.name} needs an extra: pip install 'gnssmet[mp4]'.")
        yield lambda _: None
        return
    import imageio.v2 as imageio

    options = ["-crf", "20", "-preset", "veryfast", "-movflags", "+faststart"]
    video = imageio.get_writer(
        path, fps=frames_per_second, quality=None, macro_block_size=2, output_params=options
    )
    with video:
        yield lambda picture: video.append_data(np.asarray(picture.convert("RGB")))

"""Animations written frame by frame, so that their length costs no memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import GifImagePlugin, Image

from gnssmet.core.notices import warn
from gnssmet.display.palette import COLOURS as UNCHANGED

AddFrame = Callable[[Image.Image], None]
KEEP_LAST_FRAME, TRAILER = 1, b";"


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
def write_mp4(path: Path, frames_per_second: float) -> Iterator[AddFrame]:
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

"""Pictures of 256 colours as PNG, GIF and MP4. Other threads run on while one is compressed."""

import struct
import tempfile
from collections.abc import Iterable
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from isal import isal_zlib
from PIL import Image

from gnssmet.core.compression import deflated
from gnssmet.core.notices import warn

UNCHANGED = 255
"""The last entry of a palette stays free, for the pixels that a GIF's frame leaves as they are."""

# Fields of the PNG (ISO/IEC 15948) and GIF89a specifications.
PNG_SIGNATURE, PNG_INDEXED = b"\x89PNG\r\n\x1a\n", 3
GIF_HAS_256_COLOURS, GIF_KEEP_LAST_FRAME, GIF_TRANSPARENT = 0xF7, 4, 1
GIF_LOOP = b"!\xff\x0bNETSCAPE2.0\x03\x01\x00\x00\x00"
GIF_HEADER_BYTES, GIF_DESCRIPTOR_BYTES = 13 + 3 * 256, 10


class Picture(NamedTuple):
    """An image whose pixels are entries of a palette."""

    pixels: np.ndarray
    """Bytes on (row, column), from the top."""
    palette: bytes
    """Red, green and blue of 256 entries."""


def encode_png(picture: Picture) -> bytes:
    """Pillow's encoder takes five times as long for about the same size, and holds the GIL."""
    height, width = picture.pixels.shape
    rows = np.zeros((height, 1 + width), np.uint8)  # each starts with its filter: none
    rows[:, 1:] = picture.pixels
    chunks = (
        b"IHDR" + struct.pack(">IIBB3x", width, height, 8, PNG_INDEXED),
        b"PLTE" + picture.palette,
        b"IDAT" + deflated(rows.ravel().data),
        b"IEND",
    )
    return PNG_SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk))
        for chunk in chunks
    )


def decode_png(content: bytes) -> Picture:
    """The inverse of `encode_png`."""
    with Image.open(BytesIO(content)) as image:
        return Picture(np.asarray(image), bytes(image.getpalette() or ()))


def gif_frame(picture: Picture, before: Picture | None) -> bytes:
    """What changed since the picture before, for `GifWriter.add`."""
    pixels, top, left = picture.pixels, 0, 0
    if before is not None:
        same = pixels == before.pixels
        (top, bottom), (left, right) = (_span_of(~same.all(axis)) for axis in (1, 0))
        box = np.s_[top:bottom, left:right]
        pixels = pixels[box] | same[box] * np.uint8(UNCHANGED)
    # Pillow releases the GIL only while it writes to a real file.
    with tempfile.TemporaryFile() as file:
        Image.fromarray(pixels).save(file, "gif", optimize=False, interlace=False)
        file.seek(GIF_HEADER_BYTES + GIF_DESCRIPTOR_BYTES)
        return struct.pack("<c4Hx", b",", left, top, *pixels.shape[::-1]) + file.read()[:-1]


def _span_of(changed: np.ndarray) -> tuple[int, int]:
    return int(changed.argmax()), len(changed) - int(changed[::-1].argmax())


class GifWriter:
    """Joins frames into a looping GIF. They do not hold its speed, so they serve at any."""

    def __init__(self, file: BinaryIO, first: Picture, frames_per_second: float):
        """All frames have the size and palette of the `first`, which is still to be added."""
        self._file = file
        delay_cs = min(round(100 / frames_per_second), 60_000)
        flags = GIF_KEEP_LAST_FRAME | GIF_TRANSPARENT
        self._control = b"!\xf9\x04" + struct.pack("<BHBx", flags, delay_cs, UNCHANGED)
        screen = struct.pack("<HHB2x", *first.pixels.shape[::-1], GIF_HAS_256_COLOURS)
        file.write(b"GIF89a" + screen + first.palette + GIF_LOOP)

    def add(self, frame: bytes) -> int:
        """Append a `gif_frame`, and return where it starts in the file."""
        self._file.writelines([self._control, frame])
        return self._file.tell() - len(frame)

    def finish(self) -> None:
        """Call this after the last frame."""
        self._file.write(b";")


def write_gif(path: Path, pictures: Iterable[Picture], frames_per_second: float) -> None:
    """Of one or more pictures that share a size and a palette."""
    rest = iter(pictures)
    last = next(rest)
    with path.open("wb") as file:
        gif = GifWriter(file, last, frames_per_second)
        gif.add(gif_frame(last, None))
        for picture in rest:
            gif.add(gif_frame(picture, last))
            last = picture
        gif.finish()


def write_mp4(path: Path, pngs: Iterable[Path], frames_per_second: float) -> None:
    """H.264, as browsers and slides play it. Without the extra, say so and write nothing."""
    if find_spec("imageio_ffmpeg") is None:
        warn("pictures", f"{path.name} needs an extra: pip install 'gnssmet[mp4]'.")
        return
    import imageio.v2 as imageio

    options = ["-crf", "20", "-preset", "veryfast", "-movflags", "+faststart"]
    with imageio.get_writer(
        path, fps=frames_per_second, quality=None, macro_block_size=2, output_params=options
    ) as video:
        for png in pngs:
            with Image.open(png) as image:
                video.append_data(np.asarray(image.convert("RGB")))

from io import BytesIO

import numpy as np
from PIL import Image, ImageSequence

from gnssmet.display.encoding import UNCHANGED, Picture, encode_png, write_gif
from tests.display.scenes import rgb

RANDOM = np.random.default_rng(1)
PALETTE = RANDOM.bytes(3 * 256)


def noise():
    return RANDOM.integers(UNCHANGED, size=(37, 51), dtype=np.uint8)


def test_pillow_reads_the_png_and_finds_its_checksums_right():
    picture = Picture(noise(), PALETTE)
    Image.open(BytesIO(png := encode_png(picture))).verify()
    np.testing.assert_array_equal(Image.open(BytesIO(png)).convert("RGB"), rgb(picture))


def test_a_png_s_bytes_do_not_depend_on_where_the_compressor_lies_in_memory():
    """About one address in 16,000 would show it. The memory that is taken stays untouched."""
    picture, taken, pngs = Picture(noise() % 4, PALETTE), [], set()
    for _ in range(33_000):
        taken.append(np.empty(2**16, np.uint8))
        pngs.add(encode_png(picture))
    assert len(pngs) == 1


def test_a_gif_shows_each_picture_whether_all_some_or_nothing_changes(tmp_path):
    first, corner = noise(), noise()
    patched = first.copy()
    patched[5:9, 40:] = corner[5:9, 40:]
    pictures = [Picture(pixels, PALETTE) for pixels in (first, patched, patched, noise())]
    write_gif(tmp_path / "a.gif", pictures, 6)
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.info["loop"], gif.info["duration"]) == (0, 170)
        for frame, picture in zip(ImageSequence.Iterator(gif), pictures, strict=True):
            np.testing.assert_array_equal(frame.convert("RGB"), rgb(picture))

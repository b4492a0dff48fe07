"""One table of colours for all pictures of a scale: small files, and a GIF that cannot flicker."""

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.scales import Scale

COLOURS = 255
"""The last of a GIF's 256 entries stays free to mean "unchanged"."""


class Palette:
    """The bands of a scale, the colours of the page, and the blends that smooth lines need."""

    def __init__(self, scale: Scale):
        ink, paper, alert, *ground = (
            np.array(to_rgb(colour))
            for colour in (style.INK, style.PAPER, style.ALERT, style.LAND, style.SEA)
        )
        page = [
            _blends(np.array([paper]), ink, np.linspace(0, 1, 16)),
            _blends(np.array([paper]), alert, np.linspace(0.2, 1, 5)),
            _blends(np.array(ground), ink, np.linspace(0, 0.6, 7)),
        ]
        room = COLOURS - len(scale.bands) - sum(map(len, page))
        some = scale.bands[np.linspace(0, len(scale.bands) - 1, room // 7).round().astype(int)]
        lines = [
            _blends(some, ink, np.array([0.12, 0.28, 0.48, 0.72])),
            _blends(some, paper, np.array([0.22, 0.48, 0.75])),
        ]
        self._colours = np.round(255 * np.vstack([scale.bands, *page, *lines])).astype(np.uint8)
        # Pillow matches by the upper six bits. Without the others, each entry finds itself.
        self._matcher = Image.new("P", (1, 1))
        self._matcher.putpalette((self._colours & 0xFC).tobytes())

    def apply(self, picture: Image.Image) -> Image.Image:
        """An RGB picture in the nearest colours of the table."""
        indexed = picture.quantize(palette=self._matcher, dither=Image.Dither.NONE)
        indexed.putpalette(self._colours.tobytes().ljust(3 * 256, b"\0"))
        return indexed


def _blends(colours: FloatArray, towards: FloatArray, shares: FloatArray) -> FloatArray:
    return (colours + shares[:, None, None] * (towards - colours)).reshape(-1, 3)

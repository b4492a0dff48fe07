"""Many pictures on one page, of which matplotlib draws only the few pixels that need it.

From the bottom, a picture is the page, a field in the bands of a scale, marks such as isolines, a
fixed overlay such as coasts and relief, and marks such as labels. Where there is no mark, a pixel
follows from its band and the overlay's colour, and is looked up in a table.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.display.encoding import Picture
from gnssmet.display.style import Palette, Scale

NO_BAND = 255
"""Where the page shows instead of the field."""


class Marks(NamedTuple):
    """The pixels that artists drew on, counted row by row. Here a colour is RGBA in one uint32."""

    at: IntArray
    below: np.ndarray
    above: np.ndarray
    """The colours on either side of the overlay."""


class Raster:
    """A figure as it stands now, with room for a field in a window of its pixels."""

    def __init__(
        self, figure: Figure, overlay: list[Artist], scale: Scale, window: tuple[slice, slice]
    ):
        self._palette, self._window = Palette(scale), window
        for artist in overlay:
            artist.set_visible(False)
        canvas: Any = figure.canvas
        canvas.draw()
        page = canvas.get_renderer()
        self._page = _colours_of(page).copy()
        self._layers = [RendererAgg(page.width, page.height, page.dpi) for _ in ("below", "above")]
        for layer in self._layers:
            _colours_of(layer).fill(0)
        for artist in overlay:
            artist.set_visible(True)
        drawn, self._overlay = self.draw([], overlay), np.zeros_like(self._page)
        self._overlay.put(drawn.at, drawn.above)
        self._blank = self._palette.entries(self._page)
        self._blank.put(
            drawn.at, self._palette.entries(_blend(self._page.take(drawn.at), drawn.above))
        )
        opaque = np.column_stack([scale.bands, np.ones(len(scale.bands))])
        self._bands = np.round(255 * opaque).astype(np.uint8).view(np.uint32)[:, 0]
        tints = np.unique(np.append(drawn.above, np.uint32(0)))
        self._table = self._palette.entries(_blend(*np.meshgrid(self._bands, tints)))
        self._table_rows = len(self._bands) * np.searchsorted(tints, self._overlay[window])

    def draw(self, below: Iterable[Artist], above: Iterable[Artist]) -> Marks:
        """Have matplotlib draw these artists, on either side of the overlay."""
        for layer, artists in zip(self._layers, (below, above), strict=True):
            for artist in artists:
                artist.draw(layer)
        lower, upper = (_colours_of(layer).ravel() for layer in self._layers)
        at = np.flatnonzero(np.logical_or(lower, upper))
        marks = Marks(at, lower[at], upper[at])
        lower[at] = upper[at] = 0
        return marks

    def compose(self, bands: np.ndarray, *all_marks: Marks) -> Picture:
        """The picture with these bands in the window. Any thread may call this at any time."""
        pixels, field = self._blank.copy(), np.full_like(self._blank, NO_BAND)
        field[self._window] = bands
        entries = self._table.take(self._table_rows + bands, mode="clip")
        np.copyto(pixels[self._window], entries, where=bands != NO_BAND)
        for at, below, above in all_marks:
            band = field.take(at)
            colours = self._bands.take(band, mode="clip")
            colours = np.where(band == NO_BAND, self._page.take(at), colours)
            colours = _blend(colours, below, self._overlay.take(at), above)
            pixels.ravel()[at] = self._palette.entries(colours)
        return Picture(pixels, self._palette.colours)


def pixel_centres(
    figure: Figure, corners_px: FloatArray
) -> tuple[tuple[slice, slice], FloatArray, FloatArray]:
    """The window around some points, and the x and y of its columns' and rows' middles."""
    left, bottom = np.floor(corners_px.min(axis=0)).astype(int)
    right, top = np.ceil(corners_px.max(axis=0)).astype(int)
    height = int(figure.bbox.height)
    window = np.s_[height - top : height - bottom, left:right]
    return window, np.arange(left, right) + 0.5, np.arange(top, bottom, -1) - 0.5


def _colours_of(renderer: RendererAgg) -> np.ndarray:
    """Its own memory."""
    return np.asarray(renderer.buffer_rgba()).view(np.uint32)[..., 0]


def _blend(ground: np.ndarray, *layers: np.ndarray) -> np.ndarray:
    if not ground.size:
        return ground
    image, *others = (
        Image.fromarray(colours.view(np.uint8).reshape(1, -1, 4)) for colours in (ground, *layers)
    )
    for other in others:
        image = Image.alpha_composite(image, other)
    return np.asarray(image).view(np.uint32).reshape(ground.shape)

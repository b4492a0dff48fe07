"""Each frame of a run as a PNG and as a frame of the GIF; a few are in memory at a time."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from gnssmet.core.cache_key import cache_key
from gnssmet.core.notices import track
from gnssmet.core.threads import map_behind
from gnssmet.display.atlas import Atlas, Scene
from gnssmet.display.encoding import Picture, decode_png, encode_png, gif_frame
from gnssmet.display.figures import Painter
from gnssmet.display.lettering import font_families
from gnssmet.display.raster import Marks
from gnssmet.display.sheet import Caption
from gnssmet.display.style import Scale

Recall = Callable[[str, str], bytes | None]
"""The content of an earlier `Encoded` with this name and key."""


class Encoded(NamedTuple):
    """A PNG, or a frame of the GIF."""

    name: str
    key: str
    """Of all that it was drawn from."""
    content: bytes


def names_of(start: np.datetime64) -> tuple[str, str]:
    """Of a frame's PNG, and of its part of the GIF."""
    png = f"maps/ipw_{np.datetime_as_string(start, 'm').replace(':', '')}.png"
    return png, f"ipw.gif#{png}"


class Film:
    """The pictures of a run's frames. Their page is drawn once, and only if one needs it."""

    def __init__(self, atlas: Atlas, scale: Scale, caption: Caption):
        self._new_painter, ground = partial(Painter, atlas, scale, caption), atlas.ground
        fonts = font_families([caption.name, caption.note, *ground.sites_m.index])
        places = ground.plane.crs.to_wkt(), ground.sites_m.round().to_csv(), ground.edge_m.tolist()
        grid = map(_bytes, (ground.x_m, ground.y_m, ground.terrain_m))
        self._key = cache_key(repr((scale, caption, fonts, places)), *grid)

    @cached_property
    def _painter(self) -> Painter:
        return self._new_painter()

    def draw(
        self, atlas: Atlas, frames: range, recall: Recall
    ) -> Iterator[tuple[Encoded, Encoded]]:
        """This thread draws the marks, while another paints and compresses the frame before.

        The first frame is whole in the GIF, so that none depends on those of another call.
        """
        key_before = ""
        picture_before: Callable[[], Picture] | None = None

        def mark(index: int) -> tuple[int, str, Scene, bytes | list[Marks]]:
            scene, (name, _) = atlas.scene(index), names_of(atlas.bounds[index, 0])
            arrays = scene.ipw_mm, scene.share, scene.stations.ipw_mm, scene.stations.rejected
            key = cache_key(self._key, scene.time, scene.stations.caution, *map(_bytes, arrays))
            return index, key, scene, recall(name, key) or self._painter.mark(scene)

        def encode(frame: tuple[int, str, Scene, bytes | list[Marks]]) -> tuple[Encoded, Encoded]:
            nonlocal key_before, picture_before
            index, key, scene, given = frame
            if isinstance(given, bytes):
                png, picture = given, cache(partial(decode_png, given))
            else:
                picture = cache(partial(self._painter.paint, scene, given))
                png = encode_png(picture())
            (name, step_name), step_key = names_of(atlas.bounds[index, 0]), key_before + key
            if not (step := recall(step_name, step_key)):
                step = gif_frame(picture(), picture_before() if picture_before else None)
            key_before, picture_before = key, picture
            return Encoded(name, key, png), Encoded(step_name, step_key, step)

        return map_behind(encode, map(mark, track("Drawing", frames, len(frames))))


def _bytes(values: np.ndarray | None) -> bytes:
    return b"" if values is None else values.tobytes()

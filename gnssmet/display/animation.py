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
from gnssmet.display.isolines import Isolines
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


class _Frame(NamedTuple):
    """It has either an earlier PNG or isolines."""

    names: tuple[str, str]
    key: str
    scene: Scene
    png: bytes | None
    isolines: Isolines | None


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
        """Three threads work on successive frames: one reads, this one marks, and one encodes.

        The first frame is whole in the GIF, so that none depends on those of another call.
        """
        key_before = ""
        picture_before: Callable[[], Picture] | None = None

        def read(index: int) -> _Frame:
            scene, names = atlas.scene(index), names_of(atlas.bounds[index, 0])
            arrays = scene.ipw_mm, scene.share, scene.stations.ipw_mm, scene.stations.rejected
            key = cache_key(self._key, scene.time, scene.stations.caution, *map(_bytes, arrays))
            png = recall(names[0], key)
            return _Frame(names, key, scene, png, None if png else self._painter.trace(scene))

        def mark(frame: _Frame) -> tuple[_Frame, list[Marks]]:
            return frame, self._painter.mark(frame.scene, frame.isolines) if frame.isolines else []

        def encode(marked: tuple[_Frame, list[Marks]]) -> tuple[Encoded, Encoded]:
            nonlocal key_before, picture_before
            ((name, step_name), key, scene, png, _), marks = marked
            if png:
                picture = cache(partial(decode_png, png))
            else:
                picture = cache(partial(self._painter.paint, scene, marks))
                png = encode_png(picture())
            if not (step := recall(step_name, step_key := key_before + key)):
                step = gif_frame(picture(), picture_before() if picture_before else None)
            key_before, picture_before = key, picture
            return Encoded(name, key, png), Encoded(step_name, step_key, step)

        ready = track("Drawing", map_behind(read, frames), len(frames))
        return map_behind(encode, map(mark, ready))


def _bytes(values: np.ndarray | None) -> bytes:
    return b"" if values is None else values.tobytes()

"""Names in any script, and labels that keep clear of each other. Lengths are in points."""

import re
import warnings
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Transform

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.notices import listed, warn
from gnssmet.display import style

# In the order that cartographers prefer: right before left, above before below.
SIDES = np.array([(1, 1), (1, 0), (1, -1), (-1, 1), (-1, 0), (-1, -1), (0, 1), (0, -1)])

Weight = Literal["normal", "bold"]


def font_families(texts: Iterable[str]) -> list[str]:
    """Matplotlib's own font, followed by installed ones that have the letters which it lacks."""
    found = [_fallback(letter) for letter in sorted(set("".join(texts)))]
    return list(dict.fromkeys(["sans-serif", *filter(None, found)]))


def warn_of_missing_letters(names: Iterable[str]) -> None:
    """Name those that no installed font can show."""
    if lost := [name for name in names if None in map(_fallback, name)]:
        warn(
            "pictures",
            f"No installed font has all letters of {listed(lost)}, so pictures show boxes for "
            "them. Install one for that script, such as Noto Sans, and delete matplotlib's "
            "fontlist file; or use Latin letters. The report has the browser's fonts.",
        )


@cache
def _fallback(letter: str) -> str | None:
    """The family of a font that has the letter; empty if none is needed, None if there is none."""
    if letter.isascii() or letter.isspace():
        return ""
    if ord(letter) in _letters_of(findfont(FontProperties(family=["sans-serif"]))):
        return ""
    fonts = sorted(fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name))
    for font in fonts:
        # Last Resort draws a box for every letter.
        plain = font.style == "normal" and not font.name.startswith("Last Resort")
        if plain and ord(letter) in _letters_of(font.fname):
            return font.name
    return None


@cache
def _letters_of(file: str) -> frozenset[int]:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@lru_cache(4096)
def text_path(text: str, size_pt: float, weight: Weight = "normal") -> Path:
    """The outline of a text about its middle. Many of these draw far faster than texts."""
    vertices, codes = outline(text, size_pt, weight)
    if not len(vertices):  # letters that have no shape
        return Path(np.zeros((1, 2)))
    middle = (vertices[:, 0].min() + vertices[:, 0].max()) / 2, 0.365 * size_pt
    return Path(vertices - middle, codes)


class Outline(NamedTuple):
    """Letters on a baseline that starts at the origin."""

    vertices: FloatArray
    codes: np.ndarray


def outline(text: str, size_pt: float, weight: Weight = "normal") -> Outline:
    """Numbers and times are many, so they are put together from letters that are shaped once."""
    if not re.fullmatch(r"[-−–0-9.: ]+(UTC)?", text):
        return _shape(text, size_pt, weight)
    start_pt, vertices, codes = 0.0, [], []
    for part in re.findall("UTC|.", text):
        # How far the part moves a bar that follows it is how far it advances.
        both, bar = _shape(f"{part}|", size_pt, weight), _shape("|", size_pt, weight)
        end = -len(bar.codes)
        vertices.append(np.add(both.vertices[:end], (start_pt, 0)))
        codes.append(both.codes[:end])
        start_pt += both.vertices[end, 0] - bar.vertices[0, 0]
    return Outline(np.concatenate(vertices), np.concatenate(codes))


@lru_cache(256)
def _shape(text: str, size_pt: float, weight: Weight) -> Outline:
    font = FontProperties(family=font_families([text]), weight=weight)
    with warnings.catch_warnings(action="ignore"):  # warn_of_missing_letters says it once
        points, kinds = text_to_path.get_text_path(font, text)
    vertices = np.reshape(points, (-1, 2)) * (size_pt / text_to_path.FONT_SCALE)
    codes = np.array(kinds, Path.code_type)
    vertices[codes == Path.CLOSEPOLY] = vertices[codes == Path.MOVETO]
    return Outline(vertices, codes)


@lru_cache(4096)
def _patch_behind(text: Path) -> Path:
    """A rounded rectangle a little larger than a `text_path`."""
    low, high = np.min(text.vertices, axis=0), np.max(text.vertices, axis=0)
    (left, bottom), (width, height) = low, high - low
    return BoxStyle.Round(pad=0.7)(left, bottom, width, height, 1)


def draw_labels(
    axes: Axes,
    texts: Sequence[Path],
    at_m: FloatArray,
    under: FloatArray,
    angles_deg: Sequence[float] = (),
) -> Artist:
    """Light on dark and dark on light, over patches that keep lines out of the letters.

    `under` is the map's red, green and blue at each label.
    """
    dark = style.lightness(under) < style.WHITE_TEXT_BELOW
    inks = np.where(dark[:, None], to_rgb(style.PAPER), to_rgb(style.INK))
    colours = np.column_stack([np.vstack([under, inks]), np.repeat([0.75, 1], len(texts))])
    shapes = [*map(_patch_behind, texts), *texts]
    if angles_deg:
        cos, sin = np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))
        turns = 2 * list(np.array([[cos, -sin], [sin, cos]]).T)
        shapes = [Path(s.vertices @ turn, s.codes) for s, turn in zip(shapes, turns, strict=True)]
    return draw_shapes(axes, shapes, np.vstack([at_m, at_m]), colours)


def draw_shapes(
    axes: Axes, shapes: Sequence[Path], at_m: FloatArray, colours: FloatArray
) -> Artist:
    """Filled outlines in points, each about its place. One artist costs as much as many shapes."""
    drawn = PathCollection(
        shapes,
        offsets=at_m,
        offset_transform=axes.transData,
        facecolors=colours,
        edgecolors="none",
        linewidths=0,
        zorder=style.STATIONS,
    )
    drawn.set_transform(points_to_pixels(axes))
    drawn.set_snap(False)
    return axes.add_artist(drawn)


def points_to_pixels(axes: Axes) -> Transform:
    """At whatever resolution the figure is drawn."""
    return Affine2D().scale(1 / 72) + axes.figure.dpi_scale_trans


def in_points(axes: Axes, xy_m: FloatArray) -> FloatArray:
    """Positions on the figure in typographic points, which do not depend on its resolution."""
    return np.asarray(axes.transData.transform(xy_m) * 72 / axes.figure.dpi)


def in_metres(axes: Axes, xy_pt: FloatArray) -> FloatArray:
    """The inverse of `in_points`."""
    return np.asarray(axes.transData.inverted().transform(xy_pt * axes.figure.dpi / 72))


def frame_of(axes: Axes) -> FloatArray:
    """Left, bottom, right and top of the axes."""
    return np.asarray(np.array(axes.bbox.extents) * (72 / axes.figure.dpi))


def boxes_around(centres: FloatArray, sizes: FloatArray | float) -> FloatArray:
    """Rectangles as left, bottom, right and top along the last axis."""
    return np.concatenate([centres - sizes / 2, centres + sizes / 2], axis=-1)


def are_free(boxes: FloatArray, taken: FloatArray, frame: FloatArray) -> BoolArray:
    """Whether each box lies wholly in the frame, and meets none that is taken."""
    left, bottom, right, top = boxes.T[..., None]
    meets = (left < taken[:, 2]) & (bottom < taken[:, 3])
    meets &= (right > taken[:, 0]) & (top > taken[:, 1])
    enclosed = (boxes[:, :2] >= frame[:2]) & (boxes[:, 2:] <= frame[2:])
    return np.asarray(enclosed.all(axis=-1) & ~meets.any(axis=-1))

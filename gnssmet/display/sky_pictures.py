"""A sky plot for each station."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from PIL import Image

from gnssmet.core.notices import track
from gnssmet.display import style
from gnssmet.display.palette import Palette
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.sky import CELLS, Skies

NOTE = "Means in cells of 3°, by azimuth and elevation. One scale for all stations; white: no path."


def draw_skies(skies: Skies, caption: Caption, time: str, folder: Path) -> None:
    """Write sky/sky_<station>.png for the stations that have residuals."""
    if not skies.stations:
        return
    scale = skies.scale()
    sheet = Sheet.blank(replace(caption, note=NOTE), "", 1.0, skies.titles)
    sheet.time.set_text(time)
    sheet.subject.set(color=style.INK, weight="bold", size=11)
    images = [_draw_dome(axes) for axes in sheet.panels]
    sheet.add_colour_bar(sheet.panels[-1], scale, "Slant delay (mm)", extend="both")
    canvas: Any = sheet.figure.canvas
    canvas.draw()
    ground, palette = canvas.copy_from_bbox(sheet.figure.bbox), Palette(scale)
    (folder / "sky").mkdir(exist_ok=True)
    for station in track("Sky plots", skies.stations, len(skies.stations)):
        canvas.restore_region(ground)
        sheet.subject.set_text(station)
        sheet.figure.draw_artist(sheet.subject)
        for axes, image, means_mm in zip(
            sheet.panels, images, skies.means_mm(station), strict=False
        ):
            image.set_data(scale.mappable.to_rgba(means_mm, bytes=True))
            for artist in (image, *axes.lines, *axes.texts):
                axes.draw_artist(artist)
        picture = palette.apply(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        picture.save(folder / "sky" / f"sky_{quote(station, safe='')}.png", compress_level=3)


def _draw_dome(axes: Axes) -> AxesImage:
    """Rings and compass points, which like the returned image are left to be drawn later."""
    blank = np.zeros((CELLS, CELLS, 4), np.uint8)
    image = axes.imshow(blank, extent=(-1, 1, -1, 1), interpolation="nearest")
    turn = np.linspace(0, 2 * np.pi, 181)
    line: dict[str, Any] = {"color": style.FAINT_INK, "linewidth": 0.4, "animated": True}
    text: dict[str, Any] = {"ha": "center", "va": "center", "animated": True}
    for elevation_deg in (0, 30, 60):
        radius = 1 - elevation_deg / 90
        axes.plot(radius * np.sin(turn), radius * np.cos(turn), **line)
        if elevation_deg:
            axes.text(
                0.07, radius + 0.04, f"{elevation_deg}°", size=7, color=style.FAINT_INK, **text
            )
    for name, east, north in (("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0)):
        axes.plot([0, east], [0, north], **line)
        axes.text(1.06 * east, 1.06 * north, name, size=9, color=style.INK, **text)
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    axes.set_axis_off()
    return image

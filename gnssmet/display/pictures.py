"""The map of each frame as a picture, and the animation."""

from pathlib import Path

import cmocean
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from PIL import Image

from gnssmet.core.notices import track
from gnssmet.display.coasts import LAND, outlines_m
from gnssmet.display.settings import PictureSettings
from gnssmet.geodesy.time import label
from gnssmet.maps.region import Region


def draw_frames(
    maps: xr.Dataset, region: Region, title: str, folder: Path, settings: PictureSettings
) -> None:
    """Write maps/*.png and ipw.gif."""
    pad_m = 0.1 * max(np.ptp(region.x_m), np.ptp(region.y_m))
    corners_m = np.array(
        [region.outline_m.min(axis=0) - pad_m, region.outline_m.max(axis=0) + pad_m]
    )
    figure = Figure((8, 7), dpi=110)
    canvas, axes = FigureCanvasAgg(figure), figure.add_subplot(aspect="equal", facecolor="#e4edf3")
    land = [xy for level, xy in outlines_m("gshhs", region.plane, corners_m) if level == LAND]
    axes.add_collection(PolyCollection(land, facecolors="#f6f4ef", zorder=0))
    borders = [xy for _, xy in outlines_m("countries", region.plane, corners_m)]
    axes.add_collection(LineCollection(land + borders, colors="0.35", linewidths=0.6, zorder=3))
    limits = float(maps["ipw"].min()), float(maps["ipw"].max())
    extent = region.x_m[0], region.x_m[-1], region.y_m[0], region.y_m[-1]
    image = axes.imshow(maps["ipw"][0], cmocean.cm.rain, origin="lower", extent=extent, clim=limits)
    figure.colorbar(image, label="Precipitable water (mm)")
    for name, station in region.stations.iterrows():
        axes.annotate(str(name), (station["x_m"], station["y_m"]))
    axes.set(xlim=corners_m[:, 0], ylim=corners_m[:, 1])
    (folder / "maps").mkdir(exist_ok=True)
    pictures = []
    for index in track("Drawing", range(maps.sizes["time"]), maps.sizes["time"]):
        start = maps["time_bounds"].to_numpy()[index, 0]
        image.set_data(maps["ipw"][index])
        axes.set_title(f"{title}, {label(start)}")
        canvas.draw()
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        pictures[-1].save(
            folder / "maps" / f"ipw_{label(start).replace(':', '').replace(' ', 'T')}.png"
        )
    pictures[0].save(
        folder / "ipw.gif",
        save_all=True,
        append_images=pictures[1:],
        loop=0,
        duration=1000 / settings.frames_per_second,
    )

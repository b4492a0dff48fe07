"""The 3-D field: its layers, a vertical section, profiles beside sondes, and an animation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pyproj import Geod

from gnssmet.core.arrays import FloatArray
from gnssmet.core.interpolation import bilinear_corners
from gnssmet.core.notices import track
from gnssmet.display import style
from gnssmet.display.basemap import View, degrees_label
from gnssmet.display.encoding import Picture, write_gif
from gnssmet.display.panel import draw_basemap
from gnssmet.display.settings import PictureSettings
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.style import Palette, Scale, halo, label_axes, unattended
from gnssmet.formats.vapour_file import ANIMATION, LAYERS, PROFILES, SECTION, VAPOUR
from gnssmet.geodesy.time import format_time
from gnssmet.maps.plane import Plane
from gnssmet.maps.surface import TERRAIN_CREDIT
from gnssmet.tomography.domain import Domain
from gnssmet.tomography.settings import TomographySettings
from gnssmet.tomography.validation import Comparison
from gnssmet.tomography.voxels import unwrapped_deg

LAYER_RISES_M = (500.0, 1600.0, 3200.0)
"""The layers that are shown lie this far above the usual ground."""
SECTION_TOP_M, SECTION_SAMPLES = 7000.0, 160
MAX_FRAMES, MAX_PROFILES = 48, 6
DENSITY, FIELD_COLOUR = "vapour density, g/m³", "#20708e"


@dataclass(frozen=True)
class _Scene:
    """What all pictures of a field share."""

    field: xr.Dataset
    domain: Domain
    caption: Caption
    line_deg: tuple[float, ...]

    @cached_property
    def plane(self) -> Plane:
        return Plane.for_network("local", *(each.ravel() for each in self.domain.columns_deg))

    @cached_property
    def corners_m(self) -> FloatArray:
        voxels = self.domain.voxels
        return self.plane.project(*np.meshgrid(voxels.lat_deg, voxels.lon_deg, indexing="ij"))

    @cached_property
    def view(self) -> View:
        return View.around(self.plane, self.corners_m, 0.0)

    @cached_property
    def layers(self) -> list[int]:
        usual_m, filled = np.median(self.domain.ground_m), ~self.domain.underground.all(axis=(1, 2))
        height_m = np.where(filled, self.domain.axes[0], np.inf)
        return sorted({int(np.abs(height_m - usual_m - rise).argmin()) for rise in LAYER_RISES_M})

    @cached_property
    def line(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Latitude, longitude and kilometres along the section's geodesic."""
        lat_a, lon_a, lat_b, lon_b = self.line_deg
        geod = Geod(ellps="WGS84")
        places = geod.npts(lon_a, lat_a, lon_b, lat_b, SECTION_SAMPLES, False, 0, 0)
        lon_deg, lat_deg = np.array(places).T
        length_km = geod.inv(lon_a, lat_a, lon_b, lat_b)[2] / 1000
        lon_deg = unwrapped_deg(lon_deg, float(self.domain.axes[2].mean()))
        return lat_deg, lon_deg, np.linspace(0, length_km, SECTION_SAMPLES)

    def values(self, name: str, epoch: int) -> FloatArray:
        return np.asarray(self.field[name].variable[epoch].to_numpy())

    def time(self, epoch: int) -> str:
        return f"{format_time(self.field['time'].to_numpy()[epoch])} UTC"

    def layer_title(self, layer: int) -> str:
        bottom_km, top_km = self.domain.voxels.height_m[layer : layer + 2] / 1000
        return f"{bottom_km:.1f} to {top_km:.1f} km"

    def along_line(self, name: str, epoch: int) -> FloatArray:
        """On (layer, sample). The lowest voxel of a column reaches down to the drawn ground."""
        values, (lat_deg, lon_deg, _) = self.values(name, epoch), self.line
        row, column = (
            np.interp(along, axis, np.arange(len(axis)))
            for along, axis in zip((lat_deg, lon_deg), self.domain.axes[1:], strict=True)
        )
        rows, columns, weights = bilinear_corners(row, column, values.shape[1:])
        # Only voxels of one layer are mixed, or every slope would seem to dry the air beside it.
        corners = values[:, rows, columns]
        known = (weights * np.isfinite(corners)).sum(axis=1)
        section = np.nansum(weights * corners, axis=1) / np.where(known > 0, known, np.nan)
        for layer in range(len(section) - 2, -1, -1):
            section[layer] = np.where(np.isnan(section[layer]), section[layer + 1], section[layer])
        return np.where(self.domain.voxels.encloses(lat_deg, lon_deg), section, np.nan)


@unattended()
def draw_field(
    folder: Path,
    domain: Domain,
    profiles: Sequence[Comparison],
    caption: Caption,
    settings: TomographySettings,
    pictures: PictureSettings,
) -> None:
    """Write the pictures of the folder's vapour.nc into it."""
    (folder / LAYERS).parent.mkdir(exist_ok=True)
    middle_deg = float(domain.voxels.lat_deg.mean())
    west_deg, east_deg = domain.voxels.lon_deg[[0, -1]] + [1e-3, -1e-3]
    west_to_east = middle_deg, west_deg, middle_deg, east_deg
    with xr.open_dataset(folder / VAPOUR, cache=False) as field:
        scene = _Scene(field, domain, caption, settings.section_deg or west_to_east)
        time = field["time"].to_numpy()
        epoch = int(np.abs(time - np.datetime64(settings.picture_time or time[-1])).argmin())
        _layers_figure(scene, epoch).savefig(folder / LAYERS)
        _section_figure(scene, epoch).savefig(folder / SECTION)
        _profiles_figure(scene, epoch, profiles).savefig(folder / PROFILES)
        _animate(scene, folder / ANIMATION, pictures.frames_per_second)


def _layers_figure(scene: _Scene, epoch: int) -> Figure:
    note = "Ellipsoidal heights; blank under the ground. Dots are stations, A to B is the section."
    density, sigma = (scene.values(n, epoch)[scene.layers] for n in ("density", "density_sigma"))
    usual_sigma = np.nanmedian(sigma, axis=(1, 2))
    titles = tuple(
        f"{scene.layer_title(layer)}, sigma about {each:.2g} g/m³"
        for layer, each in zip(scene.layers, usual_sigma, strict=True)
    )
    caption = replace(scene.caption, note=note)
    sheet = Sheet.blank(caption, "Water vapour in layers", scene.view.aspect, titles)
    sheet.time.set_text(scene.time(epoch))
    for axes, values, each in zip(sheet.panels, density, usual_sigma, strict=True):
        scale = _layer_scale(values, each)
        _draw_layer(axes, scene, values, scale)
        sheet.add_colour_bar(axes, scale, DENSITY)
    return sheet.figure


def _section_figure(scene: _Scene, epoch: int) -> Figure:
    lat_a, lon_a, lat_b, lon_b = (round(value, 2) for value in scene.line_deg)
    start, end = (
        f"{degrees_label(lat, 'NS')} {degrees_label(round((lon + 180) % 360 - 180, 2), 'EW')}"
        for lat, lon in ((lat_a, lon_a), (lat_b, lon_b))
    )
    panels = {
        "Field": ("density", DENSITY, "water"),
        "Its sigma": ("density_sigma", "g/m³", "size"),
        "Variance that the observations removed": (
            "variance_reduction",
            "share of the prior's",
            "water",
        ),
    }
    subject = f"Section from A, {start}, to B, {end}"
    sheet = Sheet.blank(replace(scene.caption, note=TERRAIN_CREDIT), subject, 1.2, tuple(panels))
    sheet.time.set_text(scene.time(epoch))
    for axes, (name, label, colours) in zip(sheet.panels, panels.values(), strict=True):
        values = scene.along_line(name, epoch)
        scale = _scale(np.r_[0, values.ravel(), name == "variance_reduction"], colours)
        _draw_section(axes, scene, values, scale)
        sheet.add_colour_bar(axes, scale, label)
    return sheet.figure


def _profiles_figure(scene: _Scene, epoch: int, profiles: Sequence[Comparison]) -> Figure:
    """Beside each site's sonde; without any, above the middle of the grid."""
    profiles = profiles[:MAX_PROFILES]
    titles = tuple(f"{each.ascent.site}, {format_time(each.ascent.time)}" for each in profiles)
    subject = "Profiles, each made without its own site's sondes" if titles else "Profile"
    caption, titles = replace(scene.caption, note=""), titles or ("Middle of the grid",)
    sheet = Sheet.blank(caption, subject, 0.75, titles)
    for axes, each in zip(sheet.panels, profiles, strict=False):
        _draw_profile(axes, each.altitude_m, each.wet_ppm, each.sigma_ppm, each.background_ppm)
        sonde, flown = each.ascent, each.ascent.height_m <= each.ascent.top_m
        altitude_km = (sonde.height_m[flown] - sonde.geoid_m) / 1000
        axes.plot(sonde.wet_ppm[flown], altitude_km, color=style.INK, linewidth=1, label="sonde")
    if not profiles:
        sheet.time.set_text(scene.time(epoch))
        row, column = np.array(scene.domain.geoid_m.shape) // 2
        names = (f"wet_refractivity{part}" for part in ("", "_sigma", "_background"))
        altitude_m = scene.domain.axes[0] - scene.domain.geoid_m[row, column]
        wet_ppm, sigma_ppm, usual_ppm = (scene.values(n, epoch)[:, row, column] for n in names)
        _draw_profile(sheet.panels[0], altitude_m, wet_ppm, sigma_ppm, usual_ppm)
    for axes in sheet.panels:
        axes.set(xlim=(0, None), ylim=(0, SECTION_TOP_M / 1000))
    sheet.panels[0].legend(frameon=False, fontsize=8.5)
    return sheet.figure


def _animate(scene: _Scene, path: Path, frames_per_second: float) -> None:
    """A layer beside the section. A long run shows every second or later epoch."""
    count, layer = scene.field.sizes["time"], scene.layers[len(scene.layers) // 2]
    frames = []
    for epoch in range(0, count, -(-count // MAX_FRAMES)):
        values = scene.values("density", epoch)[layer], scene.along_line("density", epoch)
        frames.append((scene.time(epoch), values))
    layers, sections = map(np.array, zip(*(both for _, both in frames), strict=True))
    sigma = np.nanmedian(scene.values("density_sigma", count // 2)[layer])
    scales = _layer_scale(layers, sigma), _scale(np.r_[0, sections.ravel()])
    titles = scene.layer_title(layer), "Section from A to B"
    caption = replace(scene.caption, note=TERRAIN_CREDIT)
    sheet = Sheet.blank(caption, "Water vapour", scene.view.aspect, titles)
    meshes = [
        draw(axes, scene, values, scale)
        for draw, axes, values, scale in zip(
            (_draw_layer, _draw_section), sheet.panels, frames[0][1], scales, strict=True
        )
    ]
    for axes, scale in zip(sheet.panels, scales, strict=True):
        sheet.add_colour_bar(axes, scale, DENSITY)
    canvas, palette = (
        FigureCanvasAgg(sheet.figure),
        Palette(max(scales, key=lambda each: len(each.bands))),
    )
    # Only the fields, and what lies over them, are drawn again for each frame.
    moving: list[Artist] = [sheet.time]
    for axes in sheet.panels:
        parts = *axes.collections, *axes.lines, *axes.patches, *axes.texts
        moving += sorted((p for p in parts if p.zorder >= style.FIELD), key=lambda p: p.zorder)
    for part in moving:
        part.set_animated(True)
    canvas.draw()
    page = canvas.copy_from_bbox(sheet.figure.bbox)

    def pictures() -> Iterator[Picture]:
        for time, both in track("Drawing", frames, len(frames)):
            sheet.time.set_text(time)
            for mesh, shown in zip(meshes, both, strict=True):
                mesh.set_array(shown)
            canvas.restore_region(page)
            for part in moving:
                sheet.figure.draw_artist(part)
            rgba = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
            yield Picture(palette.entries(rgba), palette.colours)

    write_gif(path, pictures(), frames_per_second)


def _draw_layer(axes: Axes, scene: _Scene, values: FloatArray, scale: Scale) -> Any:
    mesh = _mesh(axes, scene.corners_m[..., 0], scene.corners_m[..., 1], values, scale)
    stations_m = scene.plane.project(*scene.domain.stations[["lat_deg", "lon_deg"]].to_numpy().T)
    marks: dict[str, Any] = {"color": style.INK, "zorder": style.STATIONS}
    axes.plot(
        *stations_m.T, "o", markersize=3, markeredgecolor=style.PAPER, markeredgewidth=0.5, **marks
    )
    line_m = scene.plane.project(*scene.line[:2])
    axes.plot(*line_m.T, "--", linewidth=0.8, **marks)
    for name, (x_m, y_m) in ("A", line_m[3]), ("B", line_m[-4]):
        axes.text(
            x_m,
            y_m,
            name,
            size=9,
            ha="center",
            va="bottom",
            path_effects=halo(),
            clip_on=True,
            **marks,
        )
    draw_basemap(axes, scene.view)
    return mesh


def _draw_section(axes: Axes, scene: _Scene, values: FloatArray, scale: Scale) -> Any:
    (lat_deg, lon_deg, along_km), domain = scene.line, scene.domain
    faces_km = domain.voxels.height_m / 1000
    mesh = _mesh(axes, np.linspace(0, along_km[-1], len(along_km) + 1), faces_km, values, scale)
    ground_km = (domain.ground(lat_deg, lon_deg) + domain.geoid_m.mean()) / 1000
    axes.fill_between(
        along_km, -1, ground_km, color=style.FAINT_INK, linewidth=0, zorder=style.LINES
    )
    top_km = min(faces_km[-1], max(faces_km[0], np.median(ground_km)) + SECTION_TOP_M / 1000)
    axes.set(xlim=(0, along_km[-1]), ylim=(faces_km[0], top_km))
    label_axes(axes, "km from A", "km above the ellipsoid")
    return mesh


def _draw_profile(
    axes: Axes,
    altitude_m: FloatArray,
    wet_ppm: FloatArray,
    sigma_ppm: FloatArray,
    background_ppm: FloatArray,
) -> None:
    altitude_km, band = altitude_m / 1000, (wet_ppm - 1.96 * sigma_ppm, wet_ppm + 1.96 * sigma_ppm)
    axes.fill_betweenx(
        altitude_km, *band, color=FIELD_COLOUR, alpha=0.18, linewidth=0, label="95 % interval"
    )
    axes.plot(wet_ppm, altitude_km, color=FIELD_COLOUR, linewidth=1.8, label="field")
    axes.plot(background_ppm, altitude_km, "--", color=style.ALERT, linewidth=1, label="background")
    label_axes(axes, "wet refractivity, ppm", "km above sea level")


def _mesh(axes: Axes, x: FloatArray, y: FloatArray, values: FloatArray, scale: Scale) -> Any:
    colours, low, high = scale.mappable.cmap, scale.low, scale.high
    return axes.pcolormesh(x, y, values, cmap=colours, vmin=low, vmax=high, zorder=style.FIELD)


def _layer_scale(values: FloatArray, sigma: float) -> Scale:
    """It spans a sigma at least, or differences that mean nothing would look like air."""
    least = np.maximum(np.nanmedian(values) + np.array([-sigma, sigma]) / 2, 0)
    return _scale(np.r_[least, values.ravel()])


def _scale(values: FloatArray, colours: str = "water") -> Scale:
    return Scale.covering(float(np.nanmin(values)), float(np.nanmax(values)), colours)

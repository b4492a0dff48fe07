"""Single figures of one frame, among them figures 7 to 9 of Luo et al. (2008)."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from gnssmet.core.arrays import FloatArray
from gnssmet.display.painter import BAR, SUBJECT
from gnssmet.display.panel import MapPanel, view_of
from gnssmet.display.scales import Scale
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.maps.region import Region


@dataclass(frozen=True)
class Scene:
    """One frame's fields on (y, x), and what is written around them."""

    region: Region
    caption: Caption
    time: str
    m3_mm: FloatArray
    m2_mm: FloatArray


def map_figure(scene: Scene) -> Figure:
    """The map, in a scale of its own."""
    sheet, (panel,) = _maps(scene, SUBJECT, ("",))
    _fill(sheet, panel, scene.m3_mm, _covering(scene.m3_mm), BAR)
    return sheet.figure


def isolines_figure(scene: Scene) -> Figure:
    """M2 beside M3, with the same colours and isolines."""
    sheet, panels = _maps(
        scene, SUBJECT, ("M2: zenith values alone", "M3: with paths and gradients")
    )
    scale = _covering(np.array([scene.m2_mm, scene.m3_mm]))
    for panel, values_mm in zip(panels, (scene.m2_mm, scene.m3_mm), strict=True):
        _fill(sheet, panel, values_mm, scale, BAR)
    return sheet.figure


def differences_figure(scene: Scene) -> Figure:
    """M3 − M2 beside its size as a share of M3."""
    sheet, panels = _maps(
        scene, "What paths and gradients add", ("Absolute difference", "Relative difference")
    )
    difference_mm = scene.m3_mm - scene.m2_mm
    relative_pct = 100 * np.abs(difference_mm) / np.where(scene.m3_mm > 0, scene.m3_mm, np.nan)
    reach_mm, most_pct = (np.nan_to_num(np.abs(v)).max() for v in (difference_mm, relative_pct))
    for panel, values, scale, text in (
        (panels[0], difference_mm, Scale.about_zero(reach_mm), "M3 − M2 (mm)"),
        (panels[1], relative_pct, Scale.covering(0, most_pct, "size"), "|M3 − M2| / M3 (%)"),
    ):
        panel.draw_field(values, scale)
        sheet.add_colour_bar(panel.axes, scale, text)
    return sheet.figure


def _maps(scene: Scene, subject: str, titles: tuple[str, ...]) -> tuple[Sheet, list[MapPanel]]:
    sheet = Sheet.blank(scene.caption, subject, view_of(scene.region).aspect, titles)
    sheet.time.set_text(scene.time)
    return sheet, [MapPanel(axes, scene.region) for axes in sheet.panels]


def _covering(values_mm: FloatArray) -> Scale:
    return Scale.covering(float(np.nanmin(values_mm)), float(np.nanmax(values_mm)))


def _fill(sheet: Sheet, panel: MapPanel, values_mm: FloatArray, scale: Scale, text: str) -> None:
    panel.draw_field(values_mm, scale)
    panel.draw_isolines(values_mm, scale)
    sheet.add_colour_bar(panel.axes, scale, text)

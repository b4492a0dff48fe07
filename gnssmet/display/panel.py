"""The map of a network, onto which fields of its grid are drawn."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from scipy.ndimage import distance_transform_edt

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.display import style
from gnssmet.display.basemap import draw_base, draw_outline, draw_stations
from gnssmet.display.isolines import draw_isolines
from gnssmet.display.scales import Scale
from gnssmet.display.view import View
from gnssmet.maps.region import Region

RIM_CELLS = 3


def view_of(region: Region) -> View:
    """What every map of the region shows."""
    return View.around(region.plane, region.outline_m)


def rim_sources(covered: BoolArray, stride: int = 1) -> IntArray:
    """Indices for `values.take` that carry a field a few cells past its edge.

    The outline can then cut it without steps, also on a grid thinned by `stride`.
    """
    distance, nearest = distance_transform_edt(~covered, return_indices=True)
    own = np.arange(covered.size).reshape(covered.shape)
    return np.where(distance <= RIM_CELLS * stride, own[tuple(nearest)], own)


class MapPanel:
    """Axes that hold the base map, the outline and the stations."""

    def __init__(self, axes: Axes, region: Region):
        self.axes, self.region, self.rim = axes, region, rim_sources(region.inside)
        draw_base(axes, view_of(region))
        draw_outline(axes, region.outline_m)
        stations = region.stations
        self._taken_pt = draw_stations(axes, stations.index, stations[["x_m", "y_m"]].to_numpy())

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The grid's left, right, lower and upper edge."""
        x_m, y_m = self.region.x_m, self.region.y_m
        half_m = (x_m[1] - x_m[0]) / 2
        return x_m[0] - half_m, x_m[-1] + half_m, y_m[0] - half_m, y_m[-1] + half_m

    def draw_field(self, values: FloatArray, scale: Scale) -> None:
        """Colour the area within the outline."""
        image = self.axes.imshow(
            values.take(self.rim),
            scale.mappable.cmap,
            vmin=scale.low,
            vmax=scale.high,
            origin="lower",
            extent=self.extent_m,
            interpolation="bilinear",
            interpolation_stage="data",
            zorder=style.FIELD,
        )
        image.set_clip_path(Polygon(self.region.outline_m, transform=self.axes.transData))

    def draw_isolines(self, values: FloatArray, scale: Scale) -> list[Artist]:
        """Lines and their values, over a field in the colours of `scale`."""
        axes_m = self.region.x_m, self.region.y_m
        return draw_isolines(self.axes, axes_m, values, scale, self._taken_pt)

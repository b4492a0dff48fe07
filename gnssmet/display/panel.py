"""The map of a network, onto which fields of its grid are drawn."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from scipy.ndimage import distance_transform_edt

from gnssmet.core.arrays import FloatArray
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


class Rim:
    """Carries a field a few cells past the outline, so that the outline cuts it without steps."""

    def __init__(self, region: Region, stride: int = 1):
        distance, nearest = distance_transform_edt(~region.inside, return_indices=True)
        self._cells = (distance > 0) & (distance <= RIM_CELLS * stride)
        self._nearest = tuple(nearest[:, self._cells])

    def added_to(self, values: FloatArray) -> FloatArray:
        """A copy of a field on (y, x)."""
        wider = values.copy()
        wider[self._cells] = values[self._nearest]
        return wider


class MapPanel:
    """Axes that hold the base map, the outline and the stations."""

    def __init__(self, axes: Axes, region: Region):
        self.axes, self.region, self.rim = axes, region, Rim(region)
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
            self.rim.added_to(values),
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

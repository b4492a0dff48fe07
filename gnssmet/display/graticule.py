"""Meridians and parallels at round degrees, and where they meet the edges of a view."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.display.view import View

STEPS_DEG = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45)
MOST_LINES = 7
# As a share of the edge.
LEAST_TICK_SPACING = 0.1


@dataclass(frozen=True)
class Graticule:
    """The lines and their labels, in metres of the plane."""

    lines: list[FloatArray]
    x_ticks: dict[float, str]
    """Meridians on the lower edge."""
    y_ticks: dict[float, str]
    """Parallels on the left edge."""
    inner_labels: list[tuple[FloatArray, str]]
    """Parallels that circle a pole without reaching the left edge."""

    @classmethod
    def of(cls, view: View) -> "Graticule":
        """Also across 180° and around a pole."""
        lat_deg, lon_deg = view.samples_deg
        middle_deg = view.centre_deg[1]
        lon_deg = middle_deg + (lon_deg - middle_deg + 180) % 360 - 180
        poles_deg = np.array([-90.0, 90.0])
        poles_deg = poles_deg[view.holds(view.plane.project(poles_deg, np.full(2, middle_deg)))]
        if len(poles_deg):
            lat_deg, lon_deg = np.append(lat_deg, poles_deg), middle_deg + np.array([-180.0, 180.0])
        along_lat = np.clip(_beyond(lat_deg), -90, 90)
        # On a map of the world, a parallel would otherwise come round to the other edge.
        along_lon = np.clip(_beyond(lon_deg), middle_deg - 179.999, middle_deg + 179.999)
        meridians = [
            (degrees_label(lon, "EW"), view.plane.project(along_lat, np.full_like(along_lat, lon)))
            for lon in _round_degrees(lon_deg)
        ]
        parallels = [
            (degrees_label(lat, "NS"), view.plane.project(np.full_like(along_lon, lat), along_lon))
            for lat in _round_degrees(lat_deg)
            if abs(lat) < 90
        ]
        y_ticks = _ticks(parallels, view, along=1)
        inner_labels = [
            (shown_m[shown_m[:, 0].argmin()], text)
            for text, xy_m in parallels
            if len(poles_deg) and text not in y_ticks.values()
            if len(shown_m := xy_m[view.holds(xy_m)])
        ]
        lines = [xy_m[np.isfinite(xy_m).all(axis=1)] for _, xy_m in meridians + parallels]
        return cls(lines, _ticks(meridians, view, along=0), y_ticks, inner_labels)


def degrees_label(degrees: float, sides: str) -> str:
    """Such as `47.5°N`. `sides` is `NS` or `EW`."""
    degrees = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°{sides[int(degrees < 0)] if degrees % 180 else ''}"


def _beyond(degrees: FloatArray) -> FloatArray:
    spare = 0.05 * np.ptp(degrees)
    return np.linspace(degrees.min() - spare, degrees.max() + spare, 121)


def _round_degrees(degrees: FloatArray) -> FloatArray:
    step = next((s for s in STEPS_DEG if np.ptp(degrees) / s <= MOST_LINES), STEPS_DEG[-1])
    return step * np.arange(np.ceil(degrees.min() / step), np.floor(degrees.max() / step) + 1)


def _ticks(lines: list[tuple[str, FloatArray]], view: View, along: int) -> dict[float, str]:
    """Where the lines cross the lower (0) or left (1) edge, without crowding."""
    ticks: dict[float, str] = {}
    for text, xy_m in lines:
        xy_m = xy_m[np.isfinite(xy_m).all(axis=1)]
        position_m, off_m = xy_m[:, along], xy_m[:, 1 - along] - view.low_m[1 - along]
        for before in np.flatnonzero((off_m[:-1] < 0) != (off_m[1:] < 0)):
            share = off_m[before] / (off_m[before] - off_m[before + 1])
            at_m = position_m[before] + share * (position_m[before + 1] - position_m[before])
            free = all(abs(at_m - m) > LEAST_TICK_SPACING * view.size_m[along] for m in ticks)
            if free and view.low_m[along] <= at_m <= view.high_m[along]:
                ticks[float(at_m)] = text
    return ticks

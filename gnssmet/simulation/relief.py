"""Invented hills, with a sketch of south-west Germany's ranges and valleys where they belong."""

import numpy as np

from gnssmet.core.arrays import FloatArray

# Half-width in km, and a line of (latitude, longitude, metres above sea level).
Line = tuple[float, tuple[tuple[float, float, float], ...]]
# fmt: off
RANGES: dict[str, Line] = {
    "Black Forest": (20, ((47.72, 8.0, 950), (47.87, 8.02, 1250), (48.1, 8.17, 980),
                          (48.3, 8.25, 760), (48.58, 8.28, 980), (48.75, 8.45, 740))),
    "Swabian Jura": (16, ((47.9, 8.55, 780), (48.15, 8.85, 930), (48.35, 9.3, 780),
                          (48.55, 9.75, 740), (48.78, 10.2, 640))),
    "Upper Swabia": (32, ((47.95, 9.35, 640), (47.95, 9.9, 650), (48.1, 10.8, 600))),
    "Odenwald": (15, ((49.5, 8.85, 460), (49.6, 9.1, 520))),
    "Swabian Forest": (14, ((48.95, 9.6, 520), (49.05, 10.2, 490))),
    "Palatine Forest": (16, ((49.0, 7.55, 400), (49.35, 7.9, 500))),
    "Vosges": (17, ((47.85, 6.9, 1100), (48.1, 7.05, 1100), (48.55, 7.2, 780))),
    "Swiss Jura": (12, ((47.2, 7.0, 1100), (47.42, 8.0, 750))),
    "Alps": (24, ((46.8, 8.0, 1900), (47.1, 9.3, 1600), (47.35, 10.3, 1700), (47.4, 11.5, 1700))),
}
VALLEYS: dict[str, Line] = {
    "Upper Rhine": (21, ((47.7, 7.42, 240), (48.05, 7.6, 195), (48.55, 7.78, 140),
                         (49.0, 8.22, 110), (49.45, 8.42, 95), (49.9, 8.42, 85))),
    "High Rhine": (5, ((47.56, 7.6, 255), (47.56, 7.95, 290), (47.6, 8.4, 340), (47.68, 8.9, 395))),
    "Lake Constance": (9, ((47.72, 9.05, 395), (47.55, 9.62, 395))),
    "Neckar": (7, ((48.42, 8.7, 420), (48.52, 9.06, 330), (48.7, 9.4, 260), (48.82, 9.2, 220),
                   (49.15, 9.2, 155), (49.33, 9.1, 150))),
    "Kinzig": (2.5, ((48.47, 7.95, 160), (48.28, 8.08, 220), (48.3, 8.3, 450))),
    "Danube": (5, ((48.06, 9.3, 560), (48.28, 9.72, 500), (48.45, 10.2, 450), (48.72, 10.8, 400))),
}
# fmt: on
MIDDLE_DEG = (48.5, 9.0)
KM_PER_DEG = (111.2, 73.7)
SKETCHED_KM = 220.0


def relief_m(
    lat_deg: FloatArray, lon_deg: FloatArray, hills: FloatArray, roughness: FloatArray
) -> FloatArray:
    """Height above sea level, given one broad and three fine patterns of unit variance."""
    place_km = _place_km(lat_deg, lon_deg) + 2.0 * (roughness[1] + 1j * roughness[2])
    beyond = 1 - np.exp(-((np.abs(place_km) / SKETCHED_KM) ** 4))
    lowland_m = 340 * np.exp(0.4 * np.tanh(hills) + 0.3 * beyond * hills) ** (0.3 + 0.7 * beyond)
    altitude_m = lowland_m
    for line in RANGES.values():
        widths, crest_m = _beside(line, place_km)
        rise_m = (crest_m - lowland_m) * np.exp(-(widths**2) / 1.5)
        altitude_m = np.maximum(altitude_m, lowland_m + rise_m)
    altitude_m = altitude_m * (1.1 - 0.14 * np.abs(roughness[0]))
    for line in VALLEYS.values():
        widths, floor_m = _beside(line, place_km)
        inside = 1 / (1 + widths**4)
        altitude_m = altitude_m + inside * (floor_m - altitude_m)
    return np.asarray(altitude_m)


def _place_km(lat_deg: FloatArray, lon_deg: FloatArray) -> np.ndarray:
    """East and north as one complex number."""
    east_deg = (lon_deg - MIDDLE_DEG[1] + 180) % 360 - 180
    return np.asarray(KM_PER_DEG[1] * east_deg + 1j * KM_PER_DEG[0] * (lat_deg - MIDDLE_DEG[0]))


def _beside(line: Line, place_km: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """The distance from a line in half-widths, and the line's height thereabouts."""
    lat_deg, lon_deg, height_m = np.array(line[1]).T
    corners = _place_km(lat_deg, lon_deg)
    offset, step = place_km[..., None] - corners[:-1], np.diff(corners)
    along = np.clip((offset / step).real, 0, 1)
    widths = np.abs(offset - along * step) / line[0]
    heights_m, weights = height_m[:-1] + along * np.diff(height_m), (widths + 0.1) ** -4
    return widths.min(axis=-1), (heights_m * weights).sum(axis=-1) / weights.sum(axis=-1)

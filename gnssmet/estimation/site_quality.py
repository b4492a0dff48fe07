"""Sites whose surroundings or equipment spoil their delays: trees, walls, a failing antenna."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray, dot, norm, unit
from gnssmet.core.notices import warn
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import SatelliteStates
from gnssmet.estimation.residuals import Residuals

# Judgements, with the real networks in view. Their open sites scatter by 1.4 to 2.5 mm in winter
# and by up to 5.4 mm in tropical convection, which neighbours share; one under trees by 26 mm.
MAX_SCATTER_M, MAX_TIMES_OTHERS, MIN_SUSPECT_SCATTER_M = 0.010, 3.0, 0.005
# Open sites track nearly every satellite above the usual masks of receivers.
MIN_SKY_SHARE, OPEN_SKY_DEG = 0.8, 15.0
# The median of fewer could be a bad site's own.
MIN_OTHERS = 2


class SiteQuality(NamedTuple):
    """What a station's phases tell of its site."""

    scatter_m: float
    """Of one phase in the zenith, from the variance components."""
    sky_share: float
    """Of the lines of sight above OPEN_SKY_DEG, those that have a phase."""


def assess_site(
    position_m: FloatArray,
    paths: Paths,
    residuals: Residuals,
    states: SatelliteStates,
    cutoff_deg: float,
) -> SiteQuality:
    """Outages, and satellites whose signals the receiver never tracks, do not count against it."""
    tracked = np.zeros(states.usable.shape, bool)
    tracked[paths.epoch, paths.satellite] = True
    same_system = states.system[:, None] == states.system
    expected = states.usable & tracked.any(axis=0) & (tracked @ same_system)
    towards_m = states.positions_m(*np.nonzero(expected)) - position_m
    sin_elevation = dot(towards_m, unit(position_m)) / norm(towards_m)
    expected[expected] = sin_elevation > np.sin(np.radians(max(OPEN_SKY_DEG, cutoff_deg + 1)))
    zenith_m = residuals.sigma_m * np.sin(np.radians(residuals.elevation_deg))
    sky_share = tracked[expected].mean() if expected.any() else 1.0
    return SiteQuality(float(np.sqrt(np.mean(zenith_m**2))), float(sky_share))


def warn_of_poor_sites(sites: Mapping[str, SiteQuality]) -> None:
    """Name each station that is far noisier than a geodetic site, or sees too little sky."""
    for name, site in sites.items():
        others_m = [other.scatter_m for key, other in sites.items() if key != name]
        limit_m = MAX_SCATTER_M
        if len(others_m) >= MIN_OTHERS:
            relative_m = MAX_TIMES_OTHERS * float(np.median(others_m))
            limit_m = min(limit_m, max(relative_m, MIN_SUSPECT_SCATTER_M))
        signs = []
        if site.scatter_m > limit_m:
            signs.append(
                f"its phases scatter by {1000 * site.scatter_m:.0f} mm in the zenith, where "
                f"a sound site stays under {1000 * limit_m:.0f} mm"
            )
        if site.sky_share < MIN_SKY_SHARE:
            signs.append(f"it misses {1 - site.sky_share:.0%} of the signals from the open sky")
        if signs:
            warn(
                "sites",
                f"{name} is a poor site: {', and '.join(signs)}. Trees, walls or a failing antenna "
                "do that, and can bias its water by several millimetres, beyond its sigma. "
                "Look at its sky plot, or leave it out with stations.exclude.",
            )

"""What limits a finished solution: products that it lacked, moved antennas, a weak level."""

from collections.abc import Sequence

import pandas as pd

from gnssmet.core.arrays import TimeArray, norm
from gnssmet.core.notices import listed, warn
from gnssmet.estimation.adjustment import MAX_ITERATIONS, MAX_STEPS
from gnssmet.estimation.observation_model import ocean_loading_for
from gnssmet.estimation.products import Products
from gnssmet.estimation.results import UNCALIBRATED_ZTD_SIGMA_M, SolvedStation
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.time import format_time

# From this share on, a user who compares with the weather source compares it with itself.
NOTABLE_PRIOR_SHARE = 0.1


def warn_of_limits(
    solved: Sequence[SolvedStation],
    zenith: pd.DataFrame,
    products: Products,
    epochs: TimeArray,
    settings: EstimationSettings,
) -> None:
    """Announce each cause once, with the stations that it concerns."""
    _antennas(solved)
    _loading(solved, products, settings.estimate_loading)
    _level(solved, zenith)
    _convergence(solved)
    for item in solved:
        _steps(item, epochs)


def _antennas(solved: Sequence[SolvedStation]) -> None:
    uncalibrated: dict[str, list[str]] = {}
    for item in solved:
        for setup, patterns in zip(item.station.setups, item.station.patterns, strict=True):
            if not patterns:
                model = " ".join(setup.antenna.split()) or "of unstated type"
                uncalibrated.setdefault(model, []).append(item.station.site.name)
    for model, names in uncalibrated.items():
        warn(
            "antennas",
            f"No calibration for the antenna {model} at {listed(names)}. The zenith delay may be "
            f"off by {1000 * UNCALIBRATED_ZTD_SIGMA_M:.0f} mm, which its sigma includes. "
            "Add an ANTEX file that holds it, or correct its type in stations.equipment.",
        )


def _loading(solved: Sequence[SolvedStation], products: Products, estimated: bool) -> None:
    sites = [item.station.site for item in solved]
    if lacking := [s.name for s in sites if ocean_loading_for(s, products.ocean_loading) is None]:
        cost = "Near a coast this puts tides of some millimetres into the zenith delay."
        if estimated:
            cost = "The tidal motion is estimated, and the sigma includes what stays unknown."
        warn(
            "loading",
            f"No ocean-loading coefficients for {listed(lacking)}. {cost} "
            "Add a BLQ file that holds them.",
        )


def _level(solved: Sequence[SolvedStation], zenith: pd.DataFrame) -> None:
    causes, remedy = [], "Give more hours of observations."
    if not any(item.result.residuals.precise.any() for item in solved):
        causes.append(
            "No precise satellite clocks tie the absolute level of the delays, and double "
            "differences barely see what a small network shares: the zenith delays' sigma is "
            f"{1000 * zenith['ztd_sigma_m'].median():.0f} mm."
        )
        remedy = "Add final or rapid SP3 or clock files, or a station 500 km or more away."
    shares = {item.station.site.name: item.result.prior_share for item in solved}
    if leaning := [name for name, share in shares.items() if share > NOTABLE_PRIOR_SHARE]:
        causes.append(
            f"The level of the delays at {listed(leaning)} rests by up to "
            f"{max(shares.values()):.0%} on the a priori delay of the weather source, "
            "whose error the sigma includes."
        )
    if causes:
        warn("level", " ".join([*causes, remedy]))


def _convergence(solved: Sequence[SolvedStation]) -> None:
    if unsettled := [item for item in solved if not item.result.converged]:
        change_mm = 1000 * max(item.result.unsettled_m.max() for item in unsettled)
        warn(
            "convergence",
            f"The adjustment did not converge in {MAX_ITERATIONS} iterations: it still found cycle "
            "slips or outliers, and the last one changed the zenith delay by up to "
            f"{change_mm:.1f} mm at {listed(item.station.site.name for item in unsettled)}. The "
            "sigma includes that. If one station's phases are poor, name it in stations.exclude.",
        )
    if restless := [item.station.site.name for item in solved if item.result.restless]:
        warn(
            "convergence",
            f"The search for moved antennas ended after {MAX_STEPS} steps, with more left at "
            f"{listed(restless)}. The zenith delays there may be off by more than their sigma. "
            "Name an antenna that is not static in stations.exclude.",
        )


def _steps(item: SolvedStation, epochs: TimeArray) -> None:
    site = item.station.site
    for step in item.result.steps:
        when = format_time(epochs[step.epoch])
        east, north, up = 1000 * local_axes(site.lat_deg, site.lon_deg) @ step.shift_m
        event = "was set up anew" if step.announced else "moved, though no file says so,"
        warn(
            "coordinates",
            f"The antenna of {site.name} {event} by {when}: {1000 * norm(step.shift_m):.0f} mm in "
            f"all, {east:z.0f} east, {north:z.0f} north and {up:z.0f} up. It has new coordinates "
            "from then on; the tables give those that hold longest.",
        )

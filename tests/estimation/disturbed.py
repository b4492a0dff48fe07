"""Simulated campaigns with an antenna that moves, for tests and benchmarks."""

import tempfile
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import gnssmet
from gnssmet.estimation import network
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.tides import M2_PERIOD_S


def solve_moving(files, enu_m, out=None, **settings):
    """The run in which the first station moves by `enu_m(hours)`, on (row, axis)."""
    model_station, names = network.model_station, []
    screen = network._prepare

    def prepared(*given):
        stations = screen(*given)
        names.append(stations[0].site.name)
        return stations

    def moved(station, states, *rest):
        paths, site = model_station(station, states, *rest), station.site
        if site.name != names[0]:
            return paths
        hours = (states.time[paths.epoch] - states.time[0]) / np.timedelta64(1, "h")
        shift_m = enu_m(hours) @ local_axes(site.lat_deg, site.lon_deg)
        return replace(paths, misclosure_m=paths.misclosure_m - (paths.direction * shift_m).sum(1))

    with patch.object(network, "model_station", moved), patch.object(network, "_prepare", prepared):
        return gnssmet.solve(files, tempfile.mkdtemp(dir=out), settings=settings)


def steps(*moves):
    """Each move is an hour, and metres east, north and up."""
    return lambda hours: sum(np.outer(hours >= hour, enu_m) for hour, *enu_m in moves)


def m2_loading(amplitude_m):
    return lambda hours: np.outer(
        np.cos(2 * np.pi * 3600 * hours / M2_PERIOD_S + 1), [0, 0, amplitude_m]
    )


def files_of(campaign, stations=None, without=()):
    observations = sorted((campaign.folder / "observations").iterdir())[:stations]
    products = (campaign.folder / "products").iterdir()
    return observations + [p for p in products if not any(w in p.name.lower() for w in without)]

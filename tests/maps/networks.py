"""Made-up networks under a sky that is known in closed form."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj

from gnssmet.api.solve import solve
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.solution import SLANT_COLUMNS, STATION_COLUMNS, ZENITH_WATER_COLUMNS, table
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.readings import Readings
from gnssmet.maps.region import plan_region
from gnssmet.maps.settings import MapSettings

NOON = np.datetime64("2024-07-12T12:00", "ns")
HOUR = np.timedelta64(1, "h")
TM_K, CENTRE_OF_MASS_KM, EARTH_KM = 275.0, 2.0, 6371.0


@dataclass(frozen=True)
class Sky:
    """Waves of 30 to 1,500 km with the Kolmogorov spectrum, over an exponential profile."""

    sea_level_mm: float = 25.0
    share: float = 0.12
    scale_height_m: float = 2000.0
    seed: int = 0

    def ipw_mm(self, lat_deg, lon_deg, altitude_m, time):
        random, length_km = np.random.default_rng(self.seed), np.geomspace(30, 1500, 60)
        direction = random.normal(size=(60, 3))
        wave = 2 * np.pi * direction / (np.linalg.norm(direction, axis=1) * length_km)[:, None]
        hours = np.asarray((time - NOON) / HOUR)[..., None]
        phase = EARTH_KM * local_axes(lat_deg, lon_deg)[..., 2, :] @ wave.T
        phase = phase + 2 * np.pi * (random.random(60) + 30 * hours / length_km)
        amplitude = length_km ** (1 / 3) / np.sqrt(np.sum(length_km ** (2 / 3)) / 2)
        relative = self.share * np.cos(phase) @ amplitude - altitude_m / self.scale_height_m
        return self.sea_level_mm * np.exp(relative)


def places(east_km, north_km, centre=(48.0, 9.0)):
    """Latitudes and longitudes at offsets from a centre."""
    plane = pyproj.Proj(proj="aeqd", lat_0=centre[0], lon_0=centre[1], datum="WGS84", units="km")
    return plane(np.asarray(east_km, float), np.asarray(north_km, float), inverse=True)[::-1]


def stations_at(east_km, north_km, altitude_m=0.0, centre=(48.0, 9.0)):
    lat_deg, lon_deg = places(east_km, north_km, centre)
    names = [f"S{number:03}" for number in range(len(lat_deg))]
    height_m = altitude_m + geoid_undulation_m(lat_deg, lon_deg)
    columns = {"station": names, "lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m}
    return table(STATION_COLUMNS, columns)


def zenith_table(rows):
    defaults = {"tm_k": TM_K, "ipw_sigma_mm": 0.2, "ipw_shared_sigma_mm": 0.0, "met_source": "made"}
    rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
    return table(ZENITH_WATER_COLUMNS, rows).sort_values(["time", "station"], ignore_index=True)


def measured(stations, sky=None, hours=(0, 1), noise_mm=0.2, gradients=False):
    """The zenith table of stations under a sky."""
    times = pd.DataFrame({"time": NOON + (np.array(hours) * 60).astype("timedelta64[m]")})
    rows, sky, random = stations.merge(times, how="cross"), sky or Sky(), np.random.default_rng(1)
    lat, lon, time = (rows[name].to_numpy() for name in ("lat_deg", "lon_deg", "time"))
    altitude_m = rows["height_m"].to_numpy() - geoid_undulation_m(lat, lon)
    rows["ipw_mm"] = sky.ipw_mm(lat, lon, altitude_m, time) + random.normal(0, noise_mm, len(rows))
    for axis, azimuth_deg in (("north", 0), ("east", 90)) if gradients else ():
        ahead, behind = (
            sky.ipw_mm(there[1], there[0], altitude_m, time)
            for step_m in (5000, -5000)
            for there in [
                pyproj.Geod(ellps="WGS84").fwd(lon, lat, 0 * lat + azimuth_deg, 0 * lat + step_m)
            ]
        )
        gradient_m = (
            (ahead - behind) / 10 * CENTRE_OF_MASS_KM / (1000 * pwv_conversion_factor(TM_K))
        )
        rows[f"gradient_{axis}_m"] = gradient_m + random.normal(0, 2e-4, len(rows))
        rows["gradient_sigma_m"] = 2e-4
    return zenith_table(rows)


def scattered(count, width_km=300, relief_m=600, centre=(48.0, 9.0), seed=0, **measuring):
    """The zenith table of stations at random places and heights."""
    east, north, up = np.random.default_rng(seed).random((3, count))
    offsets_km = (east - 0.5) * width_km, (north - 0.5) * width_km
    return measured(stations_at(*offsets_km, relief_m * up**2, centre), **measuring)


def readings_of(zenith, slants=None, region=None, background=None, biases=None, **settings):
    """The region of a zenith table, and its readings."""
    stations = zenith[list(STATION_COLUMNS)].drop_duplicates("station")
    region = region or plan_region(stations, MapSettings(**settings))
    slants, centre_m = table(SLANT_COLUMNS, slants), 1000 * CENTRE_OF_MASS_KM
    return region, Readings(region, zenith, slants, centre_m, background, biases)


def solved_run(folder, zenith, **settings):
    """The Run of `solve` on a zenith table, written as a user would."""
    rows = zenith.assign(
        zwd_m=zenith["ipw_mm"] / (1000 * pwv_conversion_factor(TM_K)), ztd_sigma_m=0.001
    )
    columns = [*STATION_COLUMNS, "time", "zwd_m", "ztd_sigma_m", "tm_k"]
    (folder / "in").mkdir(parents=True, exist_ok=True)
    rows[columns].to_csv(folder / "in/delays.csv", index=False)
    return solve(folder / "in", folder / "run", settings=settings)

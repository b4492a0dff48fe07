"""Land, air, satellites and receivers together, and the truth about them."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.threads import map_threaded
from gnssmet.geodesy.antennas import Antenna
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.geodesy.time import DAY, SECOND, regular_times
from gnssmet.simulation.air import Air
from gnssmet.simulation.equipment import RECEIVER_MODELS, receiver_antenna, satellite_antenna
from gnssmet.simulation.land import Land
from gnssmet.simulation.propagation import vertical_water_mm
from gnssmet.simulation.receiver import Receiver
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings

MAX_FIELD_NODES = 160
"""Along a side of the true IPW field, which takes every second or a later node of the terrain."""


class World:
    """One campaign."""

    def __init__(self, settings: SimulationSettings):
        self.settings = settings
        self.land = Land(settings)
        self.air = Air(settings, self.land.plane)
        self.satellites = Satellites(settings)
        self.start = np.datetime64(settings.start, "ns")
        self.end = self.start + round(3600 * settings.hours) * SECOND

    @cached_property
    def receivers(self) -> list[Receiver]:
        """One for each site."""

        def receiver(number: int) -> Receiver:
            site = self.land.sites[number]
            return Receiver(number, site, self.air, self.satellites, self.settings)

        return list(map_threaded(receiver, range(len(self.land.sites))))

    @cached_property
    def terrain(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Latitudes, longitudes, and heights above sea level on both."""
        lat_deg, lon_deg = self.land.grid_deg()
        strips = np.array_split(lat_deg[:, None], len(lat_deg) // 16 + 1)
        places = [np.broadcast_arrays(lat, lon_deg) for lat in strips]
        heights = map_threaded(lambda place: self.land.altitude_m(*place), places)
        return lat_deg, lon_deg, np.vstack(list(heights))

    @property
    def field_grid(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The nodes of the terrain at which the true IPW is stored."""
        lat_deg, lon_deg, altitude_m = self.terrain
        every = slice(None, None, max(2, -(-max(altitude_m.shape) // MAX_FIELD_NODES)))
        return lat_deg[every], lon_deg[every], altitude_m[every, every]

    def days(self) -> Iterator[np.datetime64]:
        """The midnight at the start of each day that has epochs."""
        for midnight in regular_times(self.start, self.end, 86_400):
            if len(self.times(midnight, self.settings.interval_s)):
                yield midnight

    def times(self, midnight: np.datetime64, step_s: float, closed: bool = False) -> TimeArray:
        """A day's multiples of a step within the campaign, and if `closed` at its very end too."""
        time = regular_times(midnight, midnight + DAY, step_s)
        within = (time < self.end) & (time < time[-1]) | (closed & (time == self.end))
        return np.asarray(time[(time >= self.start) & within])

    def antennas(self) -> list[Antenna]:
        """Of the satellites and receivers."""
        return [
            *map(satellite_antenna, self.satellites.names),
            *map(receiver_antenna, RECEIVER_MODELS),
        ]

    def station_table(self) -> pd.DataFrame:
        """The antennas' reference points. Stations are given by number, as in all these tables."""
        sites = pd.DataFrame(self.land.sites).drop(columns="name")
        x_m, y_m, z_m = geodetic_to_ecef(*sites[["lat_deg", "lon_deg", "height_m"]].to_numpy().T).T
        return sites.assign(x_m=x_m, y_m=y_m, z_m=z_m).reset_index(names="station")

    def zenith_table(self, time: TimeArray) -> pd.DataFrame:
        """The true zenith delays, water and surface weather."""
        parts = []
        for number, receiver in enumerate(self.receivers):
            delays = receiver.troposphere.zenith(time)
            pressure_hpa, temperature_k, _ = receiver.troposphere.surface(time)
            columns = {
                "station": number,
                "time": time,
                "ztd_m": delays.hydrostatic_m + delays.wet_m,
                "zhd_m": delays.hydrostatic_m,
                "zwd_m": delays.wet_m,
                "ipw_mm": delays.water_mm,
                "pressure_hpa": pressure_hpa,
                "temperature_k": temperature_k,
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts).sort_values("time", kind="stable")

    def field_mm(self, time: TimeArray) -> FloatArray:
        """The true IPW on (time, latitude, longitude) of `field_grid`."""
        lat_deg, lon_deg, altitude_m = self.field_grid
        place_km = self.air.plane.project_km(lat_deg[:, None], lon_deg)
        frame_mm = partial(vertical_water_mm, self.air, *place_km, altitude_m)
        frames = list(map_threaded(frame_mm, list(time[:, None])))
        return np.reshape(frames, (len(time), *altitude_m.shape))

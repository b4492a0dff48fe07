"""Earth-fixed positions of the Sun and Moon, good enough for tides and attitude."""

import erfa
import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.time import (
    TAI_MINUS_GPS_S,
    gps_minus_utc_s,
    modified_julian_date,
    regular_times,
)

TT_MINUS_GPS_S = TAI_MINUS_GPS_S + 32.184


def sun_and_moon_m(time: TimeArray) -> tuple[FloatArray, FloatArray]:
    """Positions at GPS times. UT1 is taken as UTC, which turns them by under 14″."""
    # The ephemerides are slow to evaluate and smooth: tabulate them hourly.
    hourly = modified_julian_date(regular_times(time.min(), time.max(), 3600))
    terrestrial = hourly + TT_MINUS_GPS_S / 86_400
    to_equator = erfa.c2i00b(erfa.DJM0, terrestrial)
    mjd = modified_julian_date(time)
    rotation = erfa.era00(erfa.DJM0, mjd - gps_minus_utc_s(time) / 86_400)

    def earth_fixed(celestial_au: FloatArray) -> FloatArray:
        table = np.einsum("tij,tj->it", to_equator, celestial_au) * erfa.DAU
        return rotate_about_pole(
            np.stack([np.interp(mjd, hourly, c) for c in table], -1), -rotation
        )

    sun = -erfa.epv00(erfa.DJM0, terrestrial)[0]["p"]
    return earth_fixed(sun), earth_fixed(erfa.moon98(erfa.DJM0, terrestrial)["p"])

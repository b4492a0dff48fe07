"""The tables that users write."""

import pandas as pd

from tests.formats.damage import Sample
from tests.formats.solutions import writers as w

DELAYS = pd.concat([w.delays(), w.delays("PENC").assign(lat_deg=47.8)])
WEATHER = DELAYS[["station", "time"]].assign(pressure_hpa=range(990, 996), temperature_c=2.5)
STATIONS = DELAYS[["station", "lat_deg", "lon_deg", "height_m"]].assign(station=list("ABCDEF"))
POINTS = DELAYS[["lat_deg", "lon_deg", "height_m", "time"]]


def sample(rows, **options):
    return Sample(rows.to_csv(index=False, **options), vital="_deg|_hpa|_m")


SAMPLES = {
    "table of delays": sample(DELAYS),
    "table of delays with semicolons": sample(DELAYS, sep=";", decimal=",", quoting=1),
    "table of weather": sample(WEATHER, sep=" ", date_format="%Y-%m-%dT%H:%M"),
    "table of stations": sample(STATIONS),
    "table of points": sample(POINTS),
    "table of double differences": sample(w.pairs()),
    "table of residuals": sample(w.sights(4)),
}

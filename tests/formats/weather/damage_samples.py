"""Surface weather, and TU Wien's products."""

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.formats.weather.rinex_met import rinex_met_bytes
from tests.formats.damage import Sample
from tests.formats.weather import samples

HOURS = np.arange(4)
TIME = np.datetime64("2024-02-08", "ns") + HOURS * np.timedelta64(1, "h")
RECORD = SurfaceRecord("BUTE", TIME, 990.0 + HOURS, 280.0 + HOURS, 50.0 + HOURS, 47.5, 19.0, 180.0)
VMF1_OROGRAPHY = "    90.00   -90.00      0.00    360.00      2.00      2.50\n" + "".join(
    "".join(f"{row + column:8}" for column in range(first, min(first + 10, 145))) + "\n"
    for row in range(91)
    for first in range(0, 145, 10)
)

SAMPLES = {
    "RINEX weather": Sample(
        rinex_met_bytes(RECORD, "").decode(),
        "bute0390.24m",
        heads="SENSOR POS",
        vital="VERSION|TYPES OF|END OF",
    ),
    "VMF grid": Sample(
        samples.vmf_grid(lambda lat, lon: 2 + lon / 1e3), vital="Data_types|Epoch|Range|Scale"
    ),
    "VMF3 orography": Sample(samples.orography(lambda lat, lon: lat + lon)),
    "VMF1 orography": Sample(VMF1_OROGRAPHY, cost=10, vital=r"360\.00"),
    "VMF1 sites": Sample(samples.vmf_sites(altitude_m=250)),
    "VMF3 sites": Sample(samples.vmf_sites()),
    "GPT3": Sample(samples.gpt3(), cost=5, vital="^%", filled=True),
}

"""Two ascents in each file."""

from tests.formats.damage import Sample
from tests.formats.profiles.test_sonde_files import LEVELS, RADIOMETER, igra, table, wyoming

LOW = LEVELS[:7]
WARMER = [(p - 1, z, t + 1, td) for p, z, t, td in LOW]
STATIONS = "".join(f"HUM0001284{n}  47.{n}333   19.1833  138.0    A TOWN\n" for n in range(3))
PAGE = (
    (wyoming(LOW) + wyoming(WARMER).replace("01 Jan", "02 Jan"))
    .replace(" 50\n", " 50   6.10    280     12  288.2  305.1  289.2\n")
    .replace("179.50", "79.50")  # six stars are its mark of a missing value
)

SAMPLES = {
    "IGRA": Sample(igra(LOW) + igra(WARMER, "2024 01 02 00 2315"), heads="^#"),
    "IGRA stations": Sample(STATIONS, cost=2),
    "Wyoming": Sample(PAGE, heads="Observations|Station l"),
    "table of soundings": Sample(
        table(LOW) + table(WARMER).split("\n", 1)[1].replace("01-01", "01-02"), vital="^time"
    ),
    "table of a radiometer": Sample(
        RADIOMETER.replace(",,,,", ",275,0,1.7,-0.9") + "2024-02-08T00:10,32,21,275,0,1.7,-0.9\n",
        vital="^time",
    ),
}

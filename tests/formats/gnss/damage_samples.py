"""The GNSS files for the test of damaged lines."""

from tests.formats.damage import Sample
from tests.formats.gnss import samples
from tests.formats.gnss.test_loading import loading_list
from tests.formats.gnss.test_orbex import orbex


def text(data):
    return data.decode("latin-1")


def observations(version):
    """With one signal, since a record that is cut between two values is a valid one."""
    return (
        text(samples.rinex(version)).replace("P2    L2", "D1    D2").replace("C2P L2P", "D1C D2P")
    )


HEADER = "RINEX VERSION|END OF HEADER"
OBSERVATIONS = f"{HEADER}|TYPES"
navigation_head, ephemeris = text(samples.navigation()).split("G05")
clock_head = text(samples.clk()).split("AS ")[0]
antex_head, antenna = text(samples.antex()).split("END OF HEADER\n")

SAMPLES = {
    "RINEX 2 observations": Sample(
        observations(2.11), "test0010.21o", heads="^ 21", vital=OBSERVATIONS
    ),
    "RINEX 3 observations": Sample(
        observations(3.04), "test0010.21o", heads="^>", vital=OBSERVATIONS
    ),
    "SP3": Sample(text(samples.sp3()), heads=r"^\*", vital="^#d"),
    "RINEX clocks": Sample(
        clock_head
        + "".join(f"AS G01  2021 01 01 00 0{k}  0.000000  1   -0.2500{k}E-03\n" for k in range(6)),
        vital=HEADER,
    ),
    "RINEX navigation": Sample(
        navigation_head + "".join(f"G0{prn}{ephemeris}" for prn in range(1, 5)),
        heads="^[G ]",
        vital=HEADER,
    ),
    "ANTEX": Sample(
        antex_head + "END OF HEADER\n" + antenna + antenna.replace("29659", "41249"),
        cost=3,
        heads="[A-Z]{3}",
        vital="ANTEX VERSION",
        filled=True,
    ),
    "ERP": Sample(
        text(samples.erp())
        + "".join(f"5921{day}.50   68210  304500 -1752000  -5\n" for day in (6, 7, 8)),
        vital="MJD|version",
    ),
    "BLQ": Sample(loading_list(), cost=11, heads="[.]"),
    "BLQ without comments": Sample(loading_list(comments=False), cost=11, heads="[.A-Z]"),
    "ORBEX": Sample(text(orbex()), heads="^##", vital="^%=ORBEX"),
    "site log": Sample(text(samples.site_log()), heads=":", vital="Character ID"),
    "station.info": Sample(text(samples.station_info()), vital=r"^\*SITE"),
}

"""The archives' station lists, and NOAA's weather records."""

from tests.archives.test_station_lists import CORS, EPN, IGS, NGL
from tests.formats.damage import Sample
from tests.formats.weather import samples
from tests.formats.weather.test_ghcnh import BY_YEAR, ghcnh

HOURS = range(6)
READINGS = "20.0|||10.0|||1010.0|||1015.2||"  # without quality codes, since any letter is one
HISTORY = '"USAF","WBAN","STATION NAME","LAT","LON","ELEV(M)","BEGIN"\n' + "".join(
    f'"72202{n}","12839","MIAMI","+25.788","-080.317","+0008.8","19730101"\n' for n in range(4)
)
SAMPLES = {
    "IGS list": Sample(IGS, vital="^#"),
    "EPN list": Sample(EPN, vital="DOCTYPE|<th>|table"),
    "CORS list": Sample(CORS, vital="EPOCH"),
    "NGL list": Sample(NGL, vital="^Sta"),
    "ISD-Lite": Sample(
        samples.isd_lite([(2018, 2, 3, hour, 250, 120, 10_150) for hour in HOURS]),
        "123456-00007-2018",
    ),
    "ISD list": Sample(HISTORY, vital="USAF"),
    "GHCNh": Sample(
        ghcnh(BY_YEAR, [(f"2025-09-01T0{hour}:54", READINGS) for hour in HOURS]), vital="^STATION"
    ),
}

"""Small files in the layouts of TU Wien and NOAA."""

import numpy as np

from gnssmet.atmosphere.lattice import global_lattice

FIVE = global_lattice(2592)


def nodes(lattice=FIVE):
    return [(lat, lon) for lat in lattice.lat_deg for lon in lattice.lon_deg]


def vmf_grid(zhd_m=lambda lat, lon: 2.3, epoch="2023 12 31 00", lattice=FIVE, a=(0.00123, 0.00055)):
    version = "VMF1" if lattice.rows == 91 else "VMF3"
    head = (
        f"! Version:            1.0\n! Data_types:         {version} (lat lon ah aw zhd zwd)\n"
        f"! Epoch:              {epoch} 00  0.0\n! Scale_factor:       1.e+00\n"
        f"! Range/resolution:   -90 90 0 360 {lattice.lat_step_deg:g} {lattice.lon_step_deg:g}\n"
    )
    rows = (
        f"{lat:5.1f} {lon:6.1f}  {a[0]:.8f}  {a[1]:.8f}  {zhd_m(lat, lon):.4f}  0.1000\n"
        for lat, lon in nodes(lattice)
    )
    return head + "".join(rows)


def orography(height_m=lambda lat, lon: 0.0):
    return "".join(f"{height_m(lat, lon):7.2f}\n" for lat, lon in nodes())


def vmf_sites(station="S000", zhd_m=2.25, altitude_m=None):
    """Of 31 December 2023; VMF1 if it has a height."""
    rest = (
        " 985.00   6.50   8.00"
        if altitude_m is None
        else f"271.0   985.00     6.50   8.00 {altitude_m:6.1f}"
    )
    return "".join(
        f"{station:<10}{60309 + i / 4:.2f}  0.00121000  0.00052000  {zhd_m:.4f}  0.0900  {rest}\n"
        for i in range(4)
    )


def gpt3():
    means = [101300, 285, 6, -6.5, 1.23, 0.55, 2.7, 275, 0, 0, 0, 0]
    values = np.insert(np.outer(means, [1, 0, 0, 0, 0]).ravel(), 20, [45, 100])
    text = " ".join(f"{value:g}" for value in values)
    head = "%  lat    lon   p:a0    A1  T:a0  undu  Hs  Tm:a0   A1  Ge_w:a0   A1\n"
    return head + "".join(f"{lat:6.1f} {lon:6.1f} {text}\n" for lat, lon in nodes())


def isd_lite(rows=((2017, 12, 31, 23, -52, -101, 10198), (2018, 1, 1, 0, 250, -9999, -9999))):
    line = "{:4} {:02} {:02} {:02}{:6}{:6}{:6}   120    46     2     0 -9999\n"
    return "".join(line.format(*row) for row in rows)


def isd_history():
    return (
        '"USAF","WBAN","STATION NAME","CTRY","STATE","ICAO","LAT","LON","ELEV(M)","BEGIN","END"\n'
        '"000001","99999","NOWHERE","","","","+00.000","+000.000","+0001.0","",""\n'
        '"000002","99999","UNPLACED","","","","","","","",""\n'
        '"123456","00007","A, B","US","AK","","+62.700","-141.200","+0609.6","",""\n'
    )

"""Small files of each GNSS format, laid out after the formats' specifications."""

import numpy as np


def header(*records):
    return "".join(
        f"{content:<60}{label}\n" for content, label in (*records, ("", "END OF HEADER"))
    )


def value(epoch, prn, column):
    return 2e7 + 1000.0 * prn + 100 * column + epoch + 0.125


def rinex(
    version=3.04, epochs=range(4), satellites=("G01", "G12", "R03"), marker="TEST", events=None
):
    """Observations whose every number tells its own epoch, satellite and column."""
    old = version < 3
    codes = (
        ["C1", "L1", "S1", "P2", "L2", "S2"] if old else ["C1C", "L1C", "S1C", "C2P", "L2P", "S2P"]
    )
    types = (
        [(f"{6:6}" + "".join(f"{code:>6}" for code in codes), "# / TYPES OF OBSERV")]
        if old
        else [(f"{system}  {6:3} " + " ".join(codes), "SYS / # / OBS TYPES") for system in "GR"]
    )
    text = header(
        (f"{version:9.2f}{'':11}{'OBSERVATION DATA':<20}M", "RINEX VERSION / TYPE"),
        ("Zürich", "COMMENT"),
        (marker, "MARKER NAME"),
        (f"{'1':<20}TRM29659.00     NONE", "ANT # / TYPE"),
        (f"{4e6:14.4f}{5e5:14.4f}{4.9e6:14.4f}", "APPROX POSITION XYZ"),
        (f"{0.3:14.4f}{0.1:14.4f}{0.2:14.4f}", "ANTENNA: DELTA H/E/N"),
        *types,
    )
    for epoch in epochs:
        for flag, lines in (events or {}).get(epoch, []):
            text += f"{'' if old else '>':<{28 if old else 31}}{flag}{len(lines):3}\n"
            text += "".join(f"{content:<60}{label}\n" for content, label in lines)
        clock = f"{epoch // 2:3}{30.0 * (epoch % 2):11.7f}  0{len(satellites):3}"
        names = ["".join(satellites[i : i + 12]) for i in range(0, len(satellites), 12)]
        text += (
            f" 21  1  1  0{clock}" + f"\n{'':32}".join(names) if old else f"> 2021 01 01 00{clock}"
        )
        for name in satellites:
            fields = [f"{value(epoch, int(name[1:]), column):14.3f} 7" for column in range(6)]
            text += "\n" + (
                "".join(fields[:5]) + "\n" + fields[5] if old else name + "".join(fields)
            )
        text += "\n"
    return text.encode("latin-1")


def sp3(flags=""):
    text = "#dP2021  1  1  0  0  0.00000000       3 ORBIT IGS14 HLM  IGS\n%c G  cc GPS ccc\n"
    for k in range(3):
        text += f"*  2021  1  1  0 {15 * k:2}  0.00000000\n"
        text += f"PG01{20000.0 + k:14.6f}{-10000.5:14.6f}{14000.25:14.6f}{12.5:14.6f}{flags:>20}\n"
        text += f"PG02{0:14.6f}{0:14.6f}{0:14.6f}{999999.999999:14.6f}\n"
    return (text + "EOF\n").encode()


def clk(version=3.0):
    name = "G01".ljust(9 if version > 3.03 else 4)
    text = header((f"{version:9.2f}{'':11}C", "RINEX VERSION / TYPE"), ("   GPS", "TIME SYSTEM ID"))
    text += "AR BRUX 2021 01 01 00 00  0.000000  1    0.100000000000E-06\n"
    text += "".join(
        f"AS {name} 2021 01 01 00 00 {s:9.6f}  2   -0.25000000000{k}D-03  0.1E-10\n"
        for k, s in enumerate((0, 30))
    )
    return text.encode()


def antex():
    def line(content, label):
        return f"{content:<60}{label}\n"

    text = header(("     1.4            M", "ANTEX VERSION / SYST"), ("A", "PCV TYPE / REFANT"))
    text += line("", "START OF ANTENNA") + line("TRM29659.00     NONE", "TYPE / SERIAL NO")
    text += line("   180.0", "DAZI") + line("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN")
    text += line("   G01", "START OF FREQUENCY") + line(
        f"{1:10.2f}{2:10.2f}{90:10.2f}", "NORTH / EAST / UP"
    )
    for name, row in (
        ("NOAZI", [0, -3, 6]),
        ("0.0", [0, -2, 4]),
        ("180.0", [0, -4, 8]),
        ("360.0", [0, -2, 4]),
    ):
        text += f"{name:>8}" + "".join(f"{number:8.2f}" for number in row) + "\n"
    return (text + line("   G01", "END OF FREQUENCY") + line("", "END OF ANTENNA")).encode()


def navigation(version=3.04):
    """A GPS satellite on a circle in the equator, over longitude 0 at the start of its week."""
    numbers = np.zeros(31)
    numbers[[0, 10, 21]] = 1e-4, 5153.6, 2139
    fields = [f"{number:19.12E}".replace("E", "D") for number in numbers]
    first = " 5 21  1  3  0  0  0.0" if version < 3 else "G05 2021 01 03 00 00 00"
    indent = " " * (3 if version < 3 else 4)
    record = first + "".join(fields[:3]) + "\n"
    record += "".join(indent + "".join(fields[i : i + 4]) + "\n" for i in range(3, 31, 4))
    if version >= 4:
        record = (
            "> EPH G05 CNAV\n" + record.replace("5.1536", "9.9999") + "> EPH G05 LNAV\n" + record
        )
    return (header((f"{version:9.2f}{'':11}N", "RINEX VERSION / TYPE")) + record).encode()


def blq():
    rows = ["  " + " .00500" * 11 + "\n"] * 3 + ["  " + "   -45.0" * 11 + "\n"] * 3
    return (
        "$$ Ocean loading displacement\n  TEST\n$$ TEST lon/lat:  8.0000  50.0000\n" + "".join(rows)
    ).encode()


def erp():
    return b"version 2\n  MJD      Xpole   Ypole  UT1-UTC\n59215.50   68210  304500 -1752000  -5\n"


def met():
    types = ("     3    HR    PR    TD", "# / TYPES OF OBSERV")
    text = header(
        (f"{2.11:9.2f}{'':11}METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
        ("TEST", "MARKER NAME"),
        types,
    )
    return (
        text + " 21  1  1  0  0  0  100.1 1002.5   -4.5\n 21  1  1  0 10  0   70.0 -999.9   -4.0\n"
    ).encode()


def site_log(name="TEST00DEU"):
    """Two antennas, the second from 00:01 on 1 January 2021."""

    def section(number, *fields):
        return "".join(
            f"{number if index == 0 else '':5}{label:25}: {text}\n"
            for index, (label, text) in enumerate(fields)
        )

    def antenna(number, model, radome, up, installed, removed):
        return section(
            number,
            ("Antenna Type", model),
            ("Serial Number", "A1"),
            ("Marker->ARP Up Ecc. (m)", up),
            ("Marker->ARP North Ecc(m)", "000.2000"),
            ("Marker->ARP East Ecc(m)", "000.1000"),
            ("Antenna Radome Type", radome),
            ("Date Installed", installed),
            ("Date Removed", removed),
        )

    blank, change = "(CCYY-MM-DDThh:mmZ)", "2021-01-01T00:01Z"
    receiver = ("Receiver Type", "SEPT POLARX5"), ("Serial Number", "B7")
    return "\n".join(
        [
            f"     {name} Site Information Form (site log v2.0)\n",
            "1.   Site Identification of the GNSS Monument\n",
            section("", ("Nine Character ID", name), ("IERS DOMES Number", "14201M010")),
            "3.   GNSS Receiver Information\n",
            section("3.1", *receiver, ("Date Installed", "2019-04-15"), ("Date Removed", blank)),
            "4.   GNSS Antenna Information\n",
            antenna("4.1", "TRM29659.00     NONE", "NONE", "000.3000", "2008-07-15T00:00Z", change),
            antenna("4.2", "LEIAR25.R4      LEIT", "LEIT", "000.0500", change, blank),
            antenna("4.x", "(A20, from rcvr_ant.tab)", "(A4)", "(F8.4)", blank, blank),
            "5.   Surveyed Local Ties\n",
        ]
    ).encode()


def station_info():
    """The history of `site_log`, and a station whose height is a slant."""
    return (
        b"# written for a test\n"
        b"*SITE  Station Name      Session Start      Session Stop       Ant Ht   HtCod  Ant N    "
        b"Ant E    Receiver Type         Antenna Type     Dome   Antenna SN\n"
        b" TEST  Testing Hill      2008 197  0  0  0  2021   1  0  0 59   0.3000  DHARP   0.2000  "
        b" 0.1000  SEPT POLARX5          TRM29659.00      -----  1\n"
        b" TEST  Testing Hill      2021   1  0  1  0  9999 999  0  0  0   0.0500  DHPAB   0.2000  "
        b" 0.1000  SEPT POLARX5          LEIAR25.R4       LEIT   1                     a remark\n"
        b" TRIP  Tripod            2021   1  0  0  0  2021   2  0  0  0   1.5120  SLBGP   0.0000  "
        b" 0.0000  TRIMBLE 5700          TRM41249.00      NONE   --------------------\n"
    )

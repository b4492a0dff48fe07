"""A solution in the layout of each other program. They take the tables of a run."""

import numpy as np
import pandas as pd

from gnssmet.geodesy.frames import geodetic_to_ecef

GPS_EPOCH, J2000 = pd.Timestamp("1980-01-06"), pd.Timestamp("2000-01-01 12:00")
HUNDREDS = {"G": 0, "R": 100, "E": 200, "C": 400}


def delays(station="BUTE", start="2023-12-31 22:00", step="1h", ztd_m=(2.3412, 2.3523, 2.3634)):
    """A small zenith table."""
    time = pd.date_range(start, periods=len(ztd_m), freq=step, unit="ns")
    place = {"lat_deg": -47.5, "lon_deg": -179.25, "height_m": 180.0}
    gradients = {"gradient_north_m": 0.0005, "gradient_east_m": -0.00125}
    columns = {"station": station, "time": time, **place, "ztd_m": ztd_m, "ztd_sigma_m": 0.0015}
    return pd.DataFrame(columns | gradients)


def sights(count=12, step="30s"):
    """A small table of paths; the satellite rises as fast as real ones do."""
    columns = {
        "station": "BUTE",
        "time_gps": pd.date_range("2024-01-01", periods=count, freq=step, unit="ns"),
        "satellite": "G05",
        "azimuth_deg": 275.5,
        "elevation_deg": 20 + np.arange(count) * pd.Timedelta(step).total_seconds() / 120,
        "residual_m": 0.001 * (np.arange(count) - 5),
    }
    return pd.DataFrame(columns)


def pairs():
    """A small table of double differences."""
    stations = {"station_a": "BUTE", "station_b": "PENC"}
    satellites = {"satellite_1": ["G05", "R01", "E11"], "satellite_2": ["G12", "R24", "E36"]}
    time = pd.date_range("2024-01-01 06:00", periods=3, freq="180s", unit="ns")
    residuals = {"residual_m": [0.0125, -0.003, 0.0]}
    return pd.DataFrame({"time_gps": time, **stations, **satellites, **residuals})


def _places(zenith):
    for row in zenith.drop_duplicates("station").itertuples():
        yield row, geodetic_to_ecef(row.lat_deg, row.lon_deg, row.height_m)


def _text(lines):
    return "\n".join(lines) + "\n"


def trp(zenith, model=-15, piece=None):
    lines = [
        "Test",
        "-" * 133,
        f" A PRIORI MODEL:{model:5}   MAPPING FUNCTION:    8   GRADIENT MODEL:    4",
        "",
        " STATION NAME     FLG   YYYY MM DD HH MM SS   YYYY MM DD HH MM SS   MOD_U   CORR_U  "
        "SIGMA_U TOTAL_U  CORR_N  SIGMA_N  CORR_E  SIGMA_E",
        "",
    ]
    for row in zenith.itertuples():
        end = f"{row.time + pd.Timedelta(piece):%Y %m %d %H %M %S}" if piece else ""
        lines.append(
            f" {row.station:16}  A    {row.time:%Y %m %d %H %M %S}   {end:19}{2.25:9.4f}"
            f"{row.ztd_m - 2.25:9.5f}{row.ztd_sigma_m:8.5f}{row.ztd_m:8.5f}"
            f"{row.gradient_north_m:9.5f}{1e-4:8.5f}{row.gradient_east_m:9.5f}{1e-4:8.5f}"
        )
    return _text(lines)


def crd(zenith, flag="A", epoch="2024-01-01 12:00:00"):
    lines = ["Test", "-" * 80, f"LOCAL GEODETIC DATUM: IGS20             EPOCH: {epoch}", ""]
    lines += ["NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG", ""]
    for number, (row, xyz_m) in enumerate(_places(zenith), 1):
        lines.append(
            f"{number:3}  {row.station:16}{''.join(f'{x:15.5f}' for x in xyz_m)}    {flag}"
        )
    return _text(lines)


def frs(rows, interval_s=180):
    """Double differences or paths, with GPSEST's sign: computed less observed."""
    double = "station_a" in rows
    keys, first = ["station_a", "station_b"] if double else ["station"], rows["time_gps"].min()
    levels = f"{double:8} sta.{double:8} sat.{0:8} epo."
    lines = ["Test", "-" * 80, "", "GENERAL INFORMATION:", "-" * 20, ""]
    lines += [
        f"   Difference level of observations: {levels}",
        "",
        "Num  Station 1   Station 2",
        "",
    ]
    records = []
    for number, (names, own) in enumerate(rows.groupby(keys, observed=True), 1):
        stations = f"{names[0]:16}  {names[1] if double else '':16}"
        lines.append(f"{number:3}  {stations}  {first:%Y-%m-%d %H:%M:%S}   0010 0010   1 3 0 0   1")
        lines[-1] += f"{interval_s:5}     2   5  12"
        for row in own.itertuples():
            pair = (row.satellite_1, row.satellite_2) if double else (row.satellite, "G00")
            angles = (0, 0) if double else (row.elevation_deg, row.azimuth_deg)
            records.append(
                f"{number:3}{(row.time_gps - first).seconds // interval_s + 1:6}{3:4}  "
                + "".join(f"{HUNDREDS[name[0]] + int(name[1:]):5}" for name in pair)
                + f"{-row.residual_m:30.17E}".replace("E", "D")
                + f"      {angles[0]:8.2f}{angles[1]:8.2f}"
            )
    return _text([*lines, "", "", "Num Epoch  Frq    Sat.         Value", "", *records])


def _epoch(time, year="%Y"):
    return f"{time:{year}:%j}:{(time - time.normalize()).seconds:05}"


def sinex_tro(zenith, paths=None, version="2.00", facts=()):
    year = "%Y" if version == "2.00" else "%y"
    block = "SITE/COORDINATES" if version == "2.00" else "TROP/STA_COORDINATES"
    lines = [f"%=TRO {version} XYZ 24:001:00000", "+TROP/DESCRIPTION", *facts, "-TROP/DESCRIPTION"]
    lines.append(f"+{block}")
    for row, xyz_m in _places(zenith):
        lines.append(f" {row.station}  A    1 P {' '.join(f'{x:12.3f}' for x in xyz_m)} IGS20")
    lines += [
        f"-{block}",
        "+TROP/SOLUTION",
        "*SITE ___EPOCH TROTOT STDDEV TGNTOT TGETOT TROWET PRESS",
    ]
    for row in zenith.itertuples():
        values = row.ztd_m, row.ztd_sigma_m, row.gradient_north_m, row.gradient_east_m, 0.1
        numbers = " ".join(f"{1000 * value:7.2f}" for value in values)
        lines.append(f" {row.station} {_epoch(row.time, year)} {numbers} 990.00")
    lines.append("-TROP/SOLUTION")
    if paths is not None:
        lines += ["+SLANT/SOLUTION", "*STATION__ ____EPOCH_____ SATRES SAT SATELE SATAZI"]
        lines += [
            f" {row.station} {_epoch(row.time_gps)} {1000 * row.residual_m:7.2f} {row.satellite} "
            f"{row.elevation_deg:7.3f} {row.azimuth_deg:7.3f}"
            for row in paths.itertuples()
        ]
        lines.append("-SLANT/SOLUTION")
    return _text([*lines, "%=ENDTRO"])


def sinex(solutions):
    """From (start, xyz at 2020.0, velocity) of one site."""
    epochs, estimates = [], []
    for number, (start, xyz_m, velocity) in enumerate(solutions, 1):
        epochs.append(f" BUTE  A {number:4} P {start} 00:000:00000 20:001:00000")
        for kind, unit, values in (("STA", "m", xyz_m), ("VEL", "m/y", velocity)):
            estimates += [
                f"     1 {kind}{axis}   BUTE  A {number:4} 20:001:00000 {unit:4} 2 {x:21.14E} .1E-2"
                for axis, x in zip("XYZ", values, strict=True)
            ]
    lines = ["%=SNX 2.02 XYZ", "+SOLUTION/EPOCHS", *epochs, "-SOLUTION/EPOCHS"]
    return _text([*lines, "+SOLUTION/ESTIMATE", *estimates, "-SOLUTION/ESTIMATE", "%ENDSNX"])


def cost716(zenith, software="BERNESE"):
    lines = []
    for name, own in zenith.groupby("station"):
        first = own.iloc[0]
        lines += ["-" * 100, "COST-716 V2.2a           E-GVAP", f"{name} XXXXXXXXX", ""]
        lines.append(f"{first.lat_deg:12.6f}{first.lon_deg % 360:12.6f}{first.height_m:12.3f}")
        lines += [f"{first.time:%d-%b-%Y %H:%M:%S}".upper(), f"{'XXXX':25}{software}"]
        lines += ["   15   60  360", "00000075", f"{len(own):4}"]
        for row in own.itertuples():
            lines += [
                f"{row.time.hour:3}{row.time.minute:3}{row.time.second:3} FFFFFFFF"
                f"{1000 * row.ztd_m:7.1f}{1000 * row.ztd_sigma_m:7.1f}{'   -9.9' * 5}"
                f"{1000 * row.gradient_north_m:7.2f}{1000 * row.gradient_east_m:7.2f}"
                "  -9.99  -9.99 -99.999",
                "   0",
            ]
    return _text(lines)


def metutil(zenith, met="zbute4.001"):
    at_ten_degrees = 1000 / (np.sin(np.radians(10)) * np.tan(np.radians(10)) + 0.0032)
    lines = [
        f"* Estimated atmospheric values for {zenith['station'].iloc[0]}. Height estimate: 1 m."
    ]
    lines += ["* METUTIL Version 3.0", f"* Input files: otesta.001 {met}", "* Yr  Doy Hr Mn Sec"]
    for row in zenith.itertuples():
        north, east = row.gradient_north_m * at_ten_degrees, row.gradient_east_m * at_ten_degrees
        values = (
            1000 * row.ztd_m,
            99,
            1000 * row.ztd_sigma_m,
            15,
            1,
            990,
            280,
            2250,
            north,
            3,
            east,
            3,
        )
        lines.append(f" {row.time:%Y %j %H %M %S}." + "".join(f"{value:10.2f}" for value in values))
    return _text(lines)


def dph(paths, interval_s=30):
    lines = [
        f"* Clock information for site {paths['station'].iloc[0]} receiver TRM . PRN AL",
        "* Epoch",
    ]
    for row in paths.sort_values(["satellite", "time_gps"]).itertuples():
        epoch = (row.time_gps - row.time_gps.normalize()).seconds // interval_s + 1
        lines.append(
            f"{epoch:5}{'     1.00' * 4}{row.residual_m / 0.190294:9.3f}{'     1.00' * 4}   1"
            f"{row.azimuth_deg:11.4f}{row.elevation_deg:10.4f} 0   "
            f"1000000000    {row.satellite[1:]}"
        )
    return _text(lines)


def _pride(rows, word, body):
    header = (rows["station"].iloc[0].lower(), "STATION"), ("", word), ("", "END OF HEADER")
    return _text([*(f"{content:60}{label}" for content, label in header), *body])


def pride_ztd(zenith):
    rows = zenith.itertuples()
    body = (f"  {r.time:%Y %m %d %H %M %S}.0   2.2   0.08 {r.ztd_m - 2.28:10.6f}" for r in rows)
    return _pride(zenith, "ZWDcor", body)


def pride_htg(zenith, piece):
    body = (
        f"  {r.time:%Y %m %d %H %M %S} {r.time + pd.Timedelta(piece):%Y %m %d %H %M %S}"
        f"  0.0 {r.gradient_north_m:10.6f}  0.0 {r.gradient_east_m:10.6f}"
        for r in zenith.itertuples()
    )
    return _pride(zenith, "HTGCcor", body)


def pride_res(paths):
    body = []
    for time, epoch in paths.groupby("time_gps"):
        body.append(f"TIM {time:%Y %m %d %H %M %S}.0000000  59946      0.00")
        body += [
            f"{r.satellite}{r.residual_m:10.4f}    1.5596  0.4D+05  0.1D+01  0"
            f"{r.elevation_deg:8.3f}{(r.azimuth_deg + 180) % 360 - 180:9.3f} L1W L2W C1W C2W"
            for r in epoch.itertuples()
        ]
    return _pride(paths, "RES TIME BEG/LEN", body)


def tdp(zenith):
    lines = []
    for row in zenith.itertuples():
        xyz_m = geodetic_to_ecef(row.lat_deg, row.lon_deg, row.height_m)
        values = {"Trop.WetZ": row.ztd_m - 2.2, "Trop.DryZ": 2.2}
        values |= {"Trop.GradNorth": row.gradient_north_m, "Trop.GradEast": row.gradient_east_m}
        values |= {f"State.Pos.{axis}": x for axis, x in zip("XYZ", xyz_m, strict=True)}
        lines += [
            f"{(row.time - J2000).total_seconds():.0f} {0:22.15e} {value:22.15e} "
            f"{row.ztd_sigma_m:22.15e} .Station.{row.station}.{name}"
            for name, value in values.items()
        ]
    return _text(lines)


def stat(zenith, status=6):
    lines = []
    for row in zenith.itertuples():
        week, second = divmod((row.time - GPS_EPOCH).total_seconds(), 604_800)
        start = f"{week:.0f},{second:.3f},{status}"
        xyz = ",".join(f"{x:.4f}" for x in geodetic_to_ecef(row.lat_deg, row.lon_deg, row.height_m))
        # The hydrostatic delay of RTKLIB's standard atmosphere at the place of `delays`.
        wet_m = row.ztd_m - 2.2577
        shares = f"{row.gradient_north_m / wet_m:.5f},{row.gradient_east_m / wet_m:.5f}"
        lines += [f"$POS,{start},{xyz},0.01,0.01,0.01", f"$TRPG,{start},1,{shares},0.001,0.001"]
        lines.append(f"$TROP,{start},1,{row.ztd_m:.4f},{row.ztd_sigma_m:.4f}")
    return _text(lines)


def plt(zenith):
    return _text(
        f"{row.time.day_of_year + (row.time - row.time.normalize()).seconds / 86_400:9.5f}  21.1   "
        f"1.3{1000 * row.ztd_m:7.1f}  990.0 -99.9  28.0 -99.9 -99.9 -99.9"
        for row in zenith.itertuples()
    )

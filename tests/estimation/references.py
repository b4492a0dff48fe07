"""Figures of the real networks against independent solutions, for tests and benchmarks."""

import gzip

import numpy as np
import pandas as pd


def igs_san_fernando(shared):
    """Seconds of the day, and the IGS final zenith delay in metres."""
    text = gzip.decompress((shared / "references/roap1810.09zpd.gz").read_bytes()).decode()
    rows = [
        line.split() for line in text.split("+TROP/SOLUTION")[1].splitlines() if " ROAP " in line
    ]
    return np.array([(int(row[1][-5:]), float(row[2]) / 1000) for row in rows]).T


def pride_guadeloupe(shared):
    text = (shared / "references/ztd_2020001_abmf").read_text().split("END OF HEADER")[1]
    rows = np.array(
        [line.split() for line in text.splitlines() if line.strip().startswith("2020")], float
    )
    return rows[:, 3:6] @ [3600, 60, 1], rows[:, 6:9].sum(axis=1)


def jpl_sao_paulo(shared, station):
    path = shared / f"references/sao-paulo/{station}_2023_007_APPS_summary.txt.gz"
    seconds, hydrostatic_m, wet_m = np.loadtxt(path, usecols=(0, 2, 3), unpack=True)
    return seconds, hydrostatic_m + wet_m


def nrcan_agreement(run, shared, column):
    """São Paulo's residuals against those of NRCan's PPP: correlation, and ratio of the RMS."""
    theirs = pd.read_csv(shared / "references/sao-paulo/nrcan_residuals.csv.gz", parse_dates=[1])
    ours = run.slants.astype({"station": str, "satellite": str}).dropna(subset=column)
    both = ours.merge(theirs.rename(columns={"residual_m": "nrcan_m"}))
    return both[column].corr(both["nrcan_m"]), rms(both[column]) / rms(both["nrcan_m"])


def errors_mm(run, reference):
    time = run.zenith["time"]
    seconds = (time - time.iloc[0].normalize()).dt.total_seconds()
    return 1000 * (run.zenith["ztd_m"] - np.interp(seconds, *reference))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def ztd_mm(run):
    """Zenith delays on (time, station)."""
    return 1000 * run.zenith.pivot(index="time", columns="station", values="ztd_m")


def midnight_and_usual_change_mm(run):
    """The RMS change of ZTD over the hour around the first midnight, and over any hour."""
    changes = ztd_mm(run).diff(4).dropna()
    return rms(changes.loc[changes.index[0].normalize() + np.timedelta64(1470, "m")]), rms(changes)

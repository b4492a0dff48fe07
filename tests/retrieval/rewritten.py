"""A run's own solution in other programs' forms, and the slants that come back from them."""

from gnssmet.formats.csv_writer import csv_blocks
from tests.formats.solutions import writers as w

KEYS = ["station", "time_gps", "satellite"]
SOLUTION = ["station", "time", "lat_deg", "lon_deg", "height_m", "ztd_m", "ztd_sigma_m"]
SOLUTION += ["gradient_north_m", "gradient_east_m"]


def _csv(rows):
    return b"".join(csv_blocks(rows)).decode()


def _with_residuals(run):
    return run.slants.dropna(subset="residual_m")


def _each_station(write, paths):
    return [write(own) for _, own in paths.groupby("station", observed=True)]


FORMS = {
    "tables of delays and double differences": lambda run: [
        _csv(run.zenith[SOLUTION]),
        _csv(run.double_differences),
    ],
    "Bernese TRP, CRD and FRS": lambda run: [
        w.trp(run.zenith),
        w.crd(run.zenith),
        w.frs(run.double_differences),
    ],
    "zenith.csv and slants.csv": lambda run: [_csv(run.zenith), _csv(run.slants)],
    "SINEX_TRO with slants": lambda run: [w.sinex_tro(run.zenith, _with_residuals(run))],
    "PRIDE res": lambda run: [
        _csv(run.zenith[SOLUTION]),
        *_each_station(w.pride_res, _with_residuals(run)),
    ],
    "GAMIT metutil and DPH": lambda run: [
        w.crd(run.zenith),
        *_each_station(w.metutil, run.zenith),
        *_each_station(w.dph, _with_residuals(run).query("satellite.str.startswith('G')")),
    ],
}


def write_files(folder, texts):
    folder.mkdir(exist_ok=True)
    for number, text in enumerate(texts):
        (folder / f"{number}.txt").write_text(text)
    return folder


def companions(run):
    """The run's orbits and weather."""
    formats = ("SP3", "RINEX weather", "VMF")
    return [file["path"] for file in run.record["inputs"] if file["format"].startswith(formats)]


def differences(run, again, columns=("swd_m", "elevation_deg", "azimuth_deg")):
    """By path, for those that both runs have. Double differences alone give converted residuals."""
    first, second = (
        r.slants.astype(dict.fromkeys(KEYS[::2], str)).set_index(KEYS) for r in (run, again)
    )
    if len(again.double_differences):
        first["swd_m"] += first["converted_residual_m"] - first["residual_m"]
    return (second[list(columns)] - first[list(columns)]).dropna()

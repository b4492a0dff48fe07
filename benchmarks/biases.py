"""The ZTD biases of San Fernando and POLI against JPL, with one choice changed at a time."""

import tempfile
from functools import partial
from unittest.mock import patch

import gnssmet
from benchmarks.common import DATA, report
from tests.estimation import references

# GPS alone at five minutes, as the references were computed.
ALIKE = {"estimation.systems": "G", "estimation.interval_s": 300}
NO_PATTERN = "gnssmet.estimation.network.CALIBRATED_PCV_SIGMA_M", 1e-6


def bias(what, files, reference, settings=None):
    with tempfile.TemporaryDirectory() as folder:
        run = gnssmet.solve(files, folder, settings=ALIKE | (settings or {}))
        errors_mm = references.errors_mm(run, reference)
        report(f"  {what}", errors_mm.mean(), f"mm, scatter {errors_mm.std():.1f}")
        return run.zenith


def variants(name, files, reference):
    print(name)
    changed = partial(bias, files=files, reference=reference)
    zenith = changed("defaults")
    report("  mean north gradient", 1000 * zenith["gradient_north_m"].mean(), "mm")
    changed("no gradients", settings={"estimation.gradients": False})
    changed("Niell", settings={"weather.mapping": "niell"})
    unloaded = [file for file in files if "blq" not in file.name.lower()]
    changed("no ocean loading", files=unloaded, settings={"estimation.estimate_loading": False})
    with patch(*NO_PATTERN):  # no setting does this
        changed("no pattern unknowns")
        changed("neither those nor gradients", settings={"estimation.gradients": False})
        for cutoff in (10, 15):
            changed(f"no pattern, cut-off {cutoff}°", settings={"estimation.cutoff_deg": cutoff})


if __name__ == "__main__":
    spain = list((DATA / "networks/san-fernando-2009-181").iterdir())
    brazil = list((DATA / "networks/sao-paulo-2023-007").iterdir())
    igs08 = [file for file in brazil if "igs08" in file.name]
    igs = references.igs_san_fernando(DATA)
    variants("San Fernando", spain, igs)
    bias("igs08 for igs05", [file for file in spain if "atx" not in file.name] + igs08, igs)

    def alone(station):
        others = {"poli", "spbp", "spc1", "sps1"} - {station.lower()}
        return [file for file in brazil if file.name[:4] not in others]

    jpl = references.jpl_sao_paulo(DATA, "POLI")
    variants("POLI", alone("POLI"), jpl)
    bias("igs08 for igs20", [file for file in alone("POLI") if "igs20" not in file.name], jpl)
    for station in ("SPBP", "SPC1", "SPS1"):
        bias(f"{station}, defaults", alone(station), references.jpl_sao_paulo(DATA, station))

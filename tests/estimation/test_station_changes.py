"""One station of a simulated campaign, solved from files that are changed as real ones are."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.core.observations import join_observations
from gnssmet.formats.gnss.antex import antex_bytes
from gnssmet.formats.gnss.observations import observation_bytes
from tests.formats.reading import read
from tests.simulated import campaign

SIMULATION = {"hours": 6, "start": "2024-07-12T21:00", "interval_s": 15, "stations": 2}
QUIET = {"slips": False, "gaps": False, "barometers": False}
START, HOUR = np.datetime64(SIMULATION["start"], "ns"), np.timedelta64(3600, "s")


@cache
def files():
    """The two stations' records, and the other files by kind."""
    folder = Path(campaign(**SIMULATION, **QUIET))
    paths = sorted(path for path in folder.rglob("*.*") if path.is_file())
    pieces = {}
    for path in paths:
        if path.parent.name == "observations":
            (piece,) = read(path)
            pieces.setdefault(piece.station, []).append(piece)
    others = {kind: [p for p in paths if kind in p.name.lower()] for kind in (".sp3", ".atx")}
    return [join_observations(own) for own in pieces.values()], others


def solve(folder, *pieces, antex=None, settings=None):
    (folder / "in").mkdir(parents=True)
    for number, piece in enumerate(pieces):
        anonymous = replace(piece, marker="TEST", approximate_xyz_m=(0, 0, 0))
        (folder / "in" / str(number)).write_bytes(observation_bytes(anonymous, ""))
    others = files()[1]
    return gnssmet.solve(
        [folder / "in", *others[".sp3"], *(antex or others[".atx"])],
        folder / "out",
        settings=settings,
    )


def changed(station, change):
    return replace(station, tracking={"G": change(station.tracking["G"])})


def hours(station, first, last):
    return station.between(START + first * HOUR, START + last * HOUR - np.timedelta64(1, "s"))


def test_records_at_seconds_15_and_45_give_what_those_at_0_and_30_do(tmp_path):
    def at(second):
        def change(records):
            return records.take((records.time - START) // np.timedelta64(1, "s") % 30 == second)

        return solve(tmp_path / str(second), changed(hours(files()[0][0], 0, 3), change))

    on, off = at(0), at(15)
    assert len(off.slants) > 0.9 * len(on.slants)
    assert off.zenith["ztd_m"].mean() == pytest.approx(on.zenith["ztd_m"].mean(), abs=0.002)


@pytest.mark.parametrize("moved", [1.5, 3], ids=["within a day", "at midnight"])
def test_an_antenna_at_another_place_is_another_station(tmp_path, moved):
    here, there = files()[0]
    run = solve(tmp_path, hours(here, 0, moved), hours(there, moved, 6))
    truth = campaign(**SIMULATION, **QUIET).stations.set_index("station")["lat_deg"]
    for name, source in (("TEST", here), ("TEST_2", there)):
        assert_allclose(
            run.zenith.set_index("station")["lat_deg"][name], truth[source.station], atol=1e-5
        )
    assert run.stations["station"].tolist() == ["TEST", "TEST_2"]
    assert set(run.slants["station"]) == {"TEST", "TEST_2"}
    assert any("is called TEST_2" in warning for warning in run.warnings)


@pytest.mark.parametrize("moved", [1.5, 3], ids=["within a day", "at midnight"])
def test_a_further_place_can_be_excluded(tmp_path, moved):
    here, there = files()[0]
    pieces = hours(here, 0, moved), hours(there, moved, 6)
    run = solve(tmp_path, *pieces, settings={"stations.exclude": ["TEST_2", "TEST_3"]})
    for table in (run.stations, run.zenith, run.slants):
        assert set(table["station"]) == {"TEST"}
    assert any("names TEST_3, which no file holds" in warning for warning in run.warnings)


def test_a_calibration_of_one_frequency_is_announced_and_in_the_sigma(tmp_path):
    station = hours(files()[0][0], 0, 3)
    antennas = [
        a if a.satellite else replace(a, patterns={"G01": a.patterns()["G01"]}.copy)
        for path in files()[1][".atx"]
        for a in read(path)
    ]
    (tmp_path / "l1.atx").write_bytes(antex_bytes(antennas, ""))
    whole, lacking = (
        solve(tmp_path / "a", station),
        solve(tmp_path / "b", station, antex=[tmp_path / "l1.atx"]),
    )
    assert sum("only G01" in warning for warning in lacking.warnings) == 1
    assert (lacking.zenith["ztd_sigma_m"] > np.hypot(whole.zenith["ztd_sigma_m"], 0.007)).all()
    antenna, radome = station.setups[0].antenna.split()
    assert whole.stations.loc[0, ["antenna", "radome", "domes"]].tolist() == [antenna, radome, ""]


def test_zimmerwald_on_l1_and_l5_agrees_with_l1_and_l2_within_its_sigma(shared, tmp_path):
    folder = shared / "networks/netherlands-2021-001"
    (station,) = read(folder / "zimm0010.21o")
    station = station.between(station.span[0], station.span[0] + 6 * HOUR)

    def without(band):
        def change(records):
            return replace(
                records, values={c: v for c, v in records.values.items() if c[1] != band}
            )

        (tmp_path / band).write_bytes(observation_bytes(changed(station, change), ""))
        products = [folder / "igs21385.sp3", *folder.glob("*.atx.gz")]
        return gnssmet.solve([tmp_path / band, *products], tmp_path / f"out{band}")

    on_l5, on_l2 = without("2"), without("5")
    assert (on_l5.zenith["ztd_m"] - on_l2.zenith["ztd_m"]).abs().mean() < 2 * on_l5.zenith[
        "ztd_sigma_m"
    ].mean()
    assert any("L5 is used" in warning and "too few" in warning for warning in on_l5.warnings)

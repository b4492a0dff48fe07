"""SINEX_TRO and COST-716, read back by gnssmet and laid over other programs' files."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.export import export
from gnssmet.api.solve import solve
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.retrieval.slants import with_total_delays
from tests.simulated import solved

pytestmark = pytest.mark.usefixtures("notices")
HALF_DIGITS = {
    "ztd_m": 5e-5,
    "ztd_sigma_m": 5e-5,
    "gradient_north_m": 5e-6,
    "gradient_east_m": 5e-6,
}
SOUTH_WEST_AT_NEW_YEAR = {"centre": (-33.0, -70.5), "start": "2023-12-31T23:00", "stations": 3}
PATH = ["station", "time_gps", "satellite"]


@pytest.fixture
def written(tmp_path):
    def write(format, run=None, **filters):
        export(run or solved(), format, tmp_path / format, **filters)
        return tmp_path / format

    return write


def read(path):
    return recognise(Source(path)).read(Source(path))


def assert_same(found, expected, keys, tolerances):
    as_text = {key: str for key in keys if key in ("station", "satellite")}
    both = found.astype(as_text).merge(expected.astype(as_text), on=keys, validate="1:1")
    assert len(both) == len(found) > 0
    for name, tolerance in tolerances.items():
        assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=1.001 * tolerance, rtol=0)


def block(text, name):
    heading, *rows = text.split(f"+{name}\n")[1].split(f"-{name}")[0].splitlines()
    return heading, rows


def points(line):
    """Where a line's decimal points stand, and how many digits follow each."""
    return [(found.start(), len(found[1])) for found in re.finditer(r"(?<=\d)\.(\d+)", line)]


@pytest.mark.parametrize("format", ["sinex-tro", "cost716"])
def test_zenith_delays_and_places_read_back_to_their_last_digit(written, format, tmp_path):
    run = solved(**SOUTH_WEST_AT_NEW_YEAR)
    again = solve(written(format, run), tmp_path / "again")
    assert len(again.zenith) == len(run.zenith)
    assert_same(again.zenith, run.zenith, ["station", "time"], HALF_DIGITS)
    assert_same(
        again.stations,
        run.stations,
        ["station"],
        {"lat_deg": 5e-7, "lon_deg": 5e-7, "height_m": 1e-3},
    )
    assert_same(again.zenith, run.zenith, ["station", "time"], {"ipw_mm": 0.05})
    assert again.record["simulated"]


def test_sinex_slants_read_back(written):
    paths, slants = read(written("sinex-tro")).paths, solved().slants
    assert len(paths) == len(slants)
    assert_same(
        paths, slants, PATH, {"azimuth_deg": 5e-4, "elevation_deg": 5e-4, "residual_m": 5e-5}
    )


def test_sinex_slant_parts_obey_the_identities_of_the_specifications_example(written):
    text = written("sinex-tro").read_text()
    zenith, slants = (
        pd.read_csv(io.StringIO("\n".join([heading, *rows])), sep=r"\s+")
        for heading, rows in (block(text, "TROP/SOLUTION"), block(text, "SLANT/SOLUTION"))
    )
    s = slants.merge(zenith, on=list(zenith.columns[:2]))
    azimuth, residual = np.radians(s.SATAZI), s.SATRES.replace(-999, 0)
    assert len(s) > 100
    assert_allclose(s.SLTTOT, s.SLTDRY + s.SLTWET + s.SLTGRD + residual - s.SATMPT, atol=0.3)
    assert_allclose(s.SLTDRY, s.TRODRY * s.FACDRY, atol=0.5)
    assert_allclose(s.SLTWET, s.TROWET * s.FACWET, atol=0.5)
    assert_allclose(s.SLTIWV, s.SLTWET * s.IWV / s.TROWET, atol=0.2)
    assert_allclose(
        s.SLTGRD, s.FACGRD * (s.TGNTOT * np.cos(azimuth) + s.TGETOT * np.sin(azimuth)), atol=0.5
    )


def test_sinex_columns_are_those_of_the_specifications_example(written, shared):
    ours = written("sinex-tro").read_text()
    sample = (shared / "solutions/sinex-tro/spec_example_GOP_slants.tro").read_text()
    for name in ("FILE/REFERENCE", "TROP/DESCRIPTION", "SITE/ID", "SITE/COORDINATES"):
        assert block(ours, name)[0] == block(sample, name)[0]
    for name, count in (("SITE/ID", 4), ("SITE/COORDINATES", 3), ("TROP/SOLUTION", 8)):
        assert points(block(ours, name)[1][0])[:count] == points(block(sample, name)[1][0])[:count]

    def declared(text, kind):
        rows = [
            row[31:].split() for row in block(text, "TROP/DESCRIPTION")[1] if f"{kind} PARAM" in row
        ]
        return list(zip(*rows, strict=True))

    assert set(declared(ours, "TROPO")) - set(declared(sample, "TROPO")) == {("STDDEV", "1", "6")}
    # The example's FACGRD would overflow at low elevations, and its rows ignore its own widths.
    assert declared(ours, "SLANT") == [*declared(sample, "SLANT")[:-1], ("FACGRD", "1", "10")]
    decimals = [[n for _, n in points(block(t, "SLANT/SOLUTION")[1][0])] for t in (ours, sample)]
    assert decimals[0] == decimals[1]


def test_cost_slants_read_back(written):
    run, paths = solved(), read(written("cost716")).paths
    # Those of 12:00:00 GPS time are the nearest to the sample of 12:00:00 UTC, 18 s later.
    paths["time_gps"] -= pd.Timedelta(seconds=18)
    slants = with_total_delays(run.slants, run.zenith)
    assert len(paths) == slants["time_gps"].isin(run.zenith["time"]).sum()
    assert_same(paths, slants, PATH, {"azimuth_deg": 0.05, "elevation_deg": 0.05, "total_m": 5e-5})


def test_cost_samples_take_the_slants_nearest_in_utc(written):
    run = solved({"estimation.interval_s": 30}, hours=1)
    paths = read(written("cost716", run, end="2024-07-12T12:05")).paths
    paths["time_gps"] += pd.Timedelta(seconds=12)  # 12:00:18 GPS time is nearest to 12:00:30
    assert_same(paths, run.slants, PATH, {"elevation_deg": 0.05})


def test_cost_columns_are_those_of_an_e_gvap_file(written, shared):
    ours = written("cost716").read_text().splitlines()
    sample = (shared / "solutions/cost716/cost_nga1_20210201.dat").read_text().splitlines()
    assert (ours[0], ours[1][:25], ours[2][4:25]) == (sample[0], sample[1][:25], sample[2][4:25])
    for row in (4, 10):
        assert points(ours[row]) == points(sample[row])
    for row in (4, 7, 8, 9, 10, 11):
        assert len(ours[row]) == len(sample[row])
    for row, columns in {1: (25, 50), 2: (25,), 3: (25,), 5: (25,), 6: (25, 50, 75)}.items():
        for lines in (ours, sample):
            assert all(re.match(r" \S", lines[row][column - 1 :]) for column in columns)
    assert ours[5].startswith("12-JUL-2024 12:00:00")


def test_cost716_names_its_sender_and_a_real_file_keeps_its_equipment(shared, tmp_path):
    (given,) = (
        p
        for p in (shared / "solutions").rglob("*")
        if p.is_file() and b"AASC XXXX" in Source(p).head
    )
    run = solve(given, tmp_path / "run", settings={"export.project": "E-GVAP"})
    export(
        run,
        "cost716",
        tmp_path / "out",
        settings={"export.centre": "NGA1", "export.status": "oper"},
    )
    ours, theirs = (
        text[text.index("COST-716") :].splitlines()
        for text in ((tmp_path / "out").read_text(), Source(given).read().decode())
    )
    assert ours[0].split() == theirs[0].split() == ["COST-716", "V2.2a", "E-GVAP", "OPER"]
    assert ours[2].split() == theirs[2].split() == ["TRIMBLE", "NETR9", "TRM57971.00", "TZGD"]
    assert ours[5][:4] == theirs[5][:4]


@pytest.mark.parametrize("format", ["sinex-tro", "cost716"])
def test_equipment_goes_from_the_inputs_into_the_export_and_back(format, written, tmp_path):
    stated = {"station": "KARL", "receiver": "SEPT POLARX5", "domes": "14216M001"}
    run = solved({"stations.equipment": [stated]})
    path = written(format, run, slants=False, settings={"export.status": "OPER"})
    columns = ["station", "receiver", "antenna", "radome", "domes"]
    again = solve(path, tmp_path / "again").stations[columns]
    pd.testing.assert_frame_equal(
        *(t.replace("UNKNOWN", "") for t in (again, run.stations[columns]))
    )
    assert list(again.set_index("station").loc["KARL", ["receiver", "domes"]]) == [
        "SEPT POLARX5",
        "14216M001",
    ]
    assert (again["antenna"] != "").all()
    assert read(path).paths.empty
    assert "OPER" not in path.read_text()  # a simulation is never operational

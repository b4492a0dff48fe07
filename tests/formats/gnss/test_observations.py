import bz2
import gzip
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gnssmet import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.gnss.observations import read_observations
from gnssmet.formats.source import Source, sources_in
from tests.formats.gnss.samples import rinex, value

START = np.datetime64("2021-01-01", "ns")
COLUMNS = {"C1C": 0, "L1C": 1, "C2P": 3, "L2P": 4}
versions = pytest.mark.parametrize("version", [2.11, 3.04, 4.01])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes données")

    def read(data, name="no extension"):
        (folder / name).write_bytes(data)
        return read_observations(sources_in(folder / name)[0])

    return read


def epochs_if_right(station):
    """The epochs that were read, after checking every number in them."""
    epochs = set()
    for records in station.tracking.values():
        epoch = (records.time - START) // np.timedelta64(30, "s")
        for code, values in records.values.items():
            known = np.isfinite(values)
            assert_array_equal(values[known], value(epoch, records.prn, COLUMNS[code])[known])
        epochs.update(epoch.tolist())
    return sorted(epochs)


@versions
def test_header_and_values(read, version, notices):
    many = (*(f"G{prn:02}" for prn in range(1, 15)), "R03")
    (station,) = read(rinex(version, satellites=many))
    assert epochs_if_right(station) == [0, 1, 2, 3]
    assert station.tracking["G"].values["L2P"].shape == (56,)
    assert (station.station, station.approximate_xyz_m) == ("TEST", (4e6, 5e5, 4.9e6))
    assert station.setups[0].eccentricity_enu_m == (0.1, 0.2, 0.3)
    assert not notices


@versions
@pytest.mark.parametrize(
    "change",
    [
        gzip.compress,
        bz2.compress,
        lambda data: ncompress.compress(data),
        hatanaka.rnx2crx,
        lambda data: gzip.compress(hatanaka.rnx2crx(data).replace(b"\n", b"\r\n")),
        lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: b"\n".join(line.ljust(80) for line in data.split(b"\n")),
        lambda data: data.replace(b" 7\n", b"\n") + b"\n\n\x1a",
    ],
)
def test_packing_and_line_ends_change_nothing(read, version, change, notices):
    assert epochs_if_right(read(change(rinex(version)))[0]) == [0, 1, 2, 3]
    assert not notices


def test_a_zip_holds_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr("../a.gz", gzip.compress(rinex(marker="AAAA")))
        archive.writestr("b", rinex(marker="BBBB"))
    assert [read_observations(s)[0].station for s in sources_in(tmp_path / "day.zip")] == [
        "AAAA",
        "BBBB",
    ]


@versions
def test_events_change_the_antenna_and_skip_a_move(read, version, notices):
    antenna = (f"{'2':<20}LEIAR25.R4      LEIT", "ANT # / TYPE")
    events = {1: [(4, [("hello", "COMMENT")]), (5, [])], 2: [(2, [])], 3: [(3, [antenna])]}
    (station,) = read(rinex(version, range(5), events=events))
    assert epochs_if_right(station) == [0, 1, 3, 4]
    assert [setup.antenna[:7] for setup in station.setups] == ["TRM2965", "LEIAR25"]
    assert station.setups[1].start == START + np.timedelta64(90, "s")
    assert ["antenna moves" in notice.message for notice in notices] == [True]


def test_spliced_files_with_repeated_and_unordered_epochs(read):
    (station,) = read(rinex(2.11, [4, 2, 3]) + rinex(3.04, [0, 1, 1, 2]))
    assert epochs_if_right(station) == [0, 1, 2, 3, 4]
    assert station.tracking["R"].time.tolist() == sorted(set(station.tracking["R"].time.tolist()))


@versions
def test_loss_of_lock_and_missing_values(read, version):
    phase, code = (f"{value(1, 1, column):14.3f}".encode() for column in (1, 0))
    data = rinex(version).replace(phase + b" ", phase + b"5").replace(code, b"0.000".rjust(14))
    records = read(data)[0].tracking["G"]
    assert np.flatnonzero(records.lost_lock["L1C"]).tolist() == [1]
    assert np.flatnonzero(np.isnan(records.values["C1C"])).tolist() == [1]


@pytest.mark.parametrize("blanks", [5, 4, 7])
def test_glonass_time_is_turned_into_gps_time(read, blanks):
    first = "  2021     1     1     0     0    0.0000000" + " " * blanks + "GLO"
    slots = "  3" + " " * (blanks - 4) + "R01  1 R 2 -4 R03"
    lines = f"{first:<60}TIME OF FIRST OBS\n{slots:<60}GLONASS SLOT / FRQ #\n"
    (station,) = read(rinex().replace(b"TEST   ", lines.encode() + b"TEST   "))
    assert station.span[0] == START + np.timedelta64(18, "s")
    assert station.glonass_channels == {1: 1, 2: -4}


@given(
    st.sampled_from([2.11, 3.04]),
    st.sampled_from([bytes, gzip.compress, hatanaka.rnx2crx]),
    st.floats(0, 1),
)
def test_a_cut_off_file_gives_right_numbers_or_our_error(read, version, pack, share):

    data = pack(rinex(version, range(20)))
    with collect():
        try:
            epochs = epochs_if_right(read(data[: int(share * len(data))])[0])
        except InputError:
            assert share < 0.75
            return
    assert epochs == list(range(len(epochs)))


@versions
@pytest.mark.parametrize("copies", [0, 2])
def test_a_lost_or_doubled_line_gives_no_value_to_another_satellite(read, version, copies, notices):
    lines = rinex(version).split(b"\n")
    at = next(i for i, line in enumerate(lines) if f"{value(1, 1, 0):.3f}".encode() in line)
    lines[at : at + 1] = lines[at : at + 1] * copies
    assert {0, 2, 3} <= set(epochs_if_right(read(b"\n".join(lines))[0]))
    assert "one epoch at most" in notices[0].message


def test_a_town_as_marker_yields_to_a_standard_file_name(read):
    assert read(rinex(marker="Bad Homburg"), "badx0010.21o")[0].station == "BADX"
    assert read(rinex(marker="Bad Homburg"))[0].station == "BADH"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("netherlands-2021-001/zimm0010.21o", {"L1C": "L1", "C2P": "P2"}),
        (
            "guadeloupe-2020-001/ABMF00GLP_R_20200010000_01D_30S_MO.crx.gz",
            {"L1C": "L1C", "C2W": "C2W"},
        ),
    ],
)
def test_real_files_read_as_georinex_reads_them(shared, tmp_path, name, theirs):
    import georinex

    path = shared / "networks" / name
    start = tmp_path / "start.rnx"
    start.write_bytes(b"\n".join(hatanaka.decompress(path).split(b"\n")[:700]) + b"\n")
    first = georinex.gettime(start)[:6]
    reference = georinex.load(start, use="G", tlim=(first[0].item(), first[-1].item()))
    records = read_observations(Source(path))[0].tracking["G"]
    records = records.take(records.time <= reference["time"].to_numpy()[-1])
    assert len(records.time) > 40
    for ours, code in theirs.items():
        table = reference[code].to_pandas()
        expected = [
            table.loc[time, f"G{prn:02}"]
            for time, prn in zip(records.time, records.prn, strict=True)
        ]
        assert_allclose(records.values[ours], expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("version", "old", "new"),
    [
        (2.11, b" 0.0000000", b"  .0000000"),
        (3.04, b" 0.0000000", b"  .0000000"),
        (3.04, b"0000000  0", b"0000000 0"),
        (3.04, b".0000000  0  3", b".000  0 3"),
        (3.04, b"> 2021 01 01 00", b">2021  1  1  0"),
        (4.02, b"0  3\n", b"0  3      -0.000000002000 00000\n"),
    ],
)
def test_epoch_lines_as_converters_write_them(read, version, old, new, notices):
    assert old in rinex(version)
    assert epochs_if_right(read(rinex(version).replace(old, new))[0]) == [0, 1, 2, 3]
    assert not notices


@versions
def test_compact_files_joined_end_to_end(read, version, notices):
    data = b"".join(hatanaka.rnx2crx(rinex(version, epochs)) for epochs in ([0, 1], [2, 3]))
    assert epochs_if_right(read(data)[0]) == [0, 1, 2, 3]
    assert not notices


@versions
def test_a_damaged_header_among_joined_files_costs_only_its_epochs(read, version, notices):
    first, second, third = (rinex(version, epochs) for epochs in ([0], [1], [2, 3]))
    second = second.replace(b"TYPES", b"T?PES")
    assert epochs_if_right(read(first + second + third)[0]) == [0, 2, 3]
    (notice,) = notices
    assert f"line {len(first.splitlines()) + 1}:" in notice.message


def test_a_moving_antenna_is_refused_as_such_and_ends_with_its_file(read, notices):
    moving = rinex(epochs=[0, 1], events={0: [(2, [])]})
    with pytest.raises(InputError, match="antenna moves during 2 epochs"):
        read(moving)
    assert epochs_if_right(read(moving + rinex(epochs=[2, 3]))[0]) == [2, 3]

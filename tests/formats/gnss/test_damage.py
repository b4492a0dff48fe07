"""A bad line costs only itself and is named; dialects and declarations are followed."""

import hatanaka
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnssmet.geodesy.antennas import has_both_bands, receiver_antenna
from tests.formats.gnss import samples
from tests.formats.gnss.test_observations import epochs_if_right
from tests.formats.reading import read, said


def edited(data, start, change, nth=0):
    """The data with the nth line that starts so changed, and that line's number."""
    lines = data.split(b"\n")
    at = [i for i, line in enumerate(lines) if line.startswith(start)][nth]
    lines[at : at + 1] = change(lines[at])
    return b"\n".join(lines), at + 1


@pytest.mark.parametrize(("version", "start", "flag"), [(2.11, b" 21  1", 28), (3.04, b">", 31)])
@pytest.mark.parametrize("damage", ["cut", "1970", "2", "3", "4"])
def test_a_damaged_epoch_line_costs_one_epoch(version, start, flag, damage, notices):
    def change(line):
        if damage == "1970":
            return [line.replace(b"2021", b"1970").replace(b" 21  1", b" 70  1")]
        return [line[:18] if damage == "cut" else line[:flag] + damage.encode() + line[flag + 1 :]]

    data, line = edited(samples.rinex(version, range(20)), start, change, 5)
    (station,) = read(data)
    assert epochs_if_right(station) == [epoch for epoch in range(20) if epoch != 5]
    assert len(station.setups) == len(notices) == 1
    assert f"line {line} is" in said(notices)


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_an_unreadable_value_is_named_by_its_line(version, notices):
    field = f"{samples.value(2, 12, 1):.3f}".encode()
    data = samples.rinex(version)
    line = data[: data.index(field)].count(b"\n") + 1
    (station,) = read(data.replace(field, b"*" * len(field)))
    assert np.isnan(list(station.tracking["G"].values.values())).sum() == 1
    assert f"line {line} is" in said(notices)


def test_version_3_keeps_the_other_satellites_of_an_epoch_that_lost_a_line(notices):
    (station,) = read(edited(samples.rinex(), b"G01", lambda _: [], 1)[0])
    assert [len(station.tracking[system].time) for system in "GR"] == [7, 4]


def test_compact_rinex_3_1_with_picoseconds(notices):
    plain = samples.rinex(4.02, events={2: [(4, [("hello", "COMMENT")])]})
    packed = hatanaka.rnx2crx(plain.replace(b"0  3\n", b"0  3      -0.000000002000\n"))
    assert packed.count(b"3&-2000\n") == 2
    data = b"3.1" + packed[3:].replace(b"3&-2000\n", b"3&-2000 12345\n").replace(
        b"\n0\n", b"\n0   7\n"
    )
    assert epochs_if_right(read(data)[0]) == [0, 1, 2, 3]
    assert not notices


def with_header(data, content, label):
    return data.replace(b"TEST   ", f"{content:<60}{label}\nTEST   ".encode(), 1)


def test_scale_factors_of_version_2_and_of_beidous_old_codes():
    data = with_header(samples.rinex(2.12), f"{10:6}{1:6}    L1", "OBS SCALE FACTOR")
    values = read(data)[0].tracking["G"].values
    assert (values["L1C"][0], values["C1C"][0]) == (
        samples.value(0, 1, 1) / 10,
        samples.value(0, 1, 0),
    )
    data = samples.rinex(3.02, satellites=["C07"]).replace(b"R    6 C1C L1C", b"C    6 C1I L1I")
    (station,) = read(with_header(data, "C  100   1 L1I", "SYS / SCALE FACTOR"))
    assert station.tracking["C"].values["L2I"][0] == samples.value(0, 7, 1) / 100


def test_the_civil_signals_of_version_2_12():
    data = samples.rinex(2.12).replace(b"    C1    L1", b"    CA    LA")
    assert set(read(data)[0].tracking["G"].values) == {"C1C", "L1C", "C2P", "L2P"}


@pytest.mark.parametrize(
    ("content", "label", "words"),
    [("FLOATING_BUOY", "MARKER TYPE", "static"), ("G PAGES", "SYS / PCVS APPLIED", "already")],
)
def test_a_declaration_that_cannot_be_obeyed_is_announced(content, label, words, notices):
    read(with_header(samples.rinex(), content, label))
    assert words in said(notices)


def test_a_new_occupation_is_a_setup_even_with_the_same_header():
    (station,) = read(samples.rinex(events={2: [(3, []), (4, [("2", "MARKER NUMBER")])]}))
    assert [setup.moved for setup in station.setups] == [False, True]


@pytest.mark.parametrize("new", [[], [b"*  2021  1"], [b"*  2021 13  1  0 15  0.00000000"]])
def test_sp3_records_never_go_to_another_epoch(new, notices):
    data, line = edited(samples.sp3(), b"*", lambda _: new, 1)
    assert read(data)[0].position_m[:, 0, 0].tolist() == [20000e3, 20002e3]
    assert f"line {line} is" in said(notices)


def test_an_sp3_without_a_version_and_one_in_utc():
    assert len(read(b"#  " + samples.sp3()[3:])[0].time) == 3
    assert read(samples.sp3().replace(b"GPS", b"UTC"))[0].time[0] == np.datetime64(
        "2021-01-01T00:00:18"
    )


@pytest.mark.parametrize(("old", "new"), [(b"2021 01", b"2021 13"), (b"AS", b"?S"), (b"D-03", b"")])
def test_a_damaged_clock_record_costs_itself(old, new, notices):
    data, line = edited(samples.clk(), b"AS", lambda line: [line.replace(old, new)])
    assert read(data).offset_s.tolist() == [[-0.250000000001e-3]]
    assert f"line {line} is" in said(notices)


@pytest.mark.parametrize("copies", [0, 2])
@pytest.mark.parametrize("at", [0, 5])
def test_a_navigation_record_with_a_line_more_or_less_shifts_no_value(copies, at, notices):
    head, record = samples.navigation().split(b"G05")
    lines = (b"G06" + record).splitlines(True)
    lines[at : at + 1] *= copies
    records = read(head + b"G05" + record + b"".join(lines) + b"G07" + record)
    assert {"G05", "G07"} <= {each.satellite for each in records}
    for each in records:
        assert_array_equal(each.values, records[0].values)
    assert "ephemeris" in said(notices)


@pytest.mark.parametrize("kind", ["E: Galileo NAV DATA", f"{'N: GNSS NAV DATA':20}E: Galileo"])
def test_galileo_navigation_in_version_2(kind):
    data = samples.navigation(2.12).replace(b"N".ljust(40), kind.ljust(40).encode(), 1)
    assert [record.satellite for record in read(data)] == ["E05"]


@pytest.mark.parametrize(
    ("head", "x_arcsec"),
    [
        ('version 2\nEOP  SOLUTION\n MJD  X  Y  UT1-UTC\n  10**-6"  .1us\n', 0.06821),
        ('MJD  Xpole  Ypole  UT1-UTC\n  10**-5"  10**-5"  us\n', 0.6821),
        ("MJD  Xpole  Ypole  UT1-UTC\n", 0.06821),
    ],
)
def test_earth_rotation_in_its_declared_unit(head, x_arcsec, notices):
    pole = read(head + "59215.50 68210 304500 -1752000\n59216.50 6#210 304500 -1752000\n")
    assert_allclose(pole.x_arcsec, [x_arcsec])
    assert f"line {head.count(chr(10)) + 2}" in said(notices)


def test_the_final_earth_rotation_of_the_igs(shared, notices):
    pole = read(shared / "navigation/igs19827.erp")
    assert_allclose([len(pole.mjd), pole.x_arcsec[0], pole.y_arcsec[0]], [7, 0.060208, 0.247131])
    assert not notices


def test_a_damaged_azimuth_of_a_calibration_costs_itself(notices):
    data, line = edited(samples.antex(), b"   360.0", lambda line: [line[:20]])
    assert_allclose(1000 * read(data)[0].patterns()["G01"].variation_m[:, 1], [-2, -4, -2])
    assert f"line {line} is" in said(notices)


def calibration(serial="", up_mm=90, bands=("G01", "G02")):
    text = samples.antex().decode().replace("NONE" + " " * 20, f"NONE{serial:20}")
    start, end = text.index("   G01"), text.rindex("END OF FREQUENCY\n") + 17
    block = text[start:end].replace("     90.00", f"{up_mm:10.2f}")
    return read(text[:start] + "".join(block.replace("G01", band) for band in bands) + text[end:])


@pytest.mark.parametrize(
    ("serial", "up_m"), [("0220173392", 0.14), ("73392", 0.14), ("3392", 0.09), ("", 0.09)]
)
def test_an_individual_calibration_belongs_to_its_serial_number(serial, up_m):
    antennas = calibration("99999", 10) + calibration("73392", 140) + calibration()
    found = receiver_antenna(antennas, "TRM29659.00", serial)
    assert found.patterns()["G02"].offset_m[2] == pytest.approx(up_m)
    assert receiver_antenna(antennas[:1], "TRM29659.00", serial) is None


def test_a_calibration_of_one_frequency_is_the_last_resort():
    antennas = calibration("1", bands=["G01", "R01"]) + calibration()
    assert not has_both_bands(antennas[0].patterns())
    assert receiver_antenna(antennas, "TRM29659.00", "1") is antennas[1]

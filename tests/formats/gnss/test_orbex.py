import re

import numpy as np
import pytest

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "file").write_bytes(content)
        return recognise(Source(path)).read(Source(path))

    return read


def orbex(scale="GPS", frame="ECEF"):
    lines = ["%=ORBEX  0.09", "%%", "+FILE/DESCRIPTION", f" TIME_SYSTEM         {scale}"]
    lines += [f" FRAME_TYPE          {frame}", "-FILE/DESCRIPTION", "+EPHEMERIS/DATA", "*REC ID_"]
    for minute, second, sign in ((0, 0, 1), (0, 30, -1), (1, 0, 1)):
        lines += [
            f"## 2021 01 01 00 {minute:02} {second:015.12f}   2",
            f" ATT E11              4 {0.6:19.16f} {0:19.16f} {0.8:19.16f} {0:19.16f}",
            f" ATT G01              4 {0.5:19.16f} {0.5:19.16f} {sign / 2:19.16f} {0.5:19.16f}",
        ]
    return "\n".join([*lines, "-EPHEMERIS/DATA", "%END_ORBEX\n"]).encode()


def test_the_declared_time_system_and_frame_are_obeyed(read):
    assert read(orbex("UTC")).time[0] == np.datetime64("2021-01-01T00:00:18")
    with pytest.raises(InputError, match="frame ECI"):
        read(orbex(frame="ECI"))


@pytest.mark.parametrize(
    ("number", "line", "lost"),
    [
        (13, " ATT E11              4 0.9 0.0 0.8 0.0", 1),
        (13, "@@@", 1),
        (12, "## 2021 01 xx 00 00 30.0   2", 2),
        (12, "@@@", 2),
    ],
)
def test_a_bad_line_costs_only_its_record_or_epoch(read, number, line, lost):
    lines, whole = orbex().split(b"\n"), read(orbex())
    lines[number - 1] = line.encode()
    with collect() as notices:
        damaged = read(b"\n".join(lines))
    assert re.search(rf"lines? {number}\b", notices[0].message)
    kept = np.isfinite(damaged.quaternion)
    assert kept[..., 0].sum() == 6 - lost
    assert (damaged.quaternion == whole.quaternion[np.isin(whole.time, damaged.time)])[kept].all()

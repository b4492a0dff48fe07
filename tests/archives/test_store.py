import gzip
from contextlib import nullcontext

import ncompress
import pytest

from gnssmet.archives.store import WantedFile, check_download
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Kind
from gnssmet.formats.source import Source


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("networks/europe-2020-001-002/COD20863.EPH.Z", Kind.ORBITS),
        ("networks/netherlands-2021-001/igs21385.sp3", Kind.ORBITS),
        ("references/hungary-orbits/CDU23005_00.EPH.gz", Kind.ORBITS),
        ("networks/netherlands-2021-001/wsra0010.21d", Kind.OBSERVATIONS),
        ("networks/netherlands-2021-001/igs08_1719.atx.gz", Kind.ANTENNAS),
        ("weather/vmf/5x5/VMF3_20210101.H00.gz", Kind.VMF_GRID),
        ("weather/vmf/1x1/orography_ell_1x1.gz", Kind.VMF_OROGRAPHY),
    ],
)
def test_real_files_pass_whole_and_fail_cut(shared, tmp_path, name, kind):
    wanted = WantedFile(kind, "", ())
    check_download(shared / name, wanted)
    plain, text = tmp_path / Source(shared / name).name, Source(shared / name).read()
    plain.write_bytes(text)
    check_download(plain, wanted)
    for pack in (bytes, ncompress.compress, gzip.compress):
        packed = pack(text[:300_000])
        plain.write_bytes(packed[: len(packed) // 2 + 1])
        with pytest.raises(InputError):
            check_download(plain, wanted)


DELFT, WAREMME = (51.986, 4.387), (50.690, 5.245)


@pytest.mark.parametrize(
    ("station", "place_deg", "refusal"),
    [
        ("DELF00NLD", None, None),
        ("DELF", DELFT, None),
        ("TUD1", DELFT, None),
        ("WARE00BEL", None, "of the station DELFT-16, not WARE00BEL"),
        ("DELF00BEL", WAREMME, "lies 156 km from DELF00BEL"),
    ],
)
def test_a_file_is_judged_by_its_header_and_not_its_name(
    shared, tmp_path, station, place_deg, refusal
):
    path = tmp_path / f"{station[:4].lower()}0010.21d"
    path.write_bytes((shared / "networks/netherlands-2021-001/delf0010.21d").read_bytes())
    wanted = WantedFile(Kind.OBSERVATIONS, "", (), station=station, place_deg=place_deg)
    with pytest.raises(InputError, match=refusal) if refusal else nullcontext():
        check_download(path, wanted)

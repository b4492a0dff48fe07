import gzip

import ncompress
import pytest

from gnssmet.archives.store import check_download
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
    check_download(shared / name, kind, None)
    plain, text = tmp_path / Source(shared / name).name, Source(shared / name).read()
    plain.write_bytes(text)
    check_download(plain, kind, None)
    for pack in (bytes, ncompress.compress, gzip.compress):
        packed = pack(text[:300_000])
        plain.write_bytes(packed[: len(packed) // 2 + 1])
        with pytest.raises(InputError):
            check_download(plain, kind, None)

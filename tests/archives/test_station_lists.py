"""The samples follow the layouts that other programs read; no whole real list was at hand."""

import pytest

import gnssmet

IGS = """#StationName,X,Y,Z,Latitude,Longitude,Height,ReceiverName
BRUX00BEL,4027881.6,306998.5,4919499.0,50.798,4.359,158.3,SEPT POLARX5TR
GODE00USA,1130773.9,-4831253.6,3994200.4,39.022,283.173,14.5,SEPT POLARX5TR
"""
EPN = """<!DOCTYPE html>
<html><head><title>EUREF Permanent GNSS Network</title></head><body>
<table><tr><td>Menu</td></tr></table>
<table id="tableoverview">
<thead><tr><th></th><th>Name</th><th>City</th><th>Status</th><th>Latitude</th><th>Longitude</th></tr>
<tr><td/><td><a>BRUX00BEL</a></td><td>B</td><td>Included</td><td>50.7981</td><td>4.3586</td></tr>
<tr><td></td><td>BRUS00BEL</td><td>Brussels</td><td>former</td><td>50.7978</td><td>4.3592</td></tr>
</table></body></html>
"""
CORS = """
ITRF2020 Geod. CORS Pos. Ant. Ref. Point (ARP) [GRS80 Ellip.] Computed Vels.
 SITE   EPOCH       Latitude          Longitude     Ellip. Ht.   Vn    Ve    Vu  Ctry. State  Site
__________________________________________________________________________________________________
AB02  2020.00  52 58 12.00000 N  168 51 18.00000 W   192.814  -19.4  -9.1  1.8  US  AK  Operational
GODE  2020.00  39 01 18.00000 N   76 49 37.20000 W    14.500    4.0 -14.0 -1.0  US  MD  Suspended
"""
NGL_HEADING = (
    "Sta  Lat(deg)   Long(deg) Hgt(m)  X(m) Y(m) Z(m) Dtbeg Dtend Dtmod NumSol StaOrigName\n"
)
NGL = f"""{NGL_HEADING}\
00NA -12.4666   130.8440  104.851 -4073662.3 4712064.7 -1367874.5 2008-03-27 2018-09-25 2025-09-25 1
P090  39.5728   240.2001 1503.649 -2447197.9 -4273073.8 4042495.3 2007-11-10 2026-09-12 2026-09-22 1
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (IGS, [("BRUX00BEL", 50.798, 4.359, True), ("GODE00USA", 39.022, -76.827, True)]),
        (EPN, [("BRUX00BEL", 50.7981, 4.3586, True), ("BRUS00BEL", 50.7978, 4.3592, False)]),
        (CORS, [("AB02", 52.97, -168.855, True), ("GODE", 39.02166667, -76.827, False)]),
        (NGL, [("00NA", -12.4666, 130.844, True), ("P090", 39.5728, -119.7999, True)]),
    ],
    ids=["IGS", "EPN", "CORS", "NGL"],
)
def test_a_list_gives_names_and_places(tmp_path, text, expected):
    (tmp_path / "list").write_text(text)
    rows = gnssmet.read(tmp_path / "list")[["station", "lat_deg", "lon_deg", "active"]]
    assert list(map(tuple, rows.to_numpy())) == [pytest.approx(row) for row in expected]


def test_a_row_with_an_impossible_name_or_place_is_skipped(tmp_path, notices):
    (tmp_path / "list").write_text(IGS + "../x,1,2,3,4,5,6,R\nABCD00BEL,1,2,3,95,5,6,R\n")
    assert len(gnssmet.read(tmp_path / "list")) == 2
    assert "unreadable lines 4, 5" in notices[0].message


def test_an_error_page_of_the_epn_is_no_list(tmp_path):
    (tmp_path / "list").write_text(EPN.partition("<table id")[0])
    with pytest.raises(gnssmet.InputError, match="web page without the table"):
        gnssmet.read(tmp_path / "list")

import numpy as np
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.formats.gnss.blq import read_blq
from gnssmet.formats.source import Source
from gnssmet.geodesy.tides import in_crust_fixed_frame


def loading_list(comments=True):
    """Three sites as GAMIT lists them, the last of them from a file in another frame."""
    lines = ["FES2014M   8-character GAMIT ID", "$$ Ocean loading", "$$ CMC:  YES (corr.tide)"]
    for k, name in enumerate(("AAAA", "BBBB", "CCCC")):
        lines += ["$$ CMC:  NO (corr.tide)"] * (k == 2)
        lines += [
            f" {name}          1234{k}M001",
            f"$$ {name}  RADI TANG  lon/lat:  35{k}.5000  -10.2500 9.0",
        ]
        lines += [f" .00{k + 1}{row}0" * 11 for row in range(3)] + ["  -45.0" * 11] * 3
    kept = lines if comments else [line for line in lines[1:] if line[0] != "$"]
    return "\n".join(kept) + "\n"


def test_a_list_is_read_with_positions_and_each_part_in_its_frame(tmp_path):
    (path := tmp_path / "otl.list").write_text(loading_list().replace("-45.0\n", "-45.0 $$\n"))
    sites = gnssmet.read(path)
    assert_allclose(sites["lon_deg"], [350.5, 351.5, 352.5])
    assert_allclose(sites["west_amplitude_m"][:, 0], [0.0011, 0.0021, 0.0031])
    assert sites.attrs["centre_of_mass"] == ["AAAA", "BBBB"]


def test_a_file_without_any_comment_is_read(tmp_path):
    (path := tmp_path / "sites").write_text(loading_list(comments=False))
    assert gnssmet.read(path)["station"].values.tolist() == ["AAAA", "BBBB", "CCCC"]


def test_gamits_list_agrees_with_the_igs_file_once_the_geocentre_is_taken_out(shared):
    gamit = read_blq(Source(shared / "loading/otl_FES2014bM_igb14_comb.list.gz"))
    igs = read_blq(Source(shared / "networks/europe-2020-001-002/IGS20_54.BLQ.gz"))
    by_name = {site.name: site for site in igs}

    def k1_m(site):
        return site.amplitude_m[:, 4] * np.exp(1j * np.radians(site.phase_deg[:, 4]))

    def median_error_m(sites):
        return np.median([np.abs(k1_m(s) - k1_m(by_name[s.name])) for s in sites], axis=0)

    both = [site for site in gamit if site.name in by_name]
    assert (median_error_m(both) > 0.002).all()
    assert (
        median_error_m(in_crust_fixed_frame(s, s.lat_deg, s.lon_deg) for s in both) < 7e-4
    ).all()

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gnssmet.atmosphere.mapping import gmf, gradient_mapping
from gnssmet.geodesy.heights import Site
from gnssmet.retrieval.slants import slant_water, with_total_delays
from tests.simulated import campaign, solved


def totals(**changes):
    """The first station's, after a change to its zenith series."""
    run = solved()
    name, *place = run.stations.iloc[0][["station", "lat_deg", "lon_deg", "height_m"]]
    zenith = run.zenith.assign(**changes)
    paths = run.slants.loc[run.slants["station"] == name, "station":"elevation_deg"]
    paths = paths.assign(residual_m=0.0).reset_index(drop=True)
    slants = slant_water(paths, zenith, {name: Site.at(name, *place)}, gmf, 2000.0)
    return with_total_delays(slants, zenith)


def test_total_delays_agree_with_the_traced_ones():
    run = solved()
    keys = ["station", "time_gps", "satellite"]
    truth = campaign().rays.astype({"station": str, "satellite": str}).set_index(keys)
    ours = with_total_delays(run.slants, run.zenith).astype({"station": str, "satellite": str})
    ours = ours.join((truth["shd_m"] + truth["swd_m"]).rename("true_m"), on=keys)
    error_m = (ours["total_m"] - ours["true_m"]).to_numpy()
    assert np.sqrt(np.mean((error_m / ours["wet_factor"]) ** 2)) < 0.008
    assert 0.3 < np.sqrt(np.mean((error_m / ours["total_sigma_m"]) ** 2)) < 2


def test_a_hydrostatic_gradient_moves_delay_between_the_parts_but_not_the_total():
    before, after = (
        totals(hydrostatic_gradient_north_m=np.nan),
        totals(hydrostatic_gradient_north_m=0.001),
    )
    moved_m = (
        0.001
        * gradient_mapping(before["elevation_deg"])
        * np.cos(np.radians(before["azimuth_deg"]))
    )
    assert_allclose(before["swd_m"] - after["swd_m"], moved_m, atol=1e-12)
    columns = ["total_m", "total_gradient_m"]
    pd.testing.assert_frame_equal(before[columns], after[columns], rtol=0, atol=1e-12)


def test_an_unknown_pressure_hardly_enters_the_sigma_of_the_total():
    sure, unsure = (totals(ztd_sigma_m=0.003, zwd_sigma_m=sigma_m) for sigma_m in (0.003, 0.023))
    assert (unsure["swd_sigma_m"] > 2 * sure["swd_sigma_m"]).all()
    assert_allclose(unsure["total_sigma_m"], sure["total_sigma_m"], rtol=0.02)

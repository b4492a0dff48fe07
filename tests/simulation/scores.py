"""A run beside its campaign's truth. The truth's columns end in `_true`."""

import numpy as np

PATH = ["station", "time_gps", "satellite"]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def zenith_pairs(run, campaign):
    return run.zenith.merge(campaign.zenith, on=["station", "time"], suffixes=("", "_true"))


def slant_pairs(run, campaign):
    names = {"station": str, "satellite": str}
    slants, rays = run.slants.astype(names), campaign.rays.astype(names)
    return slants.merge(rays, on=PATH, suffixes=("", "_true"))


def slant_errors_m(run, campaign):
    """RMS with and without the residuals."""
    pairs = slant_pairs(run, campaign)
    error_m = pairs["swd_m"] - pairs["swd_m_true"]
    return rms(error_m), rms(error_m - pairs["residual_m"].fillna(0))


def spike_changes_m(run, campaign, run_without):
    """What a spike added to the slants of its own path, and to all others meanwhile."""
    both = slant_pairs(run, campaign).merge(run_without.slants, on=PATH, suffixes=("", "_without"))
    change_m, spiked = both["swd_m"] - both["swd_m_without"], both["spike_m"] != 0
    return change_m[spiked], change_m[~spiked & both["time_gps"].isin(both["time_gps"][spiked])]


def coverage_pct(pairs):
    """How often the 95 % interval of the total delay holds the truth."""
    return 100 * ((pairs["ztd_m"] - pairs["ztd_m_true"]).abs() < 1.96 * pairs["ztd_sigma_m"]).mean()

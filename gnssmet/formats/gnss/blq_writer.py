"""Writing ocean-loading coefficients in the BLQ format."""

from collections.abc import Iterable

from gnssmet.geodesy.tides import OceanLoading


def blq_bytes(sites: Iterable[OceanLoading], comment: str) -> bytes:
    """A whole file."""
    lines = [
        "$$ Ocean loading displacement",
        f"$$ {comment}",
        "$$ Columns: M2 S2 N2 K2 K1 O1 P1 Q1 MF MM SSA",
        "$$ Rows: amplitudes up, west and south in m, then their phase lags in degrees",
        "$$ END HEADER",
    ]
    for site in sites:
        lines += [
            f"  {site.name}",
            f"$$ {site.name}, lon/lat:{site.lon_deg:10.4f}{site.lat_deg:10.4f}",
        ]
        lines += [
            " " + "".join(f" {a:.5f}".replace(" 0.", " .") for a in row) for row in site.amplitude_m
        ]
        lines += [" " + "".join(f"{phase:7.1f}" for phase in row) for row in site.phase_deg]
    return "\n".join([*lines, "$$ END TABLE\n"]).encode()

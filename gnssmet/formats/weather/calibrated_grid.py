"""The netCDF file of a regional climatology, as `gnssmet calibrate` writes it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.regional import QUANTITIES, RegionalClimate, unb3m_nodes
from gnssmet.formats.format import Format, Kind, parsing
from gnssmet.formats.netcdf import (
    LATITUDE,
    LOCK,
    LONGITUDE,
    add_axis,
    add_variable,
    check_version,
    create_netcdf,
)
from gnssmet.formats.source import Source

FORMAT_VERSION = 1
TITLE = "gnssmet calibrated neutral-atmosphere grid"
TERMS = ("mean", "amplitude")
UNITS = ("hPa", "K", "percent", "K km-1", "1")
FORMULA = (
    "Sea-level value = mean - amplitude * cos(2 pi (day of year - 28) / 365.25), in both "
    "hemispheres. The departure from UNB3m is interpolated bilinearly."
)


def write_calibrated_grid(
    path: Path, climate: RegionalClimate, about: Mapping[str, object]
) -> None:
    """The means and amplitudes at every node, with `about` as attributes."""
    lattice = climate.lattice
    values = (unb3m_nodes(lattice) + climate.corrections).reshape(
        -1, 2, lattice.rows, lattice.columns
    )
    with create_netcdf(path, TITLE, FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "comment": FORMULA, **about})
        add_axis(file, "lat", lattice.lat_deg, LATITUDE)
        add_axis(file, "lon", lattice.lon_deg, LONGITUDE)
        for name, units, pair in zip(QUANTITIES, UNITS, values, strict=True):
            for term, field in zip(TERMS, pair, strict=True):
                described = {"long_name": f"annual {term} of {name}", "units": units}
                add_variable(file, f"{name}_{term}", "f8", ("lat", "lon"), described)[:] = field


def read_calibrated_grid(source: Source) -> RegionalClimate:
    """The climatology, as corrections to UNB3m at each node."""
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset("grid", memory=source.read()) as file:
            file.set_auto_maskandscale(False)
            check_version(int(file.format_version), FORMAT_VERSION, source)
            lat_deg, lon_deg = file["lat"][:], file["lon"][:]
            values = [[file[f"{name}_{term}"][:].ravel() for term in TERMS] for name in QUANTITIES]
    except (OSError, RuntimeError, AttributeError, IndexError, ValueError) as error:
        raise source.error(f"it is damaged ({error})", remedy="Calibrate again.") from error
    with parsing(source, "the grid"):
        if min(lat_deg.size, lon_deg.size) < 2:
            raise ValueError("it has a single row or column")
        steps_deg = lat_deg[0] - lat_deg[1], lon_deg[1] - lon_deg[0]
        lattice = Lattice(lat_deg[0], lon_deg[0], *steps_deg, len(lat_deg), len(lon_deg))
        corrections = np.array(values) - unb3m_nodes(lattice)
        regular = np.allclose(np.r_[lat_deg, lon_deg], np.r_[lattice.lat_deg, lattice.lon_deg])
        if not (regular and min(steps_deg) > 0 and (np.abs(corrections) < 200).all()):
            raise ValueError("its nodes or values were changed")
    return RegionalClimate(lattice, corrections)


FORMAT = Format(
    "calibrated grid",
    Kind.CALIBRATED_GRID,
    lambda s: TITLE.encode() in s.head,
    read_calibrated_grid,
)

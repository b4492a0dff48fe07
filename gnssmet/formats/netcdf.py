"""Opening and creating gnssmet's own netCDF files, each of which carries a format version."""

import errno
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gnssmet.core.errors import InputError
from gnssmet.core.version import __version__

LOCK = threading.RLock()
"""The netCDF library is not safe in threads: hold this while using it."""


@contextmanager
def create_netcdf(path: Path, title: str, format_version: int) -> Iterator[Any]:
    """A new file. A failure to write it, as on a full disk, is an OSError."""
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset(path, "w") as file:
            file.set_auto_maskandscale(False)
            file.setncatts(
                {
                    "title": title,
                    "format_version": format_version,
                    "source": f"gnssmet {__version__}",
                }
            )
            yield file
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(errno.EIO, f"{error}; the disk may be full", str(path)) from None


@contextmanager
def open_netcdf(path: Path, newest_version: int) -> Iterator[Any]:
    """A file of this or an earlier format version, giving plain arrays."""
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            check_version(int(file.format_version), newest_version, path)
            yield file
    except (OSError, RuntimeError, AttributeError, IndexError) as error:
        cause = f"it is missing, damaged or not written by gnssmet ({error})"
        raise InputError(cause, "Make it again.", path) from None


def check_version(found: int, newest: int, path: object) -> None:
    """Refuse what a later gnssmet stored."""
    if found > newest:
        cause = f"it has format version {found}, and this gnssmet reads up to {newest}"
        raise InputError(cause, "Upgrade gnssmet.", path)

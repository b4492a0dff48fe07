"""Opening other programs' large binary files, which are read a part at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.netcdf import LOCK
from gnssmet.formats.source import Source


@contextmanager
def opened(source: Source) -> Iterator[Any]:
    """The netCDF dataset. A failure in the enclosed code becomes an InputError."""
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset(source.path, memory=packed_content(source)) as file:
            yield file
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, OverflowError) as error:
        raise source.error(f"this netCDF file cannot be read ({error})") from None


def check_whole(source: Source, file: Any) -> None:
    """The library reads zeros past the end of a classic file, which unpack to plausible values."""
    if file.data_model.startswith("NETCDF3") and packed_content(source) is None:
        needed = sum(v.size * v.dtype.itemsize for v in file.variables.values())
        if source.path.stat().st_size < needed:
            raise source.error("it is cut off", remedy="Download it again.")


def unit_of(variable: Any) -> str:
    """In lower case, without blanks and signs of power: `m**2 s**-2` becomes `m2s-2`."""
    return "".join(c for c in str(getattr(variable, "units", "")).lower() if c not in " *^")


def axis_of(variable: Any) -> FloatArray:
    """A coordinate's values; NaN where they are missing."""
    return np.atleast_1d(np.ma.filled(variable[...].astype(float), np.nan))


def packed_content(source: Source) -> bytes | None:
    """The content of a compressed file, or None for one that can be read in place."""
    if source.member is None:
        with source.path.open("rb") as file:
            if file.read(3) == source.head[:3]:
                return None
    return _unpacked(source, source.path.stat().st_mtime_ns)


@lru_cache(2)
def _unpacked(source: Source, _modified_ns: int) -> bytes:
    return source.read()

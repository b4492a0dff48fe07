"""Creating and opening netCDF files: gnssmet's own, which carry a format version, and others'."""

import errno
import io
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from isal import isal_zlib

from gnssmet.core.arrays import FloatArray
from gnssmet.core.compression import deflated
from gnssmet.core.errors import InputError, LaterFormatError
from gnssmet.core.version import __version__
from gnssmet.formats.source import Source, is_own_fault

T = TypeVar("T")

LOCK = threading.RLock()
"""The netCDF library is not safe in threads: hold this while using it."""
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
SURFACE_ALTITUDE = {"standard_name": "surface_altitude", "units": "m"}


class Openable(Protocol):
    """A stored file that opens itself. `str` gives its name."""

    def open_netcdf(self) -> Any:
        """A netCDF4 Dataset, which the caller closes."""


NetcdfFile = Path | Openable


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


def made_unlocked(items: Iterable[T]) -> Iterator[T]:
    """The items for a file that is being written, with its LOCK given up while each is made.

    They may come from workers that are threads of this process, and read netCDF.
    """
    remaining = iter(items)
    while True:
        LOCK.release()
        try:
            item = next(remaining)
        except StopIteration:
            return
        finally:
            LOCK.acquire()
        yield item


def packed_chunk(values: np.ndarray) -> bytes:
    """Values as the shuffle and deflate filters store a chunk, but five times as fast."""
    words = values.ravel().view(f"u{values.itemsize}")
    shuffled = np.empty((values.itemsize, len(words)), np.uint8)
    for byte, row in enumerate(shuffled):
        row[:] = words >> 8 * byte
    return deflated(shuffled.ravel().data)


def unpacked_chunk(chunk: bytes) -> np.ndarray:
    """The values of a `packed_chunk` of float32, in one row."""
    shuffled = np.frombuffer(isal_zlib.decompress(chunk), np.uint8).reshape(4, -1)
    return np.stack(list(shuffled), axis=1).view("<f4")[:, 0]


class _QuietFile(io.FileIO):
    """Keeps a failure to write for later, since HDF5 may crash after it fails to close a file."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextmanager
def extend_netcdf(path: Path) -> Iterator[Any]:
    """A file of `create_netcdf` as an h5py File, which unlike netCDF takes a `packed_chunk`."""
    import h5py

    with LOCK, _QuietFile(path, "r+") as raw:
        try:
            with h5py.File(raw, "r+") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


def append_chunk(variable: Any, chunk: bytes) -> None:
    """Add a `packed_chunk` to an h5py Dataset that has one for each step along its first axis."""
    count, *shape = variable.id.shape
    variable.id.set_extent((count + 1, *shape))
    variable.id.write_direct_chunk((count, *[0] * len(shape)), chunk)


def append_values(variable: Any, values: np.ndarray, axis: int = 0) -> None:
    """Extend an h5py Dataset along its unlimited axis."""
    first = variable.shape[axis]
    variable.resize(first + values.shape[axis], axis)
    variable[*[slice(None)] * axis, first:] = values.astype(variable.dtype)


def add_variable(
    group: Any,
    name: str,
    dtype: str,
    dimensions: tuple[str, ...],
    attributes: Mapping[str, Any],
    **options: Any,
) -> Any:
    """A new variable with its attributes. `options` are those of netCDF4's `createVariable`."""
    variable = group.createVariable(name, dtype, dimensions, **options)
    variable.setncatts(dict(attributes))
    return variable


def add_axis(group: Any, name: str, values: FloatArray, attributes: Mapping[str, Any]) -> None:
    """A new dimension with its coordinate variable."""
    group.createDimension(name, len(values))
    add_variable(group, name, "f8", (name,), attributes)[:] = values


@contextmanager
def open_netcdf(path: NetcdfFile, newest_version: int) -> Iterator[Any]:
    """A file of this or an earlier format version, giving plain arrays.

    A failure in the enclosed code is blamed on the file, so enclose only the reading.
    """
    with using_netcdf(path), open_dataset(path, newest_version) as file:
        yield file


def open_dataset(path: NetcdfFile, newest_version: int) -> Any:
    """What `open_netcdf` gives, for a caller that closes it. Use it within `using_netcdf`."""
    import netCDF4

    with ExitStack() as on_failure:
        file = netCDF4.Dataset(path) if isinstance(path, Path) else path.open_netcdf()
        on_failure.enter_context(file).set_auto_maskandscale(False)
        check_version(int(file.format_version), newest_version, path)
        on_failure.pop_all()
    return file


@contextmanager
def using_netcdf(path: NetcdfFile) -> Iterator[None]:
    """Hold the library's lock, and blame a failure on this file."""
    try:
        with LOCK:
            yield
    except (OSError, RuntimeError, AttributeError, IndexError) as error:
        cause = f"it is missing, damaged or not written by gnssmet ({error})"
        raise InputError(cause, "Make it again.", path) from error


def check_version(found: int, newest: int, path: object) -> None:
    """Refuse what a later gnssmet stored."""
    if found > newest:
        cause = f"it has format version {found}, and this gnssmet reads up to {newest}"
        raise LaterFormatError(cause, "Upgrade gnssmet.", path)


def is_netcdf(source: Source) -> bool:
    """Whether the file starts as classic netCDF or as HDF5 does."""
    return source.head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


@contextmanager
def open_foreign_netcdf(source: Source) -> Iterator[Any]:
    """Another program's file. A failure to read it in the enclosed code becomes an InputError."""
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset(source.path, memory=unpacked_content(source)) as file:
            yield file
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, OverflowError) as error:
        if is_own_fault(error):
            raise
        raise source.error(f"this netCDF file cannot be read ({error})") from error


def check_not_truncated(source: Source, file: Any) -> None:
    """The library reads zeros past the end of a classic file, which unpack to plausible values."""
    if file.data_model.startswith("NETCDF3") and unpacked_content(source) is None:
        needed = sum(v.size * v.dtype.itemsize for v in file.variables.values())
        if source.path.stat().st_size < needed:
            raise source.error("it is cut off", remedy="Download it again.")


def unit_of(variable: Any) -> str:
    """In lower case, without blanks and signs of power: `m**2 s**-2` becomes `m2s-2`."""
    return "".join(c for c in str(getattr(variable, "units", "")).lower() if c not in " *^")


def axis_of(variable: Any) -> FloatArray:
    """A coordinate's values; NaN where they are missing."""
    return np.atleast_1d(np.ma.filled(variable[...].astype(float), np.nan))


def unpacked_content(source: Source) -> bytes | None:
    """The content of a compressed file, or None for one that can be read in place."""
    if source.member is None:
        with source.path.open("rb") as file:
            if file.read(3) == source.head[:3]:
                return None
    return _unpacked(source, source.path.stat().st_mtime_ns)


@lru_cache(2)
def _unpacked(source: Source, _modified_ns: int) -> bytes:
    return source.read()

"""Files that stay what they were when a reader found them, though a commit replaces them.

POSIX keeps a replaced file for as long as it is open, so a pin holds it open. Without that hold
(on Windows, in another process, or past MAX_HELD) a replaced file is an error, never other data.
"""

import mmap
import os
import weakref
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gnssmet.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MAX_HELD = 128
"""The newest pins hold their files: half of the 256 that macOS lets a process open."""


class _Descriptor:
    """Closed once the last thread has done with it."""

    def __init__(self, path: Path):
        self.number = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self.number)


_held: dict[object, _Descriptor] = {}


class PinnedFile:
    """The file that is at a path now."""

    def __init__(self, path: Path):
        self._name, self._path, self._key = str(path), path.absolute(), object()
        held = None
        if os.name == "posix" and path.is_file():
            with suppress(OSError):
                held = _held[self._key] = _Descriptor(path)
        self._identity = file_identity(held.number if held else path)
        weakref.finalize(self, _held.pop, self._key, None)
        for oldest in list(_held)[:-MAX_HELD]:
            _held.pop(oldest, None)

    def __str__(self) -> str:
        return self._name

    def is_in_place(self) -> bool:
        """Whether the path still leads to it, unchanged."""
        return file_identity(self._path) == self._identity

    def open_netcdf(self, mode: Literal["r"] = "r") -> Any:
        """A netCDF4.Dataset. xarray passes the `mode`."""
        import netCDF4

        try:
            file = netCDF4.Dataset(self._path, mode)
            # Asked after opening, so that no commit can come in between.
            if self.is_in_place():
                return file
            file.close()
        except OSError:
            if self.is_in_place():
                raise
        held = _held.get(self._key)
        if held is None or file_identity(held.number) != self._identity:
            cause = "it has been replaced or removed since it was opened"
            raise InputError(cause, "Open its folder again for what it holds now.", self)
        # HDF5 opens files by name only, and this one has none.
        content = mmap.mmap(held.number, 0, access=mmap.ACCESS_READ)
        return netCDF4.Dataset(self._path, mode, memory=content)

    def xarray(self, group: str | None = None) -> "xr.Dataset":
        """Opened lazily. When xarray reopens it, as after `close`, it gets the same file."""
        import xarray as xr
        from xarray.backends import CachingFileManager, NetCDF4DataStore

        manager = CachingFileManager(PinnedFile.open_netcdf, self, mode="r")
        try:
            store = NetCDF4DataStore(manager, group, mode="r")  # type: ignore[no-untyped-call]
        except OSError as error:
            raise InputError(
                f"it is missing or damaged ({error})", "Make it again.", self
            ) from None
        dataset = xr.open_dataset(store, engine="store")
        dataset.encoding["source"] = str(self._path)
        return dataset


def file_identity(file: Path | int) -> tuple[int, int, int] | None:
    """It outlasts a commit, which renames the file, and nothing that writes to it."""
    try:
        status = os.stat(file)  # noqa: PTH116 - it may be a descriptor
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns

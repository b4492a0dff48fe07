"""Telling the exports that gnssmet cannot read back, so that they pass without a warning."""

import re
from contextlib import suppress
from pathlib import Path

RAYS_TITLE = "GNSS rays through voxels"
NAMES = re.compile(r".+\.(swd|neu|simulated\.txt)|(simulated_)?ipw_\d{8}T\d{4}\.tif", re.IGNORECASE)
TITLE_WITHIN_BYTES = 4096


def is_unreadable_export(path: Path) -> bool:
    """Whether a file is one of `swd`, `geotiff` or `rays`."""
    if not path.is_file():
        return False
    if path.suffix.lower() == ".nc":
        with suppress(OSError), path.open("rb") as file:
            return RAYS_TITLE.encode() in file.read(TITLE_WITHIN_BYTES)
    return bool(NAMES.fullmatch(path.name))

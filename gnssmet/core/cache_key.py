"""The one key under which any result is kept for reuse. It follows the code itself."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

# The libraries whose upgrade can change a number or a picture.
_LIBRARIES = ("hatanaka", "matplotlib", "numpy", "pandas", "pyerfa", "pyproj", "scipy")


def _hash_package() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*")}
    for name, path in sorted(files.items()):
        if "__pycache__" not in name and path.is_file():
            digest.update(name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


# Taken at import: a process that outlives an upgrade still runs the earlier code.
CODE_HASH = _hash_package()
"""Of every module and data file of the package."""
_PROGRAM = " ".join([CODE_HASH, *map(version, _LIBRARIES)]).encode()


def cache_key(*parts: object) -> str:
    """A hash of the program and of all else that a result depends on.

    A part is bytes or what JSON can hold. Any other value counts as its `str`.
    """
    digest = hashlib.sha256(_PROGRAM)
    for part in parts:
        data = part if isinstance(part, bytes) else json.dumps(part, default=str).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()[:32]

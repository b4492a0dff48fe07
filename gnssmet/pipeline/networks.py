"""The networks that come with gnssmet."""

from pathlib import Path

from gnssmet.core.errors import InputError
from gnssmet.pipeline.configure import NETWORK_FILE, PathLike

_PACKAGE = Path(__file__).resolve().parents[1]


def built_in_networks() -> dict[str, Path]:
    """Their files by name. A wheel holds them inside the package, and a checkout beside it."""
    folder = _PACKAGE / "networks"
    folder = folder if folder.is_dir() else _PACKAGE.parent / "networks"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_network(network: PathLike) -> Path:
    """The settings file for a path to one, a folder that holds one, or a built-in name."""
    path, built_in = Path(network), built_in_networks()
    if path.is_file() and path.suffix.lower() == ".toml":
        return path
    if (path / NETWORK_FILE).is_file():
        return path / NETWORK_FILE
    if found := built_in.get(str(network).removesuffix(".toml")):
        return found
    remedy = f"Give a .toml file, or one of {', '.join(built_in)}."
    raise InputError(f"it is neither a {NETWORK_FILE} nor a built-in network", remedy, network)

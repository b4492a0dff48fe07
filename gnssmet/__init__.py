"""Water-vapour maps and slant water from a regional GNSS network.

The names here are the public API; docs/python.md describes them. All else may change.
"""

from importlib import import_module

__version__ = "0.1.0"

# Imported at first use, so that the command line starts quickly.
_HOMES = {
    "InputError": "core.errors",
    "GnssmetWarning": "core.notices",
    "Run": "pipeline.run",
    "open_run": "pipeline.run",
    "run": "pipeline.jobs",
    "solve": "pipeline.jobs",
    "init": "pipeline.template",
    "map_run": "pipeline.jobs",
    "to_single_differences": "retrieval.conversion",
    "to_zero_differences": "retrieval.conversion",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gnssmet' has no attribute {name!r}")
    return getattr(import_module(f"gnssmet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

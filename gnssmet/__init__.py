"""Water-vapour maps and slant water from a regional GNSS network.

The names in __init__.pyi are the public API, and docs/python.md describes them. All else may
change. They are imported at first use, so that the command line starts quickly.
"""

import lazy_loader

from gnssmet.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

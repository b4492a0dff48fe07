"""Maps of IPW: the plane, the surface, interpolators, grids and cross-validation.

`Kriging` is public. It is imported at first use, so that the settings load without scipy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

from types import SimpleNamespace

import numpy as np
import xarray as xr

from gnssmet.display.tomography import _Scene
from gnssmet.tomography.voxels import plan_voxels


def test_a_slope_does_not_dry_the_air_beside_it():
    voxels = plan_voxels((0, 0.2, 0, 0.4), 11.1, np.array([0.0, 1000, 2000]))
    density = np.array([[[10, 10, np.nan, np.nan]] * 2, [[4.0] * 4] * 2])
    field = xr.Dataset({"density": (("time", "height", "lat", "lon"), density[None])})
    axes = np.array([500, 1500]), np.array([0.05, 0.15]), np.arange(0.05, 0.4, 0.1)
    scene = _Scene(field, SimpleNamespace(voxels=voxels, axes=axes), None, (0.1, 0.01, 0.1, 0.39))
    low, high = scene.along_line("density", 0)
    np.testing.assert_allclose(low, np.where(scene.line[1] < 0.25, 10, 4))
    np.testing.assert_allclose(high, 4)

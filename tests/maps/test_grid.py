from types import SimpleNamespace

import numpy as np

from gnssmet.maps import grid


def test_wanted_cells_are_the_same_when_the_others_are_skipped(monkeypatch):
    monkeypatch.setattr(grid, "CHUNK_CELLS", 7000)
    x_m, y_m = 1000.0 * np.mgrid[:200, :200].reshape(2, -1)
    cells = grid.Cells(np.column_stack([x_m, y_m, x_m / 200]), 1000.0, 4)
    layers = SimpleNamespace(predict=lambda xyz_m: np.tile(2 + np.sin(xyz_m[:, 1] / 3e4), (6, 1)))
    apart_m = np.hypot(x_m - 6e4, y_m - 9e4)
    wanted = apart_m < 4e4
    whole, part = (
        np.hstack([values for _, values in cells.predict(layers, True, chosen)])
        for chosen in (None, wanted)
    )
    assert np.array_equal(part[:, wanted], whole[:, wanted])
    assert np.isnan(part[:, apart_m > 5e4]).all()

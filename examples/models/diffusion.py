"""A random walk in the plane, with tallies that have named axes and units."""

import numpy as np
import xarray as xr

CELLS = np.arange(-7, 8)


def simulate(rng: np.random.Generator, n: int, steps: int) -> dict[str, xr.DataArray]:
    path = rng.normal(0, np.sqrt(0.5), (n, steps, 2)).cumsum(axis=1)
    squared = (path**2).sum(axis=2)
    x, y = (np.rint(path[:, -1, i, None]) == CELLS for i in range(2))
    area = {"units": "cm2", "long_name": "squared distance"}
    cells = {name: (name, CELLS, {"units": "cm"}) for name in "xy"}
    return {
        "end": xr.DataArray(squared[:, -1], dims="history", attrs=area),
        "spread": xr.DataArray(
            squared, {"step": np.arange(1, steps + 1)}, ("history", "step"), attrs=area
        ),
        "arrivals": xr.DataArray(x[:, :, None] & y[:, None, :], cells, ("history", "x", "y")),
    }

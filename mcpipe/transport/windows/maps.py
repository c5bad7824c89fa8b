"""Maps of a fluence or an importance over the mesh and the window groups."""

import numpy as np

from mcpipe.kernels.compiled import leaf_kernel
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.windows import interpolate
from mcpipe.transport.windows.mesh import Edges, for_kernel


class Map:
    """Logarithms at the centres of voxels, by (x, y, z, window group). Their zero is arbitrary."""

    def __init__(self, centres: Edges, logs: np.ndarray) -> None:
        self.centres, self.logs = centres, np.ascontiguousarray(logs, np.float32)
        self.mesh = for_kernel(centres)

    def at(self, positions: np.ndarray, group: int) -> np.ndarray:
        return logs_at(self.mesh, self.logs, positions, group)


def logs_at(mesh: r.Mesh, logs: np.ndarray, positions: np.ndarray, group: int) -> np.ndarray:
    """Interpolate one group's logarithms at (n, 3) positions."""
    found = np.empty(len(positions))
    _look_up(mesh, logs, np.array(positions, float, order="C"), int(group), found)
    return found


@leaf_kernel
def _look_up(
    mesh: r.Mesh, logs: np.ndarray, positions: np.ndarray, group: int, found: np.ndarray
) -> None:
    for i in range(found.size):
        found[i] = interpolate(mesh, logs, positions[i], group)


@leaf_kernel
def peaks_along(
    mesh: r.Mesh,
    logs: np.ndarray,
    lines: np.ndarray,
    groups: np.ndarray,
    stretches: np.ndarray,
    rates: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Raise each line's peak to the greatest value of the map less the optical depth along it.

    `stretches` are in order and finite, and `rates` has the cross section in each.
    """
    last, depth = -1, 0.0
    for i in range(stretches.size):
        ray, start = int(stretches[i].ray), stretches[i].start
        length, line = stretches[i].stop - start, lines[ray]
        depth, last = depth * (ray == last), ray
        steps = int(min(rates[i] * length, 20.0)) + 4
        for step in range(steps):
            t = min(length, 20 / rates[i]) * (step + 0.5) / steps
            x, u, s = line.position, line.direction, start + t
            place = x[0] + s * u[0], x[1] + s * u[1], x[2] + s * u[2]
            here = interpolate(mesh, logs, place, groups[ray]) - depth - rates[i] * t
            peaks[ray] = max(peaks[ray], here)
        depth += rates[i] * length

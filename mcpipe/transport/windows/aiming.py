"""Spheres round small tallies, at which scattered particles are aimed.

Weight windows cannot make a particle turn towards a small body on the far side of a room. So where
such a body is in sight, `kernel/aiming.py` splits each scattering by its direction.
"""

from collections.abc import Sequence

import numpy as np

from mcpipe.transport.attenuation import Attenuation
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.vectors import unit_rows
from mcpipe.transport.windows.mesh import Edges

_MOST_SPHERES = 8  # each has a bit in a byte
# The radii of each tally's two spheres, in half diagonals of its box. The first just holds the box,
# and the second holds the matter that scatters most into it.
_WIDER = (1.2, 3)
_FAR = 1.2  # radii, within which particles find a sphere by themselves
_IN_SIGHT = 2.0  # mean free paths


def spheres_round(boxes: Sequence[Box], extent: Box) -> np.ndarray:
    """Rows of a centre and a radius, for those of the boxes that are small in the problem."""
    spheres = [
        [*(low + high) / 2, wider * np.linalg.norm(high - low) / 2]
        for wider in _WIDER
        for low, high in boxes
    ]
    found = np.array(list(dict.fromkeys(map(tuple, spheres)))).reshape(-1, 4)
    reach = np.linalg.norm(extent[1] - extent[0])
    return found[(found[:, 3] > 0) & (2 * _FAR * found[:, 3] < reach)][:_MOST_SPHERES]


def seen_from(points: Edges, spheres: np.ndarray, attenuation: Attenuation) -> np.ndarray:
    """For each box between a mesh's points, a bit for each sphere that is in sight of a corner."""
    corners = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1)
    origins, bits = corners.reshape(-1, 3), np.zeros(corners.shape[:3], np.uint8)
    for number, (*centre, radius) in enumerate(spheres):
        distances = np.linalg.norm(origins - centre, axis=1)
        depths = attenuation.depths_to(origins, unit_rows(centre - origins), distances - radius)
        seen = (depths < _IN_SIGHT) & (distances > _FAR * radius)
        bits |= seen.reshape(bits.shape).astype(np.uint8) << number
    for k, count in enumerate(map(len, points)):
        bits |= bits.take(np.minimum(np.arange(count) + 1, count - 1), axis=k)
    return bits

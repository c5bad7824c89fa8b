"""The windows' mesh: fine where matter is thick and near the tallies, and coarse far from both."""

import math
from collections.abc import Sequence

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.transport.attenuation import Attenuation
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r

Edges = list[np.ndarray]  # along x, y and z
ENDLESS = 1e30  # the half width of the one voxel along an axis on which nothing depends
_VOXELS = 50_000
_DEPTH = 1.2  # mean free paths across a voxel, if there are enough voxels
_FEWEST, _MOST = 6, 300  # voxels along an axis
_LINES = 100  # rays along each axis, with which the matter is found
_SLOTS = 1024


def lay_out(
    attenuation: Attenuation,
    extent: Box,
    sources: Sequence[Box],
    tallied: Sequence[Box],
    uniform: Sequence[bool],
    counts: Sequence[int] | None,
) -> Edges:
    """The mesh's edges along each axis.

    `uniform` marks the axes on which nothing depends. All the boxes must be finite.
    """
    needs = [_voxels_needed(attenuation, extent, sources, tallied, k) for k in range(3)]
    if counts is None:
        wanted = np.where(uniform, 1, [min(math.ceil(need[-1]), _MOST) for _, need in needs])
        # When voxels are short, each axis gets a number that goes as the root of what it needs.
        tries = (np.minimum(wanted, np.ceil(np.sqrt(wanted) * n / 10)) for n in range(200, 0, -1))
        counts = next(each for each in tries if each.prod() <= _VOXELS).astype(int).tolist()
    found = []
    for k, (places, need) in enumerate(needs):
        edges = np.interp(np.linspace(0, need[-1], counts[k] + 1), need, places)
        found.append(
            np.array([-ENDLESS, ENDLESS]) if uniform[k] else _snapped(edges, _faces(attenuation, k))
        )
    return found


def _faces(attenuation: Attenuation, k: int) -> np.ndarray:
    faces = np.unique([attenuation.geometry.low[:, k], attenuation.geometry.high[:, k]])
    return faces[np.isfinite(faces)]


def _voxels_needed(
    attenuation: Attenuation, extent: Box, sources: Sequence[Box], tallied: Sequence[Box], k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Places along an axis, and how many voxels are called for up to each."""
    low, high, faces = extent[0][k], extent[1][k], _faces(attenuation, k)
    places = np.union1d(np.linspace(low, high, 500), faces[(low < faces) & (faces < high)])
    middles, boxes = (places[1:] + places[:-1]) / 2, np.array([*sources, *tallied])

    def distances(box: Box) -> np.ndarray:
        return np.maximum(np.maximum(box[0][k] - middles, middles - box[1][k]), 0)

    # Matter counts less the further it lies from all that is between the sources and the tallies.
    between = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    size = max(float(np.linalg.norm(between[1] - between[0])), (high - low) / 100)
    matter = _thickest(attenuation, extent, boxes.mean(axis=1), k, middles) / _DEPTH
    density = matter / (1 + 3 * distances(between) / size) ** 2 + _FEWEST / (high - low)
    for box in tallied:
        nearest = max(box[1][k] - box[0][k], size / 20)
        density = np.maximum(density, 2 / (nearest + distances(box)))
    return places, np.append(0, np.cumsum(density * np.diff(places)))


def _thickest(
    attenuation: Attenuation, extent: Box, points: np.ndarray, k: int, places: np.ndarray
) -> np.ndarray:
    """The greatest cross section at each place, on lines along the axis."""
    anywhere = extent[0] + Sfc64().stream(Seed(0)).uniforms(_LINES, 3) * (extent[1] - extent[0])
    origins = np.vstack([anywhere, points])
    origins[:, k] = extent[0][k]
    found, rates = attenuation.geometry.trace(origins, np.eye(3)[k]), np.zeros(len(places))
    starts, stops = (
        np.searchsorted(places, extent[0][k] + found[end]) for end in ("start", "stop")
    )
    for start, stop, rate in zip(starts, stops, attenuation.of(found), strict=True):
        np.maximum(rates[start:stop], rate, out=rates[start:stop])
    return rates


def _snapped(edges: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Move each inner edge to a body's face, if one is near, so that fewer voxels are mixed."""
    if not len(faces) or len(edges) < 3:
        return edges
    inner, widths = edges[1:-1], np.diff(edges)
    nearest = faces[abs(faces - inner[:, None]).argmin(axis=1)]
    close = abs(nearest - inner) < 0.4 * np.minimum(widths[1:], widths[:-1])
    return np.concatenate([edges[:1], np.where(close, nearest, inner), edges[-1:]])


def centres_of(edges: Edges) -> Edges:
    return [(each[1:] + each[:-1]) / 2 for each in edges]


def for_kernel(points: Edges) -> r.Mesh:
    axes = np.zeros(3, r.MESH_AXIS)
    table = np.full((3, max(map(len, points)) + 1), np.inf)
    guide = np.zeros((3, _SLOTS), np.int32)
    for k, own in enumerate(points):
        width = (own[-1] - own[0]) or 1.0
        axes[k], table[k, : len(own)] = (len(own), own[0], _SLOTS / width), own
        starts = own[0] + width * np.arange(_SLOTS) / _SLOTS
        guide[k] = np.maximum(np.searchsorted(own, starts) - 1, 0)
    return r.Mesh(axes, table, guide)

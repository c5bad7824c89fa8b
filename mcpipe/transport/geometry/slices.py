"""Plane slices through the geometry for figures, made with the rays that particles follow."""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r

Plane = tuple[int, int, int]  # the axes across, up and normal

_MOST = 4
_PLANES = ((2, 0, 1), (2, 1, 0), (0, 1, 2))  # the first wins a tie
_ROUGH = 256  # pixels, for choosing among planes
_SEEN = 1e-3  # a cell counts as visible if it fills this share of a picture
_CELLS_IN_CLOSE_UP = 5
# The stored names and types. In stored results, cells are called "parts".
_PICTURES = {"parts": "<i4", "scales": "<f2"}
PIXELS = 640


class Slice(NamedTuple):
    plane: Plane
    at: float
    extent: tuple[float, float, float, float]  # across, and then up
    cells: np.ndarray  # the cell at each (row, column), or -1 outside the world
    scales: np.ndarray  # the factor on the material's density at each pixel
    about: str = ""  # the body that it was chosen for


class Sections(NamedTuple):
    slices: list[Slice]
    materials: list[str]  # of each cell
    bodies: list[int]  # the body of each cell

    def pack(self) -> str:
        """Serialise the slices as JSON, with each picture compressed."""
        views: list[Any] = [view._asdict() | {"shape": view.cells.shape} for view in self.slices]
        for view in views:
            view["parts"] = view.pop("cells")
        for view, (key, dtype) in product(views, _PICTURES.items()):
            view[key] = base64.b64encode(zlib.compress(view[key].astype(dtype).tobytes())).decode()
        return json.dumps(self._asdict() | {"slices": views})

    @classmethod
    def unpack(cls, text: str) -> "Sections":
        stored = json.loads(text)
        for view in stored["slices"]:
            shape = view.pop("shape")
            for key, dtype in _PICTURES.items():
                raw = zlib.decompress(base64.b64decode(view[key]))
                view[key] = np.frombuffer(raw, dtype).reshape(shape)
            view["cells"] = view.pop("parts")
        return cls(**stored | {"slices": [Slice(**view) for view in stored["slices"]]})


class _Scan(NamedTuple):
    """Stretches of rays, each with its line of pixels and its range along that."""

    stretches: np.ndarray
    line: np.ndarray
    first: np.ndarray
    last: np.ndarray


class _CloseUp(NamedTuple):
    about: str
    plane: Plane
    point: np.ndarray
    window: Box


def cut(geometry: Geometry, plane: Plane, point: np.ndarray, window: Box, pixels: int) -> Slice:
    """Render one slice. A cell that is mostly thinner than a pixel is drawn one pixel thick."""
    (across, up, normal), (low, high) = plane, window
    widths = (high - low)[[up, across]]
    shape = np.maximum(pixels * widths / widths.max(), pixels / 4).astype(int)
    cells, scales = np.full(shape, -1, np.int32), np.ones(shape, np.float16)
    rows = _scan(geometry, point, window, across, up, shape)
    counts, starts = rows.last - rows.first, rows.line * shape[1] + rows.first
    filled = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    cells.flat[filled] = np.repeat(rows.stretches["cell"], counts)
    scales.flat[filled] = np.repeat(np.minimum(rows.stretches["scale"], 6e4), counts)
    columns = _scan(geometry, point, window, up, across, shape[::-1])
    for picture, scan in ((cells, rows), (cells.T, columns)):
        cell, thin = scan.stretches["cell"].astype(int), scan.first == scan.last
        mostly_thin = np.bincount(cell, thin - 0.5) > 0
        thin &= mostly_thin[cell]
        picture[scan.line[thin], np.minimum(scan.first[thin], picture.shape[1] - 1)] = cell[thin]
    extent = low[across], high[across], low[up], high[up]
    return Slice(plane, point[normal], extent, cells, scales)


def outline(
    geometry: Geometry, sides: Sequence[int], point: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The boundaries between cells in a plane through `point`, as segments within `ends`."""
    (across, up), low, high = sides, point.copy(), point.copy()
    low[[across, up]], high[[across, up]] = ends.T
    cells = cut(geometry, (across, up, 3 - across - up), point, (low, high), 2 * PIXELS).cells
    found = []
    for picture, (lines, runs), order in ((cells, ends[::-1], 1), (cells.T, ends, -1)):
        borders = np.diff(picture, axis=0) != 0
        line, stops = np.nonzero(np.diff(borders, prepend=False, append=False))
        at = np.linspace(lines[0], lines[1], picture.shape[0] + 1)[line + 1]
        along = np.linspace(runs[0], runs[1], picture.shape[1] + 1)[stops]
        found.append(np.column_stack([along, at])[:, ::order].reshape(-1, 2, 2))
    return np.concatenate(found)


def _scan(
    geometry: Geometry, point: np.ndarray, window: Box, along: int, side: int, shape: np.ndarray
) -> _Scan:
    """Trace one ray through each line of pixels."""
    (low, high), (lines, length) = window, shape
    origins, width = np.tile(point, (lines, 1)), high[along] - low[along]
    origins[:, along] = low[along]
    origins[:, side] = low[side] + (np.arange(lines) + 0.5) * (high - low)[side] / lines
    found = geometry.trace(origins, np.eye(3)[along])
    found = found[(found["start"] < width) & (found["stop"] - found["start"] > 1e-12 * width)]
    first, last = (
        np.ceil(np.clip(found[end] * length / width - 0.5, 0, length)).astype(int)
        for end in ("start", "stop")
    )
    return _Scan(found, found["ray"].astype(int), first, last)


def _ranked_planes(geometry: Geometry, point: np.ndarray, window: Box) -> list[Plane]:
    """The planes through a point, sorted by the number of cells and then of edges that they show.

    Edges count only if there are far more of them, as across a lattice. Nested cylinders have
    slightly more edges in cross section, but their axial section is more informative.
    """
    cells, edges = {}, {}
    for plane in _PLANES:
        found = cut(geometry, plane, point, window, _ROUGH).cells
        cells[plane] = len(np.unique(found))
        edges[plane] = sum(np.count_nonzero(np.diff(found, axis=axis)) for axis in (0, 1))
    most = max(edges[plane] for plane in _PLANES if cells[plane] == max(cells.values()))
    return sorted(_PLANES, key=lambda p: (cells[p], edges[p] > 0.7 * most), reverse=True)


def _padded(low: np.ndarray, high: np.ndarray) -> Box:
    size = (high - low).max() or 1.0
    margin = np.maximum(0.04 * size, (0.3 * size - (high - low)) / 2)
    return low - margin, high + margin


def choose_slices(
    geometry: Geometry,
    source: np.ndarray,
    tracks: np.ndarray,
    tallied: Sequence[np.ndarray] = (),
    pixels: int = PIXELS,
) -> Sections:
    """Choose a slice of the whole world through the source, and close-ups of what that misses.

    Close-ups of tallied bodies come first. If the world is infinite, the `tracks` set the frame.
    """
    starts = tracks[:, r.SEGMENT_START : r.SEGMENT_START + 3]
    stops = tracks[:, r.SEGMENT_END : r.SEGMENT_END + 3]
    points = stops[np.isfinite(starts[:, 0])]
    reached = np.quantile(np.vstack([points, source]), [0.02, 0.98], axis=0)
    ends = np.vstack([geometry.low, geometry.high])
    ends = np.vstack([np.where(np.isfinite(ends), ends, source), reached, source])
    world = np.where(np.isfinite(geometry.box()), geometry.box(), [ends.min(0), ends.max(0)])
    whole = _padded(np.minimum(world[0], source), np.maximum(world[1], source))
    uncollided = tracks[:, r.SEGMENT_COLLIDED] == 0
    steps = stops[uncollided] - starts[uncollided]
    # A beam should not be viewed along its own axis.
    end_on = abs(steps.sum(axis=0)) > 0.8 * np.linalg.norm(steps, axis=1).sum()
    plane = next(p for p in _ranked_planes(geometry, source, whole) if not end_on[p[2]])
    slices = [cut(geometry, plane, source, whole, pixels)]
    for about, plane, point, window in _close_ups(geometry, whole, tallied, slices):
        found = cut(geometry, plane, point, window, pixels)
        shown = [(old.plane, old.at, old.extent) for old in slices]
        if (found.plane, found.at, found.extent) not in shown:
            slices.append(found._replace(about=about))
        if len(slices) == _MOST:
            break
    names = [geometry.material_names[i] for i in geometry.cells["material"]]
    return Sections(slices, names, geometry.body_of.tolist())


def _close_ups(
    geometry: Geometry, whole: Box, tallied: Sequence[np.ndarray], slices: list[Slice]
) -> Iterator[_CloseUp]:
    """Yield candidate close-ups, skipping bodies that the growing list `slices` already shows."""

    def around(cell: int, size: np.ndarray) -> tuple[np.ndarray, Box]:
        point = np.clip(geometry.middles[cell], *whole)
        half = np.where(np.isfinite(size), size, size[np.isfinite(size)].max(initial=0) or np.inf)
        half = np.maximum(half, np.median(half))
        return point, solids.common((point - half, point + half), whole)

    def shares() -> np.ndarray:
        count = len(geometry.cells) + 1
        each = [np.bincount(s.cells.ravel() + 1, minlength=count) / s.cells.size for s in slices]
        return np.max(each, axis=0)[1:]

    def unseen(masks: Sequence[np.ndarray]) -> Iterator[_CloseUp]:
        present, seen = (geometry.low < geometry.high).all(axis=1), shares()
        for mask in masks:
            if (mask & present).any() and seen[mask].sum() < _SEEN:
                cell = int(np.argmax(mask & present))
                point, window = around(cell, 1.5 * geometry.sizes[cell])
                name = geometry.bodies[geometry.body_of[cell]].name
                yield _CloseUp(name, _ranked_planes(geometry, point, window)[0], point, window)
                seen = shares()

    yield from unseen(tallied)
    for i, grid in sorted(geometry.grids.items()):
        name, count, pitch = geometry.bodies[i].name, grid.record["count"], grid.record["pitch"]
        if not (geometry.low[i] < geometry.high[i]).all():
            continue
        if grid.indices.size:
            point, window = geometry.middles[i], _padded(geometry.low[i], geometry.high[i])
            for plane in reversed(_PLANES):
                yield _CloseUp(name, plane, point, window)
        elif grid.universes:
            size = np.minimum(count * 1.1, _CELLS_IN_CLOSE_UP) * pitch / 2
            point, window = around(i, np.where(count > 1, size, np.inf))
            if (window[1] - window[0]).min() < 0.3 * (whole[1] - whole[0]).min():
                yield _CloseUp(name, _ranked_planes(geometry, point, window)[0], point, window)
    materials = geometry.cells["material"]
    yield from unseen([materials == material for material in np.unique(materials)])

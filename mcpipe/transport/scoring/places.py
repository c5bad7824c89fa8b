"""Where a tally scores: its bounding box, and the points at which adjoint particles start."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.distributions.vectors import Isotropic
from mcpipe.generators.base import Stream
from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r
from mcpipe.transport.scoring.tally import TransportTally

_FEWEST_POINTS = 200


class ScoringSites(NamedTuple):
    """Places at which a particle scores, each with a direction that it may have there."""

    positions: np.ndarray  # (n, 3)
    directions: np.ndarray


def extent(geometry: Geometry, points: Sequence[np.ndarray]) -> Box:
    """The world's box. An infinite side is brought in to well beyond the bodies and the points."""
    known = np.vstack([geometry.low, geometry.high, *points])
    finite = np.isfinite(known)
    low = np.where(finite, known, np.inf).min(axis=0)
    high = np.where(finite, known, -np.inf).max(axis=0)
    margin = (high - low).max() or 1.0
    world = geometry.box()
    return (
        np.where(np.isfinite(world[0]), world[0], low - margin),
        np.where(np.isfinite(world[1]), world[1], high + margin),
    )


def box_of(tally: TransportTally, geometry: Geometry) -> Box:
    """The bounding box of the places where a tally scores. It may be infinite, flat or empty."""
    spec = tally.spec
    if spec.at:
        return np.array(spec.at), np.array(spec.at)
    low, high = geometry.box(tally.cells)
    for name in filter(None, (spec.origin, spec.into)):
        low, high = solids.common((low, high), geometry.box(geometry.named(name)))
    if spec.face and spec.face != "side" and not geometry.table[0]["turned"]:
        k, upper = divmod(r.FACES.index(spec.face), 2)
        low[k] = high[k] = high[k] if upper else low[k]
    for axis in tally.mesh_axes:
        ends = axis.edges[[0, -1]] if len(axis.along) == 1 else axis.edges[-1] * np.array([-1, 1])
        for k in axis.along:
            shift = axis.centre[k] if len(axis.along) > 1 else 0
            low[k], high[k] = max(low[k], ends[0] + shift), min(high[k], ends[1] + shift)
    return low, high


def finite_box(tally: TransportTally, geometry: Geometry, within: Box) -> Box:
    low, high = box_of(tally, geometry)
    return np.where(np.isinf(low), within[0], low), np.where(np.isinf(high), within[1], high)


def on_faces(geometry: Geometry, faces: Collection[str], points: np.ndarray) -> np.ndarray:
    """Whether each of (n, 3) points on the world's boundary lies on one of these faces."""
    world = geometry.table[0]
    own = (points - world["centre"]) @ world["axes"].T + world["centre"]
    ends = np.stack([world["low"], world["high"]], axis=1)
    flat = np.isclose(own[:, :, None], ends, atol=1e-6).reshape(-1, 6)
    on_each = np.column_stack([flat, ~flat.any(axis=1)])
    return np.asarray(on_each[:, [r.FACES.index(face) for face in faces]].any(axis=1))


def sites_of(
    tally: TransportTally, geometry: Geometry, box: Box, stream: Stream, n: int
) -> ScoringSites:
    """Sample up to about n sites at which the tally scores, within a finite box."""
    points = box[0] + stream.uniforms(n, 3) * (box[1] - box[0])
    directions = Isotropic().sample(stream, n).T
    if tally.event == r.POINT:
        return ScoringSites(points, directions)
    if tally.event in (r.ESCAPE, r.CROSSING):
        sites = _on_surfaces(tally, geometry, points, directions, box)
    else:
        inside = np.append(tally.cells, False)[geometry.owner(points.T)]
        sites = ScoringSites(points[inside], directions[inside])
        if inside.sum() < _FEWEST_POINTS:
            sites = _on_chords(tally, geometry, points, directions)
    slack = 1e-6 * (1 + box[1] - box[0])
    kept = ((box[0] - slack <= sites.positions) & (sites.positions <= box[1] + slack)).all(axis=1)
    return ScoringSites(sites.positions[kept], sites.directions[kept])


def _on_chords(
    tally: TransportTally, geometry: Geometry, points: np.ndarray, directions: np.ndarray
) -> ScoringSites:
    """Sites at the middles of rays' chords, for a shell or a foil that random points would miss."""
    found = geometry.trace(points, directions)
    found = found[tally.cells[found["cell"].astype(int)] & np.isfinite(found["stop"])]
    ray, middle = found["ray"].astype(int), (found["start"] + found["stop"]) / 2
    return ScoringSites(points[ray] + middle[:, None] * directions[ray], directions[ray])


def _on_surfaces(
    tally: TransportTally, geometry: Geometry, points: np.ndarray, directions: np.ndarray, box: Box
) -> ScoringSites:
    """Where lines through the points leave the world, or pass from one cell into another."""
    origins = points - directions * (np.linalg.norm(box[1] - box[0]) + 1)
    found = geometry.trace(origins, directions)
    ray, cell, outside = found["ray"].astype(int), found["cell"].astype(int), len(geometry.cells)
    last = np.append(np.diff(ray) > 0, True)[: len(ray)]
    following = np.where(last, outside, np.roll(cell, -1))
    counted = (
        last if tally.event == r.ESCAPE else tally.origins[cell] & np.isin(following, tally.places)
    )
    counted = counted & np.isfinite(found["stop"])
    ray, lengths = ray[counted], found["stop"][counted]
    return ScoringSites(origins[ray] + lengths[:, None] * directions[ray], directions[ray])

"""Bounding boxes of shapes, and conservative tests of whether shapes nest or are disjoint.

A solid is a BODY record, or an array of them. A test that cannot decide answers no.
"""

import math

import numpy as np

from mcpipe.transport.kernel.records import BODY, Record

Box = tuple[np.ndarray, np.ndarray]  # the lowest and the highest corner


def block(low: np.ndarray, high: np.ndarray) -> Record:
    solid = np.zeros((), BODY)
    solid["low"], solid["high"], solid["axes"] = low, high, np.eye(3)
    return solid


def _span(factors: np.ndarray, low: np.ndarray, high: np.ndarray) -> Box:
    """The range of a sum of products along the last axis, in which 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        a, b = (np.where(factors == 0, 0, factors * end) for end in (low, high))
        return np.minimum(a, b).sum(axis=-1), np.maximum(a, b).sum(axis=-1)


def _turn(box: Box, solids: Record, matrices: np.ndarray) -> Box:
    if not solids["turned"].any():
        return box
    centre, turned = solids["centre"], solids["turned"][..., None] > 0
    low, high = _span(matrices, (box[0] - centre)[..., None, :], (box[1] - centre)[..., None, :])
    return np.where(turned, low + centre, box[0]), np.where(turned, high + centre, box[1])


def turn_out(box: Box, solids: Record) -> Box:
    """The bounding box in the world of a box given in the solids' own, unrotated coordinates."""
    return _turn(box, solids, np.swapaxes(solids["axes"], -1, -2))


def turn_in(box: Box, solids: Record) -> Box:
    return _turn(box, solids, solids["axes"])


def common(a: Box, b: Box) -> Box:
    return np.maximum(a[0], b[0]), np.minimum(a[1], b[1])


def _radii(solids: Record, box: Box) -> Box:
    """The least and the greatest radius along a box; they differ for a cone."""
    if not solids["tapered"].any():
        return solids["radius"], solids["radius"]
    low, high = _span(solids["slope"], box[0] - solids["centre"], box[1] - solids["centre"])
    return solids["radius"] + low, solids["radius"] + high


def own_box(solids: Record) -> Box:
    curved, centre = solids["curved"] > 0, solids["centre"]
    radius = _radii(solids, (solids["low"], solids["high"]))[1][..., None]
    return (
        np.where(curved, centre - radius, solids["low"]),
        np.where(curved, centre + radius, solids["high"]),
    )


def box_of(solids: Record) -> Box:
    return turn_out(own_box(solids), solids)


def shrink_to_cuts(solid: Record, half_spaces: np.ndarray) -> None:
    """Move the solid's flat ends in to its cuts, so that a cut pipe has a finite length."""
    from scipy.optimize import linprog

    bounds = np.transpose(own_box(solid))
    for k in np.flatnonzero(solid["curved"] == 0):
        for end, sign in (("low", 1), ("high", -1)):
            aim = sign * np.eye(3)[k]
            found = linprog(aim, half_spaces["normal"], half_spaces["offset"], bounds=bounds)
            if found.success:
                # The margin leaves it to the cut alone to decide where the body ends.
                reach = found.fun - 1e-6 * (1 + abs(found.fun))
                solid[end][k], solid["has_planes"] = sign * max(reach, sign * solid[end][k]), True


def whole_volume(solids: Record) -> np.ndarray:
    """The volume of each solid, ignoring its cuts."""
    (low, high), curved = own_box(solids), solids["curved"].sum(axis=-1)
    least, most = _radii(solids, (low, high))
    taper = least / np.where(most > 0, most, 1)
    share = np.select([curved == 2, curved == 3], [math.pi / 4, math.pi / 6], 1.0)
    share = share * np.where(solids["tapered"], (1 + taper + taper**2) / 3, 1)
    boxes = np.where((high > low).all(axis=-1), np.maximum(high - low, 1e-300).prod(axis=-1), 0)
    return boxes * share


def _seen_from(frame: Record, solids: Record) -> Record:
    """Unrotated, untapered solids that enclose the given ones, in the frame's coordinates."""
    seen = np.asarray(solids).copy()
    seen["radius"] = _radii(solids, (solids["low"], solids["high"]))[1]
    seen["tapered"] = seen["turned"] = 0
    if not (frame["turned"] or solids["turned"].any()):
        return seen
    centre = frame["centre"] + (solids["centre"] - frame["centre"]) @ frame["axes"].T
    alike = (solids["axes"] == frame["axes"]).all(axis=(-1, -2)) | solids["curved"].all(axis=-1)
    around, moved = turn_in(box_of(solids), frame), centre - solids["centre"]
    for key, end in zip(("low", "high"), around, strict=True):
        seen[key] = np.where(alike[..., None], solids[key] + moved, end)
    seen["centre"], seen["curved"] = centre, solids["curved"] * alike[..., None]
    return seen


def _distances(solid: Record, other: Record) -> Box:
    """The least and greatest distance of a plain solid from the centre, or the axis, of another."""
    counted = other["curved"] > 0
    curved, flat = counted & (solid["curved"] > 0), counted & (solid["curved"] == 0)
    between = np.linalg.norm(np.where(curved, solid["centre"] - other["centre"], 0), axis=-1)
    reach = solid["radius"] * curved.any(axis=-1)
    below = np.where(flat, solid["low"] - other["centre"], 0)
    above = np.where(flat, other["centre"] - solid["high"], 0)
    gap = np.linalg.norm(np.maximum(np.maximum(below, above), 0), axis=-1)
    span = np.linalg.norm(np.maximum(abs(below), abs(above)), axis=-1)
    return np.hypot(np.maximum(between - reach, 0), gap), np.hypot(between + reach, span)


def contains(outer: Record, solids: Record) -> np.ndarray:
    """Whether one solid holds each of the others."""
    seen = _seen_from(outer, solids)
    low, high = own_box(seen)
    inside = ((outer["low"] <= low) & (high <= outer["high"])).all(axis=-1) & (outer["cuts"] == 0)
    if not outer["curved"].any():
        return inside
    return inside & (_distances(seen, outer)[1] <= _radii(outer, (low, high))[0])


def hold_box(solids: Record, box: Box) -> np.ndarray:
    """Whether each of the solids holds one box."""
    low, high = turn_in(box, solids)
    reach = np.maximum(abs(low - solids["centre"]), abs(high - solids["centre"]))
    reach = np.linalg.norm(np.where(solids["curved"] > 0, reach, 0), axis=-1)
    inside = ((solids["low"] <= low) & (high <= solids["high"])).all(axis=-1)
    return inside & (solids["cuts"] == 0) & (reach <= _radii(solids, (low, high))[0])


def gaps(one: Record, solids: Record) -> np.ndarray:
    """The separation of each of the `solids` from one solid.

    It is positive if they are disjoint, 0 if they at most touch, and negative if they may overlap.
    """
    seen, plain = _seen_from(one, solids), _seen_from(one, one)
    (low, high), (own_low, own_high) = own_box(seen), own_box(one)
    gap = np.maximum(low - own_high, own_low - high).max(axis=-1)
    if one["curved"].any():
        along = common((low, high), (own_low, own_high))
        gap = np.maximum(gap, _distances(seen, one)[0] - _radii(one, along)[1])
    from_theirs = _distances(plain, seen)[0] - seen["radius"]
    return np.where(seen["curved"].any(axis=-1), np.maximum(gap, from_theirs), gap)


def trimmed(solids: Record, container: Record) -> Record:
    """The solids, with their flat ends cut back to the container's planes."""
    cut = np.asarray(solids).copy()
    flat = (solids["curved"] == 0) & (solids["turned"] + container["turned"] == 0)[..., None]
    cut["low"] = np.where(flat, np.maximum(solids["low"], container["low"]), solids["low"])
    cut["high"] = np.where(flat, np.minimum(solids["high"], container["high"]), solids["high"])
    return cut


def finite(box: Box, centre: np.ndarray, size: float) -> Box:
    """The box, with each infinite end brought in to within `size` of the other, or of a point."""
    low, high = box
    middle = np.clip(centre, low, high)
    low = np.where(np.isinf(low), middle - size, low)
    high = np.where(np.isinf(high), middle + size, high)
    return low, high

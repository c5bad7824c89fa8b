"""Scores in bins. A history touches only the bins that it scores in, however many there are."""

import math

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.statistics.binning import bin_of
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.rays import along, approach, leave_shell
from mcpipe.transport.kernel.records import BinBuffers, Record, signed, unsigned

_FEW_HITS = 16


@leaf_kernel
def score_at(bins: BinBuffers, tally: Record, p: Record, value: float, t: float) -> None:
    """Add a score to the bin at the distance t along the particle's ray."""
    flat = _flat_bin(bins, tally.first_axis, tally.last_axis, p, t)
    if flat >= 0:
        _add(bins, tally, flat, value)


@leaf_kernel
def score_along(
    bins: BinBuffers, tally: Record, p: Record, per_length: float, t: float, stop: float
) -> None:
    """Share a track among the bins that it crosses, in space and in time."""
    outer = _flat_bin(bins, tally.first_axis, tally.first_moving, p, t)
    if outer < 0:
        return
    first, last = unsigned(tally.first_moving), unsigned(tally.last_axis)
    for i in range(first, last):
        _begin(bins.axes[i], bins.edges, p, t)
    while True:
        flat, inside, until, nearest = outer, True, stop, first
        for i in range(first, last):
            axis = bins.axes[i]
            flat += axis.index * axis.stride
            inside &= 0 <= axis.index < axis.last - axis.first
            nearest = i if axis.crossing < until else nearest
            until = min(until, axis.crossing)
        if inside and until > t:
            _add(bins, tally, flat, per_length * (until - t))
        if until == stop:
            return
        t, axis = max(t, until), bins.axes[nearest]
        axis.index += axis.step
        _find_crossing(axis, bins.edges, t)


@inline_kernel
def _flat_bin(bins: BinBuffers, first: int, last: int, p: Record, t: float) -> int:
    flat = 0
    for i in range(unsigned(first), unsigned(last)):
        axis = bins.axes[i]
        found = bin_of(bins.edges, axis.first, axis.last, _coordinate(axis, p, t))
        if found < 0:
            return -1
        flat += found * axis.stride
    return flat


@inline_kernel
def _coordinate(axis: Record, p: Record, t: float) -> float:
    if axis.kind <= r.ALONG_Z:
        k = unsigned(axis.kind)
        return p.position[k] + t * p.direction[k]
    if axis.kind == r.IN_ENERGY:
        return p.energy
    if axis.kind == r.IN_GROUP:
        return float(p.group)
    if axis.kind == r.IN_ANGLE:
        return min(max(along(axis.vector, p.direction), -1.0), 1.0)
    if axis.kind == r.IN_TIME:
        return p.time
    squared = 0.0
    for k in range(3):
        squared += axis.curved[k] * (p.position[k] + t * p.direction[k] - axis.vector[k]) ** 2
    return math.sqrt(squared)


@inline_kernel
def _begin(axis: Record, edges: np.ndarray, p: Record, t: float) -> None:
    x = _coordinate(axis, p, t)
    axis.index = bin_of(edges, axis.first, axis.last, x)
    if x > edges[unsigned(axis.last)]:
        axis.index = axis.last - axis.first
    if axis.kind == r.RADIAL:
        axis.origin, axis.miss, axis.rate = approach(axis.vector, axis.curved, p)
    elif axis.kind == r.IN_TIME:
        axis.origin, axis.rate = x - t * p.slowness, p.slowness
    else:
        axis.origin, axis.rate = p.position[unsigned(axis.kind)], p.direction[unsigned(axis.kind)]
    _find_crossing(axis, edges, t)


@inline_kernel
def _find_crossing(axis: Record, edges: np.ndarray, t: float) -> None:
    below = axis.first + axis.index
    if axis.kind == r.RADIAL:
        inner = edges[below] if below >= axis.first else 0.0
        outer = edges[below + 1] if below < axis.last else math.inf
        axis.crossing, axis.step = leave_shell(axis.origin, axis.miss, axis.rate, inner, outer, t)
        return
    edge = below + (axis.rate > 0)
    axis.step = 1 if axis.rate > 0 else -1
    axis.crossing = math.inf
    if axis.rate != 0 and axis.first <= edge <= axis.last:
        axis.crossing = (edges[unsigned(edge)] - axis.origin) / axis.rate


@inline_kernel
def _add(bins: BinBuffers, tally: Record, flat: int, value: float) -> None:
    """Add to the history's hit in this bin, or start a new hit.

    While a history has few hits they are searched directly, which avoids a cache miss.
    """
    hit, few = tally.count, tally.count - tally.fresh < _FEW_HITS
    if few:
        for i in range(tally.fresh, tally.count):
            hit = i if bins.hit_bins[unsigned(i)] == flat else hit
    else:
        known = signed(bins.slots[unsigned(tally.slots + flat)])  # perhaps of an earlier history
        if tally.fresh <= known < tally.count and bins.hit_bins[unsigned(known)] == flat:
            hit = known
    if hit < tally.count:
        bins.hit_scores[unsigned(hit)] += value
        return
    bins.hit_bins[unsigned(hit)], bins.hit_scores[unsigned(hit)] = flat, value
    tally.count += 1
    if tally.count - tally.fresh >= _FEW_HITS:
        for i in range(tally.fresh if few else hit, tally.count):
            bins.slots[unsigned(tally.slots + bins.hit_bins[unsigned(i)])] = i

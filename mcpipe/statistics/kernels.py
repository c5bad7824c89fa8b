"""The compiled loops that accumulate the moments of a block of scores.

Each bin has a row of state, which holds sums of powers of (score - pivot) * scale. The pivot is the
mean of the first block, which avoids cancellation for scores such as 1e12 +- 1. The scale is a
power of two, which keeps the fourth powers of 1e-200 or 1e200 within range.
"""

import math

import numpy as np

from mcpipe.kernels.compiled import kernel, leaf_kernel, summing_kernel, widest_vectors

COUNT, PIVOT, SCALE, S1, S2, S3, S4, NONZERO = range(8)
STATE_SIZE = 8
_SCAN = 128
_STRETCH = 16 * _SCAN  # the number of scores covered by one entry of `marks`
_SCATTER = 2654435761  # a prime near 2^32 over the golden ratio


@kernel
def add_rows(scores: np.ndarray, state: np.ndarray, largest: np.ndarray) -> bool:
    """Add (bins, n) scores; False if one is not finite.

    `largest` is a min-heap of the first bin's largest magnitudes, or is empty.
    """
    marks = np.empty(scores.shape[1] // _STRETCH + 1, np.bool_)
    for b in range(scores.shape[0]):
        x, row = scores[b], state[b]
        if row[COUNT] == 0:
            row[PIVOT] = x[0] + _mean_offset(x, x[0])
            row[SCALE] = 1.0
        floor = largest[0] if largest.size else np.inf
        s1, s2, s3, s4, nonzero = _power_sums(x, row[PIVOT], row[SCALE], floor, marks)
        if not 1e-150 < row[S4] + s4 < 1e150:
            reach = _reach(x, row[PIVOT])
            if not math.isfinite(reach):
                return False
            if reach > 0:
                _rescale(row, reach)
                s1, s2, s3, s4, nonzero = _power_sums(x, row[PIVOT], row[SCALE], floor, marks)
        row[COUNT] += x.size
        row[S1] += s1
        row[S2] += s2
        row[S3] += s3
        row[S4] += s4
        row[NONZERO] += nonzero
        if largest.size and marks.any():
            _keep_largest(x, largest, marks)
    return True


@kernel
def add_hits(bins: np.ndarray, scores: np.ndarray, state: np.ndarray, largest: np.ndarray) -> bool:
    """Add sparse scores; False if one is not finite. A bin's first score is its pivot."""
    for i in range(bins.size):
        x, b = scores[i], bins[i]
        if not math.isfinite(x):
            return False
        if x == 0:
            continue
        if state[b, COUNT] == 0:
            state[b, PIVOT] = x
            state[b, SCALE] = _scale_for(abs(x))
        d = (x - state[b, PIVOT]) * state[b, SCALE]
        if abs(d) > 1e30:
            _rescale(state[b], abs(x - state[b, PIVOT]))
            d = (x - state[b, PIVOT]) * state[b, SCALE]
        state[b, COUNT] += 1
        state[b, NONZERO] += 1
        state[b, S1] += d
        state[b, S2] += d * d
        state[b, S3] += d * d * d
        state[b, S4] += d * d * d * d
    if largest.size:
        _keep_largest(scores, largest, np.ones(scores.size // _STRETCH + 1, np.bool_))
    return True


@kernel
def standardise(state: np.ndarray) -> np.ndarray:
    """Rows of mean, standard deviation, skewness and kurtosis, with a column for each bin."""
    out = np.zeros((4, state.shape[0]))
    for b in range(state.shape[0]):
        n = state[b, COUNT]
        if n == 0:
            continue
        s1, s2, s3, s4 = state[b, S1] / n, state[b, S2] / n, state[b, S3] / n, state[b, S4] / n
        out[0, b] = state[b, PIVOT] + s1 / state[b, SCALE]
        m2 = s2 - s1 * s1
        if m2 > 0:
            out[1, b] = math.sqrt(m2) / state[b, SCALE]
            out[2, b] = (s3 - s1 * (3 * s2 - 2 * s1 * s1)) / m2 / math.sqrt(m2)
            out[3, b] = (s4 - s1 * (4 * s3 - s1 * (6 * s2 - 3 * s1 * s1))) / m2 / m2
    return out


@summing_kernel
def _power_sums(
    x: np.ndarray, pivot: float, scale: float, floor: float, marks: np.ndarray
) -> tuple[float, float, float, float, int]:
    """Return the four power sums and the nonzero count. Mark each stretch that exceeds `floor`."""
    widest_vectors()
    s1 = s2 = s3 = s4 = 0.0
    nonzero = 0
    for k in range(marks.size):
        stretch, above = x[k * _STRETCH : (k + 1) * _STRETCH], 0
        for i in range(stretch.size):
            d = _deviation(stretch[i], pivot, scale)
            d2 = d * d
            s1 += d
            s2 += d2
            s3 += d2 * d
            s4 += d2 * d2
            nonzero += stretch[i] != 0
            above += abs(stretch[i]) > floor
        marks[k] = above > 0
    return s1, s2, s3, s4, nonzero


@summing_kernel
def _mean_offset(x: np.ndarray, origin: float) -> float:
    total = 0.0
    for i in range(x.size):
        total += _deviation(x[i], origin, 1.0)
    return total / x.size


@kernel
def _deviation(x: float, pivot: float, scale: float) -> float:
    """Compiled separately from the sums, so that reordering those cannot undo the subtraction."""
    return (x - pivot) * scale


@kernel
def _reach(x: np.ndarray, pivot: float) -> float:
    """Return the largest distance from the pivot, or NaN.

    Positive doubles have the same order as their bit patterns, which are compared instead.
    """
    bits = 0
    for i in range(x.size):
        bits = max(bits, int(np.float64(abs(x[i] - pivot)).view(np.int64)))
    return np.int64(bits).view(np.float64)


@kernel
def _scale_for(reach: float) -> float:
    return math.ldexp(1.0, min(-math.frexp(reach)[1], 1000))


@kernel
def _rescale(row: np.ndarray, reach: float) -> None:
    scale = _scale_for(reach)
    if row[S2] > 0:
        scale = min(scale, row[SCALE])
        for power in range(1, 5):
            row[S1 + power - 1] *= (scale / row[SCALE]) ** power
    row[SCALE] = scale


@leaf_kernel
def _keep_largest(x: np.ndarray, heap: np.ndarray, marks: np.ndarray) -> None:
    widest_vectors()
    pieces = (x.size + _SCAN - 1) // _SCAN
    piece, stride = 0, _SCATTER % max(pieces, 1)
    for _ in range(pieces):
        # Visit the pieces in scattered order. Strata give sorted scores, which would otherwise all
        # enter the heap.
        start = (pieces - 1 - piece) * _SCAN
        piece += stride - pieces * (piece + stride >= pieces)
        if not marks[start // _STRETCH]:
            continue
        part, floor, above = x[start : start + _SCAN], heap[0], 0
        for i in range(part.size):
            above += abs(part[i]) > floor
        if above == 0:
            continue
        for i in range(part.size):
            value, parent = abs(part[i]), 0
            if value <= heap[0]:
                continue
            while 2 * parent + 1 < heap.size:
                child = 2 * parent + 1
                if child + 1 < heap.size and heap[child + 1] < heap[child]:
                    child += 1
                if heap[child] >= value:
                    break
                heap[parent], parent = heap[child], child
            heap[parent] = value

"""Approximates any density by a piecewise linear one, refined until their CDFs agree."""

import math
from collections.abc import Sequence

import numpy as np

from mcpipe.distributions.base import Function
from mcpipe.distributions.piecewise import TOLERANCE, Piecewise
from mcpipe.errors import StudyError

_MOST_CELLS = 400_000
_FARTHEST = 2.0**200
_UNRESOLVED = 1e-7  # the probability that may be lost beside a pole or beyond the farthest cell

# Each quarter of a cell gets Gauss's three-point rule.
_NODES = ((np.arange(4)[:, None] + 0.5 + np.array([-1, 0, 1]) * 0.15**0.5) / 4).ravel()
_WEIGHTS = np.array([5, 8, 5]) / 72


def tabulate(density: Function, low: float, high: float, points: Sequence[float] = ()) -> Piecewise:
    """Tabulate a density from low to high. `points` mark peaks or steps too narrow to be found."""
    anchors = np.array(sorted({low, high, 0.0, *points} - {-math.inf, math.inf}))

    def extreme(x: np.ndarray, slack: float) -> np.ndarray:
        beside_anchor = np.abs(x[:, None] - anchors).min(axis=1) < 1e-14 * slack
        return beside_anchor | (np.abs(x) > 1e15 / slack)

    def guarded(x: np.ndarray) -> np.ndarray:
        """The density, with 0 where rounding at an extreme x makes it infinite or NaN.

        For example, x^3 / (exp(x) - 1) becomes x^3 / 0 very near 0.
        """
        values = np.array(density(x))
        lost = ~np.isfinite(values)
        if lost.any():
            lost[lost] = extreme(x[lost], 1)
            values[lost] = 0
            zeroed.append(lost.any())
        return values

    zeroed: list[bool] = []
    edges = _first_edges(low, high, anchors.tolist())
    table = _refined(guarded, edges)
    middles, masses = table.edges[:-1] + np.diff(table.edges) / 2, np.diff(table.cdf(table.edges))
    if any(zeroed) and masses[extreme(middles, 10)].sum() > _UNRESOLVED:
        return _refined(density, edges)  # it was not rounding, so let this raise the proper error
    return table


def _refined(density: Function, edges: np.ndarray) -> Piecewise:
    edges = _without_dead_tails(density, edges)
    left, right = edges[:-1], edges[1:]
    done: list[np.ndarray] = []
    settled_mass, count = 0.0, 0
    while left.size:
        width = right - left
        x = left[:, None] + width[:, None] * _NODES
        quarters = checked(density, x).reshape(-1, 4, 3) @ _WEIGHTS * width[:, None]
        mass = quarters.sum(axis=1)
        total = settled_mass + mass.sum()
        if not math.isfinite(total):
            raise StudyError("the density's integral is not finite")
        with np.errstate(all="ignore"):
            tilt = np.nan_to_num(2 - 4 * (quarters[:, 0] + quarters[:, 1]) / mass).clip(-1, 1)
        t = np.array([0.25, 0.5, 0.75])
        fitted = mass[:, None] * t * (1 + tilt[:, None] * (t - 1))
        error = np.abs(fitted - quarters.cumsum(axis=1)[:, :3]).max(axis=1)
        # A step can hide between an edge and the nearest node, but then shows at the edge.
        with np.errstate(all="ignore"):
            ends = np.array(density(np.append(left + 1e-9 * width, right - 1e-9 * width)))
            ends = ends.reshape(2, -1) * width
            jump = np.nan_to_num(np.abs(ends - mass * np.stack([1 - tilt, 1 + tilt])), posinf=0)
        rough = np.maximum(error, 0.03 * jump.max(axis=0)) > TOLERANCE * total
        divisible = width > 128 * np.spacing(np.maximum(np.abs(left), np.abs(right)) + 1e-280)
        if (error[~divisible] > _UNRESOLVED * total).any():
            at = left[~divisible][np.argmax(error[~divisible])]
            raise StudyError(
                f"the density has a pole near x = {at:.6g} that is too steep to integrate; keep "
                "its bounds away from that point"
            )
        split = rough & divisible
        done.append(np.stack([left, mass, tilt])[:, ~split])
        settled_mass += mass[~split].sum()
        count += left.size
        if count > _MOST_CELLS:
            raise StudyError("the density varies too fast to tabulate; use narrower bounds")
        middle = (left + width / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
    cells = np.concatenate(done, axis=1)
    lefts, masses, tilts = cells[:, np.argsort(cells[0])]
    if not masses.any():
        raise StudyError(
            "the density is zero wherever it was tried; if it is a `formula` with a very narrow "
            "peak, give the peak's position in `points`"
        )
    if masses[np.abs(lefts) > _FARTHEST / 2**10].sum() > _UNRESOLVED * masses.sum():
        raise StudyError("the density's integral is not finite: its tail falls too slowly")
    return Piecewise(np.append(lefts, edges[-1]), masses, tilts)


def checked(density: Function, x: np.ndarray) -> np.ndarray:
    """The density at x. Raises a StudyError if it is negative or not finite."""
    values = np.array(density(x.ravel())).reshape(x.shape)
    usable = (values >= 0) & (values < math.inf)
    if not usable.all():
        first = np.argmin(np.where(usable, np.inf, np.nan_to_num(values, posinf=0)))
        value, at = values.flat[first], x.flat[first]
        kind = "negative" if value < 0 else "not a finite number"
        raise StudyError(f"the density is {kind} ({value:.3g}) at x = {at:.6g}")
    return values


def _first_edges(low: float, high: float, anchors: Sequence[float]) -> np.ndarray:
    """Even steps across a finite range, and geometric ones away from each anchor."""
    finite = math.isfinite(high - low)
    steps = 2.0 ** np.concatenate(
        [np.arange(-200, -40), np.arange(-40, 60, 1 / 16), np.arange(60, 200.5, 0.5)]
    )
    pieces = [np.linspace(low, high, 2049)] if finite else []
    for anchor in anchors:
        usable = steps[steps > 256 * np.spacing(abs(anchor))]
        pieces += [anchor - usable, np.array([anchor]), anchor + usable]
    edges = np.unique(np.concatenate(pieces))
    return edges[(low <= edges) & (edges <= high)]


def _without_dead_tails(density: Function, edges: np.ndarray) -> np.ndarray:
    """Drop the edges beyond where a tail has become zero, as x^n exp(-x) turns to inf * 0 there."""
    with np.errstate(all="ignore"):
        values = np.array(density((edges[:-1] + edges[1:]) / 2))
    lost = ~np.isfinite(values)
    alive = np.flatnonzero(~lost & (values != 0))
    if not alive.size:
        return edges
    before, after = alive[0] - 1, alive[-1] + 1  # the cells on either side of those alive
    start, stop = 0, len(edges)
    if before >= 0 and values[before] == 0 and lost[:before].any():
        start = before
    if after < len(values) and values[after] == 0 and lost[after + 1 :].any():
        stop = after + 2
    return edges[start:stop]

"""Steps of a function on the unit cube that lie across one axis."""

from collections.abc import Callable

import numpy as np

from mcpipe.kernels.blocks import block_size

Function = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS = 16  # along one axis
_ZOOMS, _PARTS = 8, 16
_OTHER_LINES = 16  # on which a step's height is measured, for each that it was found on
_NEAR_ENDS = np.geomspace(1e-9, 1e-3, 12, endpoint=False)
FEWEST_EVALUATIONS = 256  # for an axis


def _shared_out(dimensions: int, evaluations: int) -> tuple[int, int, int]:
    """The lines along the axis, the most steps to follow, and the places to begin with."""
    lines = 1 if dimensions == 1 else int(np.clip(evaluations // 1024, 2, 8))
    most = int(np.clip(evaluations // (2 * _ZOOMS * _PARTS * lines), 1, _MOST_STEPS))
    return lines, most, max(evaluations // (2 * lines), 32)


def most_for_steps(dimensions: int, evaluations: int) -> int:
    """The evaluations that `find_steps` may make, if it is asked for so many."""
    lines, most, places = _shared_out(dimensions, evaluations)
    each_step = _ZOOMS * (_PARTS + 1) + 2 * _OTHER_LINES
    return lines * (places + 2 * len(_NEAR_ENDS) + most * each_step)


def find_steps(
    f: Function,
    dimensions: int,
    axis: int,
    least: float,
    evaluations: int,
    rng: np.random.Generator,
) -> list[tuple[float, float]]:
    """The places and mean heights of the largest steps that are higher than `least`."""
    lines, most, inner_places = _shared_out(dimensions, evaluations)

    def profile(places: np.ndarray, through: np.ndarray) -> np.ndarray:
        """The mean of f over the lines through some points, at these places along them."""
        flat, means = places.ravel(), []
        at_once = max(block_size(dimensions) // through.shape[1], 1)
        for start in range(0, len(flat), at_once):
            part = flat[start : start + at_once]
            u = np.tile(through, len(part))
            u[axis] = np.repeat(part, through.shape[1])
            values = np.nan_to_num(f(u), posinf=0, neginf=0)
            means.append(values.reshape(len(part), -1).mean(axis=1))
        return np.concatenate(means).reshape(places.shape)

    through = (rng.permuted(np.tile(np.arange(lines), (dimensions, 1)), axis=1) + 0.5) / lines
    through += rng.uniform(-0.49, 0.49, through.shape) / lines
    inner = np.linspace(1e-3, 1 - 1e-3, inner_places)
    places = np.concatenate([_NEAR_ENDS, inner, 1 - _NEAR_ENDS[::-1]])
    slopes = np.diff(profile(places, through)) / np.diff(places)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(slopes, 2, "reflect"), 5)
    jumps = np.abs(slopes - np.median(around, axis=1)) * np.diff(places)
    found = np.argsort(-jumps)[:most]
    found = found[jumps[found] > least]
    if not len(found):
        return []
    low, high, rows = places[found], places[found + 1], np.arange(len(found))
    for _ in range(_ZOOMS):
        places = np.linspace(low, high, _PARTS + 1, axis=1)
        rises = np.diff(profile(places, through))
        best = np.abs(rises - np.median(rises, axis=1, keepdims=True)).argmax(axis=1)
        low, high = places[rows, best], places[rows, best + 1]
    sheer = np.abs(rises[rows, best]) > 0.9 * np.abs(rises).sum(axis=1)  # unlike a pole
    if not sheer.any():
        return []
    # A slanted step lies elsewhere on other lines, so it has no height here.
    others = rng.uniform(1e-9, 1, (dimensions, 1 if dimensions == 1 else _OTHER_LINES * lines))
    heights = np.diff(profile(np.column_stack([low, high])[sheer], others))[:, 0]
    return [(p, h) for p, h in zip(high[sheer], heights, strict=True) if abs(h) > least]

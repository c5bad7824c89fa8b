"""Finds the steps (jump discontinuities) of a function that are perpendicular to an axis."""

from collections.abc import Callable

import numpy as np

from mcpipe.kernels.blocks import block_size

Function = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS = 16  # the most steps that are followed along one axis
_ZOOMS, _PARTS = 8, 16  # a step is located in 8 rounds, each of which cuts its bracket in 16
# A step's height is measured on this many new lines for each line on which it was found.
_OTHER_LINES = 16
_NEAR_ENDS = np.geomspace(1e-9, 1e-3, 12, endpoint=False)
FEWEST_EVALUATIONS = 256  # the smallest useful budget for one axis


def _split_budget(dimensions: int, evaluations: int) -> tuple[int, int, int]:
    """The number of lines along the axis, of steps to follow, and of scan points on each line."""
    lines = 1 if dimensions == 1 else int(np.clip(evaluations // 1024, 2, 8))
    most = int(np.clip(evaluations // (2 * _ZOOMS * _PARTS * lines), 1, _MOST_STEPS))
    return lines, most, max(evaluations // (2 * lines), 32)


def most_step_evaluations(dimensions: int, evaluations: int) -> int:
    """The most evaluations that `find_steps` makes when it is given this budget."""
    lines, most, places = _split_budget(dimensions, evaluations)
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
    """The position and mean height of the largest steps along `axis` that exceed `least`."""
    lines, most, inner_places = _split_budget(dimensions, evaluations)

    def profile(places: np.ndarray, through: np.ndarray) -> np.ndarray:
        """The mean of f at each of `places` along the axis, over the lines through some points."""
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
    # At a step, nearly all of the change lies in one interval. Near a pole it does not.
    abrupt = np.abs(rises[rows, best]) > 0.9 * np.abs(rises).sum(axis=1)
    if not abrupt.any():
        return []
    # A slanted step lies elsewhere on other lines, so it has no height here.
    others = rng.uniform(1e-9, 1, (dimensions, 1 if dimensions == 1 else _OTHER_LINES * lines))
    heights = np.diff(profile(np.column_stack([low, high])[abrupt], others))[:, 0]
    return [(p, h) for p, h in zip(high[abrupt], heights, strict=True) if abs(h) > least]

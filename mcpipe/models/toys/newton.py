"""Newton's method on many small minimisations at once. scipy's optimisers take one at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Takes the indices of some problems and a row of parameters for each, and returns their costs.
Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The step of finite differences, in widths of the minimum. Parameters have about that scale.
_STEP = 2e-3
_CLOSE = 1e-9  # the expected further fall in cost at which a minimum is accepted
_ITERATIONS, _HALVINGS = 60, 25


class Minimum(NamedTuple):
    place: np.ndarray
    cost: np.ndarray
    variance: np.ndarray  # the diagonal of the inverse Hessian
    found: np.ndarray


@np.errstate(all="ignore")
def minimise(cost: Cost, start: np.ndarray) -> Minimum:
    x, active = start.copy(), np.arange(len(start))
    best = Minimum(x, cost(active, x), np.full(x.shape, np.nan), np.zeros(len(x), bool))
    if not x.shape[1]:
        return best._replace(found=np.isfinite(best.cost))
    widths = np.ones(x.shape)  # the present estimate of the minimum's width along each axis
    for _ in range(_ITERATIONS):
        gradient, hessian = _derivatives(cost, active, x[active], best.cost[active], widths[active])
        widths[active] = np.fmin(np.abs(np.einsum("tii->ti", hessian)) ** -0.5, 3).clip(1e-6)
        usable = np.isfinite(hessian).all(axis=(1, 2))
        active, gradient = active[usable], gradient[usable]
        values, vectors = np.linalg.eigh(hessian[usable])
        # Away from a minimum, curvatures are made positive so that the step goes downhill.
        along = np.einsum("tij,ti->tj", vectors, gradient) / np.maximum(np.abs(values), 1e-4)
        step = -np.einsum("tij,tj->ti", vectors, along)
        done = -(gradient * step).sum(axis=1) < 2 * (_CLOSE + 1e-14 * np.abs(best.cost[active]))
        x[active[done]] += step[done]
        best.found[active[done]] = values[done, 0] > 1e-4
        best.variance[active[done]] = (vectors**2 / values[:, None, :]).sum(axis=2)[done]
        active, step = active[~done], step[~done]
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / 3, 1)
        waiting = active
        for _ in range(_HALVINGS):
            if not len(waiting):
                break
            trial = cost(waiting, x[waiting] + step)
            lower = trial < best.cost[waiting]
            x[waiting[lower]] += step[lower]
            best.cost[waiting[lower]] = trial[lower]
            waiting, step = waiting[~lower], step[~lower] / 2
        active = np.setdiff1d(active, waiting)
        if not len(active):
            break
    # Reject a minimum at a kink, where the cost rises less over one width than its curvature says.
    found = np.flatnonzero(best.found)
    for axis in np.eye(x.shape[1]):
        sides = [cost(found, x[found] + sign * axis * widths[found]) for sign in (1, -1)]
        best.found[found[np.maximum(*sides) - best.cost[found] < 0.2]] = False
    return best


def _derivatives(
    cost: Cost, which: np.ndarray, x: np.ndarray, here: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    h = _STEP * widths
    steps = [h * axis for axis in np.eye(x.shape[1])]
    up, down = (np.array([cost(which, x + sign * step) for step in steps]).T for sign in (1, -1))
    bend = up + down - 2 * here[:, None]
    hessian = bend[:, :, None] * np.eye(len(steps))
    for i, j in zip(*np.triu_indices(len(steps), 1), strict=True):
        both_up = cost(which, x + steps[i] + steps[j])
        both_down = cost(which, x - steps[i] - steps[j])
        both = both_up + both_down - 2 * here
        hessian[:, i, j] = hessian[:, j, i] = (both - bend[:, i] - bend[:, j]) / 2
    return (up - down) / (2 * h), hessian / (h[:, :, None] * h[:, None, :])

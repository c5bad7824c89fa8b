"""Rejection sampling: the loop that accepts trials, and the check of its efficiency."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpipe.errors import SimulationError, StudyError
from mcpipe.kernels.blocks import BLOCK_VALUES
from mcpipe.kernels.compiled import kernel

LEAST_ACCEPTANCE = 1e-4
# in a row; the probability of that by chance is e^-100
_MOST_REJECTIONS = int(100 / LEAST_ACCEPTANCE)

# For a number of trials, returns the candidates, their chances of acceptance, and a uniform each.
Proposal = Callable[[int], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Rejection(NamedTuple):
    """A distribution's rejection sampler, bound to one stream."""

    propose: Proposal
    rate: float  # the expected share of trials that are accepted
    envelope: Callable[[np.ndarray], np.ndarray]  # on the scale of the normalised density

    def trials_for(self, wanted: int) -> int:
        """The number of trials to propose at once, in order to get `wanted` draws."""
        return min(math.ceil(1.02 * wanted / self.rate) + 32, BLOCK_VALUES // 4)

    def fill(self, out: np.ndarray) -> int:
        """Fill `out` with draws, and return the number of trials up to the last accepted one."""
        filled = trials = fruitless = 0
        while filled < out.size:
            kept, used = _keep_accepted(
                *self.propose(self.trials_for(out.size - filled)), out[filled:]
            )
            filled, trials = filled + kept, trials + used
            fruitless = 0 if kept else fruitless + used
            if fruitless > _MOST_REJECTIONS:
                raise SimulationError(
                    f"rejection sampling accepted none of {fruitless:,} trials in a row; the "
                    "generator's period may be too short, or the envelope too high"
                )
        return trials


def check_acceptance(rate: float) -> None:
    if not rate >= LEAST_ACCEPTANCE:
        raise StudyError(
            f"rejection would accept only {rate:.2g} of its trials, and needs at least "
            f"{LEAST_ACCEPTANCE:g}; use a closer envelope, or inversion"
        )


@kernel
def _keep_accepted(
    candidates: np.ndarray, chance: np.ndarray, u: np.ndarray, out: np.ndarray
) -> tuple[int, int]:
    kept = 0
    for i in range(candidates.size):
        out[np.uint64(kept)] = candidates[i]  # overwritten if rejected, which spares a branch
        kept += u[i] < chance[i]
        if kept == out.size:
            return kept, i + 1
    return kept, candidates.size


def highest(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> tuple[float, float]:
    """The place and the value of a function's maximum, refined from a sorted grid."""
    best = (math.nan, -math.inf)
    for _ in range(6):
        with np.errstate(all="ignore"):
            values = np.nan_to_num(function(grid), nan=-math.inf, posinf=math.inf)
        i = int(np.argmax(values))
        best = (grid[i], values[i]) if values[i] > best[1] else best
        grid = np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 65)
    return best

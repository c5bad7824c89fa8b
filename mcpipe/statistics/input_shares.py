"""Each uncertain input's part of the variance that the inputs cause: its first-order Sobol index.

The draws' means are regressed on a few functions of each input. An input's part is the variance of
its own fitted curve, less what noise alone would have put there. What the inputs do only together
belongs to none of them, so the shares may add up to less than 1.
"""

import numpy as np

from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.input_spread import InputVariance
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.tally import Tally

_MOST_TERMS = 8  # of one input's curve
_DRAWS_FOR_A_CURVE, _DRAWS_FOR_A_TERM = 10, 25  # of each input
_NOISE_ERRORS = 1.5  # for a share near zero, whose distribution is as lopsided as a chi-square


def fewest_draws(inputs: int) -> int:
    return _DRAWS_FOR_A_CURVE * (inputs + 1)


@np.errstate(all="ignore")
def input_shares(tally: Tally, spread: InputVariance, drawn: np.ndarray) -> Estimate:
    """`drawn` has a row for each draw and a column for each input, which is the last axis."""
    variance, usable, n = spread.variance(), spread.usable, spread.draws
    whole = np.ravel(variance.mean)
    values = np.zeros((len(usable), whole.size, drawn.shape[1]))
    if drawn.shape[1] == 1:
        shares, errors = np.ones((whole.size, 1)), np.zeros((whole.size, 1))
    elif n <= drawn.shape[1] + 2:
        shares, errors = np.full((2, whole.size, drawn.shape[1]), np.nan)
    else:
        y = (np.asarray(spread.of.batch_means)[usable] - spread.centre) / spread.unit
        parts, moves, least = _fitted_variances(drawn[usable], y.reshape(n, -1))
        shares = parts / np.where(whole > 0, whole, np.nan)[:, None]
        of_whole = np.asarray(variance.batch_means)[usable].reshape(n, -1, 1) - whole[:, None]
        moves = (moves - shares * of_whole) / whole[:, None]
        moves -= moves.mean(axis=0)
        first_order = np.sqrt(np.square(moves).sum(axis=0) / n / (n - 1))
        errors = np.maximum(first_order, _NOISE_ERRORS * least / whole[:, None])
        values[usable] = moves * errors / first_order
    values = np.nan_to_num(values) + np.nan_to_num(shares)
    found = from_batch_values(tally, variance.counts, values.reshape(-1, *tally.shape))
    found.mean, found.std_error = shares.reshape(tally.shape), errors.reshape(tally.shape)
    found.certain = found.std_error == 0 if drawn.shape[1] == 1 else None
    reach = interval_factor(n) * found.std_error
    found.interval = (found.mean - reach).clip(0, 1), (found.mean + reach).clip(0, 1)
    return found


def _fitted_variances(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By bin and input: the variance of its curve, how each draw moves that, and its noise.

    With each input's functions orthonormal, that variance is the sum of the squared coefficients.
    """
    n, inputs = x.shape
    terms = 1 + (n >= fewest_draws(inputs)) + n // (_DRAWS_FOR_A_TERM * inputs)
    bases = [_orthonormal_functions(column, min(terms, _MOST_TERMS)) for column in x.T]
    design = np.hstack(bases)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ y
    leverage = np.einsum("ij,ji->i", design, inverse) + 1 / n
    residuals = (y - design @ coefficients) / np.sqrt(1 - leverage)[:, None]
    parts, moves, noise, start = [], [], [], 0
    for basis in bases:
        own = slice(start, start := start + basis.shape[1])
        covariance = np.einsum("pi,qi,ib->bpq", inverse[own], inverse[own], residuals**2)
        bias = np.trace(covariance, axis1=1, axis2=2)
        parts.append((np.square(coefficients[own]).sum(axis=0) - bias) * n / (n - 1))
        # A draw moves the curve, and also the spread of the inputs at which that is taken.
        pull = 2 * n * residuals * (inverse[own].T @ coefficients[own])
        moves.append(np.square(basis @ coefficients[own]) + pull)
        noise.append(np.sqrt(2 * np.square(covariance).sum(axis=(1, 2))))
    centred = [each - each.mean(axis=0) for each in moves]
    return np.stack(parts, axis=-1), np.stack(centred, axis=-1), np.stack(noise, axis=-1)


def _orthonormal_functions(x: np.ndarray, count: int) -> np.ndarray:
    """Powers of the value follow a smooth response, and those of its rank a step or a plateau."""
    z = (x - x.mean()) / (x.std() or 1.0)
    _, places, ties = np.unique(x, return_inverse=True, return_counts=True)
    ranks = 2 * (np.cumsum(ties) - ties / 2)[places] / len(x) - 1
    functions = np.column_stack([z, z**2, ranks, z**3, *(ranks**k for k in range(2, 6))][:count])
    vectors, sizes, _ = np.linalg.svd(functions - functions.mean(axis=0), full_matrices=False)
    return vectors[:, sizes > 1e-8 * np.sqrt(len(x))] * np.sqrt(len(x))

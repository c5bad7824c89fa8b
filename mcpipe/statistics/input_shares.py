"""Each uncertain input's share of the variance that the inputs cause: its first-order Sobol index.

The means of the draws are regressed on a few functions of each input. An input's variance is that
of its own fitted curve, less the part expected from noise alone. Interactions between inputs belong
to none of them, so the shares may add up to less than 1.
"""

import numpy as np

from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.input_spread import InputVariance
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.tally import Tally

_MOST_TERMS = 8  # the most terms in one input's curve
# The draws needed per input, for a quadratic curve and for each further term.
_DRAWS_FOR_A_CURVE, _DRAWS_FOR_A_TERM = 10, 25
_NOISE_ERRORS = 1.5  # widens the error of a share near zero, which is as skewed as a chi-square


def fewest_draws(inputs: int) -> int:
    return _DRAWS_FOR_A_CURVE * (inputs + 1)


@np.errstate(all="ignore")
def input_shares(tally: Tally, spread: InputVariance, drawn: np.ndarray) -> Estimate:
    """Estimate the shares, with the inputs as the last axis. `drawn` is (draw, input)."""
    variance, usable, n = spread.variance(), spread.usable, spread.draws
    whole = np.ravel(variance.mean)
    values = np.zeros((len(usable), whole.size, drawn.shape[1]))
    if drawn.shape[1] == 1:
        shares, errors = np.ones((whole.size, 1)), np.zeros((whole.size, 1))
    elif n <= drawn.shape[1] + 2:
        shares, errors = np.full((2, whole.size, drawn.shape[1]), np.nan)
    else:
        y = (np.asarray(spread.of.batch_means)[usable] - spread.centre) / spread.unit
        parts, influences, least = _fitted_variances(drawn[usable], y.reshape(n, -1))
        shares = parts / np.where(whole > 0, whole, np.nan)[:, None]
        of_whole = np.asarray(variance.batch_means)[usable].reshape(n, -1, 1) - whole[:, None]
        influences = (influences - shares * of_whole) / whole[:, None]
        influences -= influences.mean(axis=0)
        first_order = np.sqrt(np.square(influences).sum(axis=0) / n / (n - 1))
        errors = np.maximum(first_order, _NOISE_ERRORS * least / whole[:, None])
        values[usable] = influences * errors / first_order
    values = np.nan_to_num(values) + np.nan_to_num(shares)
    found = from_batch_values(tally, variance.counts, values.reshape(-1, *tally.shape))
    found.mean, found.std_error = shares.reshape(tally.shape), errors.reshape(tally.shape)
    found.certain = found.std_error == 0 if drawn.shape[1] == 1 else None
    reach = interval_factor(n) * found.std_error
    found.interval = (found.mean - reach).clip(0, 1), (found.mean + reach).clip(0, 1)
    return found


def _fitted_variances(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each input's fitted variance in each bin, each draw's influence on it, and its noise.

    An input's basis functions are orthonormal, so its variance is the sum of its squared
    coefficients.
    """
    n, inputs = x.shape
    terms = 1 + (n >= fewest_draws(inputs)) + n // (_DRAWS_FOR_A_TERM * inputs)
    bases = [_orthonormal_functions(column, min(terms, _MOST_TERMS)) for column in x.T]
    design = np.hstack(bases)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ y
    leverage = np.einsum("ij,ji->i", design, inverse) + 1 / n
    residuals = (y - design @ coefficients) / np.sqrt(1 - leverage)[:, None]
    parts, influences, noise, start = [], [], [], 0
    for basis in bases:
        own = slice(start, start := start + basis.shape[1])
        covariance = np.einsum("pi,qi,ib->bpq", inverse[own], inverse[own], residuals**2)
        bias = np.trace(covariance, axis1=1, axis2=2)
        parts.append((np.square(coefficients[own]).sum(axis=0) - bias) * n / (n - 1))
        # A draw changes both the curve and the sample of inputs over which its variance is taken.
        pull = 2 * n * residuals * (inverse[own].T @ coefficients[own])
        influences.append(np.square(basis @ coefficients[own]) + pull)
        noise.append(np.sqrt(2 * np.square(covariance).sum(axis=(1, 2))))
    centred = [each - each.mean(axis=0) for each in influences]
    return np.stack(parts, axis=-1), np.stack(centred, axis=-1), np.stack(noise, axis=-1)


def _orthonormal_functions(x: np.ndarray, count: int) -> np.ndarray:
    """Return an orthonormal basis of up to `count` functions of x.

    Powers of the value fit a smooth response, and powers of its rank fit a step or a plateau.
    """
    z = (x - x.mean()) / (x.std() or 1.0)
    _, places, ties = np.unique(x, return_inverse=True, return_counts=True)
    ranks = 2 * (np.cumsum(ties) - ties / 2)[places] / len(x) - 1
    functions = np.column_stack([z, z**2, ranks, z**3, *(ranks**k for k in range(2, 6))][:count])
    vectors, sizes, _ = np.linalg.svd(functions - functions.mean(axis=0), full_matrices=False)
    return vectors[:, sizes > 1e-8 * np.sqrt(len(x))] * np.sqrt(len(x))

"""R-hat and effective sample sizes of Markov chains, on plain arrays with a row for each chain.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Analysis 16 (2021) 667. For
example, two chains that never meet disagree:

>>> chains = np.random.default_rng(0).normal([[0], [10]], 1, (2, 100))
>>> bool(r_hat(chains) > 1.5)
True
"""

import math

import numpy as np
import scipy

FEWEST_ROWS = 4


def split(chains: np.ndarray) -> np.ndarray:
    """Make each half of a chain a chain of its own, so that a drift shows as a disagreement."""
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Rank-normalise: return the normal quantiles of the pooled ranks. Ties get their mean rank."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return scipy.special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[places].reshape(
        values.shape
    )


def folded(values: np.ndarray) -> np.ndarray:
    """Return the distances from the median, which turn a difference in spread into one of mean."""
    return np.abs(values - np.median(values))


def r_hat(chains: np.ndarray) -> float:
    """Return the larger of the rank-normalised split R-hat and its folded form; NaN if constant."""
    halves = split(chains)
    return float(
        np.fmax(plain_r_hat(normal_scores(halves)), plain_r_hat(normal_scores(folded(halves))))
    )


@np.errstate(all="ignore")
def plain_r_hat(chains: np.ndarray) -> float:
    """Return the classic R-hat, sqrt((n - 1) / n + B / W).

    B is the variance of the chains' means, and W is the mean of their variances.
    """
    if not np.ptp(chains) > 0:
        return math.nan
    n, between = chains.shape[1], chains.mean(axis=1).var(ddof=1)
    # Subtracting the first row gives a constant chain a variance of exactly zero.
    within = (chains - chains[:, :1]).var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + between / within))


def ess_bulk(chains: np.ndarray) -> float:
    return effective_size(normal_scores(split(chains)))


def ess_tail(chains: np.ndarray, share: float = 0.05) -> float:
    """Return the lower effective sample size of the quantiles at `share` and 1 - `share`."""
    quantiles = np.quantile(chains, [share, 1 - share])
    return min(effective_size(split(chains <= quantile)) for quantile in quantiles)


def effective_size(chains: np.ndarray) -> float:
    """Return the effective sample size: the number of values over tau = -1 + 2 sum(rho).

    The sum of the autocorrelations rho is truncated by Geyer's initial monotone sequence.
    """
    chains, n = chains.astype(float), chains.shape[1]
    if not np.ptp(chains) > 0:
        return float(chains.size)
    chains = (chains - chains.mean()) / np.ptp(chains)
    means = chains.mean(axis=1)
    power = np.abs(np.fft.rfft(chains - means[:, None], 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:n] / n
    variance = covariance[0] + means.var(ddof=1)
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / variance
    rho[0] = 1
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    positive = int(np.argmax(np.append(pairs[:-1], 0) <= 0))
    # The next even lag counts once, which steadies the estimate for chains that alternate.
    last = rho[2 * positive] if pairs[positive] >= 0 else max(rho[2 * positive], 0)
    tau = -1 + 2 * np.minimum.accumulate(pairs[:positive]).sum() + last
    return chains.size / max(tau, 1 / math.log10(chains.size))

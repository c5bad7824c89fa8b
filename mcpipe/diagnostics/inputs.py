"""Checks on the tallies of a case whose inputs are uncertain."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.messages import listed
from mcpipe.statistics.chains import early_excess, is_systematic, segments_tally
from mcpipe.statistics.estimate import Estimate, from_batch_values
from mcpipe.statistics.input_shares import fewest_draws
from mcpipe.statistics.input_spread import InputVariance
from mcpipe.statistics.tally import Tally

FEWEST_DRAWS = 20  # for a standard deviation to have a reliable error
_FEWEST_BEYOND = 10  # the draws that must lie in the tail that determines a quantile
_CLEAR = 4  # the standard errors by which a variance must exceed zero
_UNEXPLAINED = 0.05  # the share of the variance that may belong to no single input


def check_spread(name: str, spread: InputVariance, sd: Estimate) -> Iterator[Finding]:
    """Check the standard deviation that the uncertain inputs cause."""
    if spread.draws < FEWEST_DRAWS:
        yield Finding.of("few_draws", name, value=spread.draws, limit=FEWEST_DRAWS)
    elif not sd.tally.axes and sd.interval and sd.interval[0] == 0 < sd.interval[1]:
        yield Finding.of("spread_in_noise", name, limit=sd.interval[1])


def check_shares(name: str, spread: InputVariance, shares: Estimate) -> Iterator[Finding]:
    """Check the inputs' shares of the variance.

    A share is a ratio, so its error is valid only if the total variance is well known.
    """
    inputs, variance = shares.tally.shape[-1], spread.variance()
    if inputs == 1:
        return
    if spread.draws < (limit := fewest_draws(inputs)):
        yield Finding.of("few_draws", name, value=spread.draws, limit=limit)
    if (unclear := np.ravel(variance.mean < _CLEAR * variance.std_error)).any():
        yield Finding.of("shares_in_noise", name, bins=np.flatnonzero(unclear.repeat(inputs)))
    elif not spread.of.tally.axes and spread.varies and spread.draws >= limit:
        total = np.asarray(shares.batch_means).sum(axis=-1)
        explained = from_batch_values(Tally(""), shares.counts, total)
        if 1 - explained.mean > max(_UNEXPLAINED, _CLEAR * explained.std_error):
            yield Finding.of("shares_incomplete", name, value=explained.mean)


def check_start(half_means: Mapping[str, np.ndarray]) -> Iterator[Finding]:
    """Check that the Markov chains no longer depend on their starting point.

    R-hat does not apply here, since chains at different draws of the inputs rightly disagree.
    """
    drifting = []
    for name in half_means:
        if (segments := half_means.get(segments_tally(name))) is not None:
            changes = early_excess(np.moveaxis(segments, 1, -1))
            if is_systematic(changes.reshape(len(changes), -1)):
                drifting.append(name)
    if drifting:
        yield Finding.of("chain_start", tallies=listed(drifting))


@np.errstate(all="ignore")
def check_reach(name: str, spread: InputVariance, measure: Estimate) -> Iterator[Finding]:
    """Check that enough draws lie in the tail that determines a quantile or a shortfall.

    If the inputs cause a share r^2 of the histories' variance, then a quantile that lies z standard
    deviations out comes from draws that lie r z standard deviations out.
    """
    assert measure.beyond is not None
    variance = np.maximum(spread.variance().mean, 0)
    part = np.sqrt(np.nan_to_num(variance / (variance + spread.noise)))
    shares = scipy.special.ndtr(part[..., None] * scipy.special.ndtri(measure.beyond))
    if (few := np.ravel(spread.draws * shares < _FEWEST_BEYOND)).any():
        limit = math.ceil(_FEWEST_BEYOND / shares.min())
        yield Finding.of(
            "few_draws", name, bins=np.flatnonzero(few), value=spread.draws, limit=limit
        )

"""A counting experiment whose background is known, or is gamma-distributed about its estimate."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import Field

from mcpipe.diagnostics.finding import Review
from mcpipe.distributions.base import bisect
from mcpipe.fields import Folded, NonNegative, Number, Positive, Whole
from mcpipe.generators.base import Generator, Stream
from mcpipe.kernels.blocks import BLOCK_VALUES, block_lengths
from mcpipe.models.base import Model, Params, Results
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Derived, Mean, Scores, Tally

_LIMIT_CELLS = 2000


class CountingParams(Params):
    """A counting experiment with a Poisson signal and background. With `observed`, its tallies are
    `p_value`, `significance` and `upper_limit`. With a `signal`, or without `observed`, it gives
    `expected_significance` and `power`.
    """

    kind: Annotated[Literal["counting"], Folded] = Field(
        description="the kind of pseudo-experiment"
    )
    background: Positive = Field(
        le=1e12, description="the expected count of background, at an `exposure` of 1"
    )
    background_uncertainty: NonNegative = Field(
        0.0,
        description="the standard deviation of the expected background, which is then "
        "gamma-distributed",
    )
    signal: NonNegative = Field(
        0.0, le=1e12, description="the expected count of signal, at an `exposure` of 1"
    )
    observed: Whole | None = Field(
        None, le=10**12, description="the count that the real experiment observed"
    )
    exposure: Positive = Field(1.0, description="multiplies the signal, background and uncertainty")
    discovery: Positive = Field(
        3.0,
        le=30,
        description="the significance, in sigma, that counts as a discovery; `power` is the "
        "chance of reaching it",
    )
    confidence: Number = Field(
        0.95, ge=0.5, le=0.9999, description="the confidence level of the CLs upper limit"
    )


@dataclass(frozen=True)
class Background:
    mean: float
    scale: float  # the scale of its gamma distribution, variance / mean; 0 if it is known exactly

    def draw(self, rng: np.random.Generator, n: int, stretch: float = 1) -> np.ndarray:
        if not self.scale:
            return np.full(n, self.mean)
        return rng.gamma(self.mean / self.scale, self.scale * stretch, n)

    def at_least(self, count: np.ndarray) -> np.ndarray:
        """The exact probability of at least that count. It is used only to place thresholds."""
        if not self.scale:
            return scipy.special.gammainc(count, self.mean)
        return scipy.special.betainc(count, self.mean / self.scale, self.scale / (1 + self.scale))

    def median_count(self, signal: float) -> int:
        means = np.array([self.mean])
        if self.scale:
            levels = (np.arange(2000) + 0.5) / 2000
            means = self.scale * scipy.special.gammaincinv(self.mean / self.scale, levels)

        def up_to(count: np.ndarray) -> np.ndarray:
            return scipy.special.pdtr(np.floor(count), signal + means).mean(keepdims=True)

        return int(bisect(up_to, np.array([0.5]), 0, 100 + 10 * (signal + means.max()))[0])


class Tail:
    """Estimates the probability that the background alone reaches a count.

    This is importance sampling by exponential tilting. The probability of each count n is
    multiplied by theta^n, with theta chosen to put the mean at the given count, so ten sigma costs
    no more than two. Scores are in units of exp(log_unit).
    """

    def __init__(self, background: Background, count: int) -> None:
        self._background, self._count = background, count
        b, s = background.mean, background.scale
        # then the toys estimate the smaller probability of a lower count
        self._lower = 0 < count < b
        self._theta = theta = count * (1 + s) / (b + count * s) if count else 1.0
        self._stretch = 1 / (1 - s * (theta - 1))
        log_normaliser = -b / s * math.log1p(-s * (theta - 1)) if s else b * (theta - 1)
        self.log_unit = log_normaliser - count * math.log(theta)

    def scores(self, rng: np.random.Generator, n: int) -> np.ndarray:
        means = self._theta * self._background.draw(rng, n, self._stretch)
        excess = rng.poisson(means) - self._count
        inside = excess < 0 if self._lower else excess >= 0
        return inside * self._theta ** -(excess * inside)  # outside, the power could overflow

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        chances = scores * math.exp(self.log_unit)
        return 1 - chances if self._lower else chances

    def significance(self, mean_score: np.ndarray) -> np.ndarray:
        quantile = scipy.special.ndtri_exp(np.log(mean_score) + self.log_unit)
        return quantile if self._lower else -quantile


class Counting(Model):
    Params = CountingParams

    def __init__(self, params: CountingParams, generator: Generator) -> None:
        super().__init__(params, generator)
        mean = params.background * params.exposure
        sigma = params.background_uncertainty * params.exposure
        self._background = background = Background(mean, sigma**2 / mean)
        self._signal = params.signal * params.exposure
        self._tails: dict[str, Tail] = {}
        self.tallies = {}
        observed = params.observed
        if observed is not None:
            self._tails["significance"] = Tail(background, observed)
            reach = (
                max(observed - mean, 0) + 8 * (observed + 1) ** 0.5 + 6 * min(sigma, observed) + 16
            )
            self._step = reach / _LIMIT_CELLS
            cells = (Axis("limit_cell", _LIMIT_CELLS + 1),)
            self.tallies["p_value"] = Tally("p-value")
            self.tallies["limit_cells"] = Tally(
                "share", axes=cells, independent=False, internal=True
            )
        if self._signal or observed is None:
            self._median = background.median_count(self._signal)
            self._tails["expected_significance"] = Tail(background, self._median)
            alpha = np.array([scipy.special.ndtr(-params.discovery)])
            critical = bisect(lambda n: -background.at_least(np.floor(n)), -alpha, 1, 1e15)
            self._critical = int(critical[0])
            self.tallies["power"] = Tally("power")
        for name in self._tails:
            self.tallies[f"{name}_tail"] = Tally("tail probability", internal=True)

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        rng = stream.numpy()
        for m in block_lengths(n, BLOCK_VALUES):
            tails = {f"{name}_tail": tail.scores(rng, m) for name, tail in self._tails.items()}
            scores: dict[str, Scores] = dict(tails)
            if "p_value" in self.tallies:
                tail = self._tails["significance"]
                scores["p_value"] = tail.probabilities(tails["significance_tail"])
                scores["limit_cells"] = Mean(self._allowed_signals(rng, m))
            if "power" in self.tallies:
                counts = rng.poisson(self._signal + self._background.draw(rng, m))
                scores["power"] = counts >= self._critical
            yield Block(m, scores)

    def _allowed_signals(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """A histogram of the largest signal that leaves each toy at or below the observed count.

        In a Poisson process of unit rate, that is the arrival time of event `observed` + 1, less
        the toy's background. One toy therefore serves every signal. If fewer events were observed
        than the background predicts, both terms are tilted until their means meet, and the toys are
        weighted.
        """
        background, events = self._background, self.params.observed + 1
        tilt = max(background.mean - events, 0) / (background.mean + events * background.scale)
        arrival = rng.gamma(events, 1 / (1 - tilt), n)
        signal = arrival - background.draw(rng, n, 1 / (1 + background.scale * tilt))
        kept = signal > 0
        weights = np.exp(-tilt * signal[kept])
        cells = np.minimum(signal[kept] / self._step, _LIMIT_CELLS).astype(int)
        return np.bincount(cells, weights, _LIMIT_CELLS + 1) / n

    def _upper_limit(self, means: Mapping[str, np.ndarray]) -> np.ndarray:
        """The signal at which CLs = CL(s + b) / CL(b) falls to 1 - confidence."""
        beyond = np.cumsum(means["limit_cells"][::-1], axis=0)[::-1]
        cls, level = beyond / beyond[0], 1 - self.params.confidence
        cell, replicates = np.argmax(cls <= level, axis=0), np.arange(cls.shape[1])
        before, after = cls[cell - 1, replicates], cls[cell, replicates]
        limit = self._step * (cell - 1 + np.log(before / level) / np.log(before / after))
        return np.where(cell > 0, limit, np.nan)

    def derived(self) -> dict[str, Derived]:
        def significance(name: str) -> Derived:
            tally, tail = Tally(name.replace("_", " "), independent=False), f"{name}_tail"
            return Derived(tally, (tail,), lambda m: self._tails[name].significance(m[tail]))

        found = {name: significance(name) for name in self._tails}
        if "p_value" in self.tallies:
            limit = Tally("upper limit on the signal count", independent=False)
            found["upper_limit"] = Derived(limit, ("limit_cells",), self._upper_limit)
        return found

    def review(self, results: Results) -> Review:
        found = Review()
        if "power" in self.tallies:
            found.auxiliary["median_count"] = AuxiliaryVariable(
                float(self._median), "median count with signal"
            )
            found.auxiliary["critical_count"] = AuxiliaryVariable(
                float(self._critical), "count for a discovery"
            )
        return found

"""A matrix element, applied by rejection, so that events stay unweighted."""

import math
from typing import NamedTuple

import numpy as np

from mcpipe.distributions.rejection import LEAST_ACCEPTANCE
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.events.chain import Chain, Decays
from mcpipe.models.events.formulas import CompiledFormula

_ROUND = 8192  # the most trials that are generated at once
_PILOT_ROUNDS = 8
_HEADROOM = 1.2  # the default bound is this many times the pilot's greatest weight


class Accepted(NamedTuple):
    decays: Decays
    weights: np.ndarray  # the weights of equally many trials, whether accepted or not
    excess: np.ndarray  # each event's weight over the bound, less 1; 0 for those below it


class Weighting:
    def __init__(self, chain: Chain, weight: CompiledFormula, bound: float | None) -> None:
        self._chain, self._weight = chain, weight
        stream = Sfc64().stream(Seed(1))
        pilot = np.concatenate([self._trials(stream, _ROUND)[1] for _ in range(_PILOT_ROUNDS)])
        if not pilot.any():
            raise SimulationError(
                f"`weight` is 0 in each of {len(pilot):,} events of the pilot run, so no event "
                "can be generated; check its formula"
            )
        self.bound = bound or _HEADROOM * pilot.max()
        self._rate = np.minimum(pilot / self.bound, 1).mean()
        if self._rate < LEAST_ACCEPTANCE:
            raise SimulationError(
                f"only {self._rate:.1g} of the events would pass `weight`, whose bound is "
                f"{self.bound:.3g}; make a narrow resonance a daughter with a `width`, cut off a "
                "pole, or lower `max_weight`"
            )

    def _trials(self, stream: Stream, n: int) -> tuple[Decays, np.ndarray]:
        decays = self._chain.generate(stream, n)
        weights = self._weight(
            self._chain.named(decays.momenta), self._chain.named(decays.masses), n
        )
        if not np.isfinite(weights).all():
            raise SimulationError(
                "`weight` is not a finite number in some events; guard its formula with where(), "
                "clip() or max()"
            )
        if weights.min() < -1e-9 * np.abs(weights).max():  # more than rounding
            raise SimulationError(f"`weight` must not be negative, but is {weights.min():.6g}")
        return decays, np.maximum(weights, 0)

    def generate(self, stream: Stream, n: int) -> Accepted:
        masses, momenta, passed, tried = [], [], [], []
        count = fruitless = 0
        while count < n:
            size = min(math.ceil(1.05 * (n - count) / self._rate) + 32, _ROUND)
            decays, weights = self._trials(stream, size)
            accepted = stream.uniforms(size) * self.bound < weights
            masses.append(decays.masses[:, accepted])
            momenta.append(decays.momenta[..., accepted])
            passed.append(weights[accepted])
            tried.append(weights)
            count += accepted.sum()
            fruitless = 0 if accepted.any() else fruitless + size
            if fruitless > 100 / LEAST_ACCEPTANCE:
                raise SimulationError(
                    f"`weight` rejected {fruitless:,} events in a row; check its formula, or "
                    "lower `max_weight`"
                )
        decays = Decays(np.hstack(masses)[:, :n], np.concatenate(momenta, axis=2)[..., :n])
        excess = np.maximum(np.concatenate(passed)[:n] / self.bound - 1, 0)
        return Accepted(decays, np.concatenate(tried)[:n], excess)

"""A batch's random numbers under `common_random_numbers: per_history`.

Each history has one stream for its source, one for its scores, and one for each of the kernel's
reservoirs. A history that draws an extra uniform number in one case therefore still gets the same
flight lengths as in the others.
"""

import math
from typing import Any

from mcpipe.distributions.vectors import cosine_and_sine
from mcpipe.generators.base import Stream
from mcpipe.generators.history_reservoir import HistoryReservoir, history_uniform, put, put_triple
from mcpipe.generators.per_history import HistoryStreams
from mcpipe.generators.reservoir import END
from mcpipe.kernels.compiled import words_at
from mcpipe.transport.kernel import records as r
from mcpipe.transport.random_numbers import RandomNumbers

# How many values each refill makes. These sizes affect the speed, but not the results.
_UNIFORMS, _DEPTHS, _TRIPLES = 8, 2, 2


class HistoryNumbers(RandomNumbers):
    def __init__(self, stream: Stream) -> None:
        self.stream, seed = stream, stream.seed
        refills = zip(r.Numbers._fields, (_uniforms, _depths, _azimuths, _directions), strict=True)
        own = [HistoryReservoir(seed.part(name), refill) for name, refill in refills]
        self.reservoirs, self._counter = list(own), own[0]
        self.words = r.Numbers(*(reservoir.words for reservoir in self.reservoirs))
        self._source, self._scores = seed.part("source"), seed.part("scores")

    def for_source(self, count: int) -> Stream:
        return HistoryStreams(self._source, self._counter.begun, count)

    def for_scores(self, count: int) -> Stream:
        return HistoryStreams(self._scores, self._counter.begun - count, count)


def _uniforms(address: Any) -> None:
    words = words_at(address, END)
    for i in range(_UNIFORMS):
        put(words, i, _UNIFORMS, history_uniform(words))


def _depths(address: Any) -> None:
    words = words_at(address, END)
    for i in range(_DEPTHS):
        put(words, i, _DEPTHS, -math.log(history_uniform(words)))


def _azimuths(address: Any) -> None:
    words = words_at(address, END)
    for i in range(_TRIPLES):
        cosine, sine = cosine_and_sine(history_uniform(words))
        put_triple(words, i, _TRIPLES, cosine, sine, history_uniform(words))


def _directions(address: Any) -> None:
    words = words_at(address, END)
    for i in range(_TRIPLES):
        u = history_uniform(words)
        cosine, sine = cosine_and_sine(history_uniform(words))
        radius = 2 * math.sqrt(u * (1 - u))
        put_triple(words, i, _TRIPLES, radius * cosine, radius * sine, 2 * u - 1)

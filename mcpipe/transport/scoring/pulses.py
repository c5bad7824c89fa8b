"""Tallies that count a detector's pulses: `pulse_height` and `full_energy`.

A pulse is all the energy that coincident particles leave in the detector. A history has at most
one, unless it is a decay in which a daughter or an isomer emits later.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcpipe.distributions.normal import Normal
from mcpipe.errors import StudyError
from mcpipe.generators.base import Stream
from mcpipe.statistics.binning import count_in
from mcpipe.statistics.tally import Counts, Hits, Scores
from mcpipe.transport.scoring.specs import TallySpec
from mcpipe.transport.source_spec import Source, each_source

_FWHM = math.sqrt(8 * math.log(2))  # standard deviations
# A relative tolerance. No escaping photon carries less, but the sum of a cascade may miss a line by
# this much.
_WIDTH_OF_LINE = 1e-4
_MOST_LINES = 1000
_WEAKEST_LINE = 1e-3  # photons per decay; a nuclide's weaker lines are not listed
_LOWEST_LINE = 0.01  # MeV; lower lines are not listed


class SourceLines(NamedTuple):
    energies: np.ndarray  # rising
    yields: np.ndarray  # the particles at each that are emitted, per source particle or decay


def source_lines(given: Source | list[Source]) -> SourceLines:
    sources = [source for _, source in each_source(given) if source.weight]
    each = [_lines_of(source) for source in sources]
    total = sum(source.strength for source in sources)
    yields = [own.yields * s.strength / total for own, s in zip(each, sources, strict=True)]
    energies, line = np.unique(np.concatenate([own.energies for own in each]), return_inverse=True)
    return SourceLines(energies, np.bincount(line, np.concatenate(yields)))


def _lines_of(source: Source) -> SourceLines:
    if source.scheme:
        energies, yields = source.scheme.lines()
        clear = energies >= min(_LOWEST_LINE, energies.max())
        clear &= yields >= min(_WEAKEST_LINE, yields[clear].max() / 10)
        return SourceLines(energies[clear], yields[clear])
    energies = source.energy_distribution.atoms(_MOST_LINES)
    if energies is None:
        raise StudyError(
            f"needs a source with at most {_MOST_LINES:,} lines, but this one has a continuous "
            "spectrum; use `pulse_height`",
            "score",
        )
    yields = source.energy_distribution.pdf(energies)
    return SourceLines(energies[yields > 0], yields[yields > 0])


class PulseCounter:
    def __init__(
        self, spec: TallySpec, edges: np.ndarray | None, lines: SourceLines | None
    ) -> None:
        """Count pulses in the bins of `edges`, or at the source's `lines`, or else in total."""
        self._spec, self._edges, self._lines = spec, edges, lines

    def score(self, last: np.ndarray, earlier: Hits, stream: Stream, factor: Any) -> Scores:
        """Turn deposits into counts.

        `last` has each history's last deposit, and `earlier` the rest.
        """
        fired = np.flatnonzero(last > 0)
        histories = np.append(fired, earlier.bins)
        heights = self._measured(
            np.append(last[fired], earlier.scores), stream.of_histories(histories)
        )
        counted = heights >= round(self._spec.threshold, 12)
        if self._edges is not None and not len(earlier.bins):
            return Counts(count_in(self._edges, heights[counted]), factor)
        bins, size = self._bins_of(heights)
        counted &= (bins >= 0) & (bins < size)
        if self._edges is None and size == 1:
            return np.bincount(histories[counted], minlength=len(last)) * factor
        pairs, counts = np.unique(histories[counted] * size + bins[counted], return_counts=True)
        return Hits(pairs % size, counts * np.broadcast_to(factor, size)[pairs % size])

    def _measured(self, deposits: np.ndarray, stream: Stream) -> np.ndarray:
        # Rounding puts every full deposit in the same bin.
        spec, heights = self._spec, np.round(deposits, 12)
        variance = spec.noise**2 + np.zeros(len(heights))
        if spec.resolution:
            variance += (spec.resolution.fwhm / _FWHM) ** 2 * spec.resolution.at * heights
        if variance.any():
            heights += np.sqrt(variance) * Normal().sample(stream, len(heights))
        return heights

    def _bins_of(self, heights: np.ndarray) -> tuple[np.ndarray, int]:
        """Each pulse's bin, which may lie outside them, and the number of bins."""
        if self._lines:
            energies = self._lines.energies
            nearest = np.searchsorted((energies[1:] + energies[:-1]) / 2, heights)
            whole = abs(heights - energies[nearest]) < _WIDTH_OF_LINE * heights
            return np.where(whole, nearest, -1), len(energies)
        if self._edges is None:
            return np.zeros(len(heights), int), 1
        bins = np.searchsorted(self._edges, heights, side="right") - 1
        return bins - (heights == self._edges[-1]), len(self._edges) - 1

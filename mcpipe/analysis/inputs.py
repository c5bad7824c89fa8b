"""Adds `t_input_sd`, `t_input_share` and the drawn values to a case with uncertain inputs."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.inputs import check_reach, check_shares, check_spread, check_start
from mcpipe.errors import StudyError
from mcpipe.statistics.batches import Batches, even_chunks
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.input_shares import input_shares
from mcpipe.statistics.input_spread import InputVariance, draws_count_alike
from mcpipe.statistics.measures import measure_of
from mcpipe.statistics.merge import Merged, Source
from mcpipe.statistics.moments import along_first
from mcpipe.statistics.paired_runs import first_half_counts
from mcpipe.statistics.tally import DRAWN, AuxiliaryVariable, Axis, Tally, counts_failures
from mcpipe.study.experiment import Case
from mcpipe.study.uncertain import uncertain_keys

SD, SHARE = "_input_sd", "_input_share"
_MOST_SHARES = 2_000  # the most bins times inputs for which a tally gets shares
_MOST_SHOWN = 2_000  # the most draws whose values are stored for figures


def input_tallies(case: Case, tallies: Mapping[str, Tally]) -> dict[str, Tally]:
    """Return the tallies that uncertain inputs add to a case with these tallies."""
    if not case.uncertain:
        return {}
    keys = uncertain_keys(case.uncertain["inputs"], case.variables)
    along = Axis.points("input", [key.variable or key.dimension for key in keys])
    found = {}
    for name, tally in tallies.items():
        if tally.internal or tally.defines or counts_failures(tally):
            continue
        found[name + SD] = measure_of(tally, "spread from the inputs", tally.units)
        if tally.size * along.size <= _MOST_SHARES:
            words = "inputs' shares in the variance"
            found[name + SHARE] = measure_of(tally, words, "1", (along,))
    for name in found.keys() & tallies.keys():
        raise StudyError(
            f"adds a tally '{name}', but the model already has one of that name; rename the "
            "model's tally",
            "uncertain",
        )
    return found


class InputMeasures:
    """Estimates the spread that a case's uncertain inputs cause, in two passes over the batches."""

    def __init__(self, case: Case, merged: Merged, source: Source, keep_values: int) -> None:
        self._merged, self._source = merged, source
        for finding in map(Finding.from_json, merged.findings):
            if finding.code == "bins_move":
                merged.estimates.pop(str(finding.tally), None)
        self._halved = {k: e for k, e in merged.estimates.items() if e.tally.halved}
        self._tallies = input_tallies(case, {k: e.tally for k, e in self._halved.items()})
        self._spreads: dict[str, InputVariance] = {}
        for name, first_halves in self._first_halves().items():
            estimate = self._halved[name]
            usable = (first_halves > 0) & (first_halves < estimate.counts)
            has_centre = draws_count_alike(estimate, usable) or estimate.batch_means is not None
            if name + SD in self._tallies and usable.sum() > 2 and has_centre:
                self._spreads[name] = InputVariance(estimate, usable, keep_values)

    def add(self) -> None:
        """Add the estimates to the case. Call it after the summaries, whose quantiles it checks."""
        merged, drawn = self._merged, self._merged.estimates[DRAWN]
        self._read_halves()
        merged.checked += check_start(merged.half_means)
        for name in self._halved:
            for key in (key for key in (name + SD, name + SHARE) if key in self._tallies):
                merged.estimates[key] = self._measure(key, name, drawn)
                merged.estimates[key].needs = (name,)
                merged.added.add(key)
        shown = np.asarray(drawn.batch_means)[:_MOST_SHOWN].T
        axes = (*drawn.tally.axes, Axis("draw", shown.shape[1]))
        merged.auxiliary["input_draws"] = AuxiliaryVariable(
            shown, "uncertain inputs of the batch", "1", axes
        )
        for name, measure in merged.estimates.items():
            if measure.beyond is not None and (spread := self._spreads.get(measure.needs[0])):
                merged.checked += check_reach(name, spread, measure)

    def _measure(self, key: str, name: str, drawn: Estimate) -> Estimate:
        tally, spread = self._tallies[key], self._spreads.get(name)
        if spread and key == name + SD:
            found = spread.standard_deviation(tally)
            self._merged.checked += check_spread(key, spread, found)
        elif spread and spread.of.batch_means is not None:
            found = input_shares(tally, spread, np.asarray(drawn.batch_means))
            self._merged.checked += check_shares(key, spread, found)
        else:  # there are too few draws, or too many to hold
            counts, unknown = self._halved[name].counts, np.full(tally.shape, np.nan)
            means = np.full((len(counts), *tally.shape), np.nan) if tally.is_small else None
            found = Estimate(tally, unknown, unknown, means, counts)
        return found

    def _chunks(self) -> Iterator[Batches]:
        tallies = {name: estimate.tally for name, estimate in self._halved.items()}
        return even_chunks(part.with_only(tallies, fill=0.0) for part in self._source())

    def _first_halves(self) -> dict[str, np.ndarray]:
        """Return how many histories count for each tally in the first run of each pair."""
        counts: dict[str, list[np.ndarray]] = {name: [] for name in self._halved}
        for chunk in self._chunks():
            for name, parts in counts.items():
                parts.append(first_half_counts(chunk, name))
        return {name: np.concatenate(parts) for name, parts in counts.items()}

    def _read_halves(self) -> None:
        """Feed the paired runs to the variance estimates, and recover each run's means.

        A model's review gets those means as its batches, because they are what the model really
        ran.
        """
        halves: dict[str, list[np.ndarray]] = {
            name: [] for name, each in self._halved.items() if each.batch_means is not None
        }
        for chunk in self._chunks():
            for name in self._halved:
                means, gaps = chunk.values[name, "mean"], chunk.values[name, "half_gap"]
                first = first_half_counts(chunk, name)
                if name in self._spreads:
                    self._spreads[name].add(chunk.histories, means, gaps, first)
                if name in halves:
                    second = means - gaps * along_first(first / chunk.histories, gaps)
                    pairs = np.stack([second + gaps, second], axis=1)
                    halves[name].append(pairs.reshape(-1, *means.shape[1:]))
        self._merged.half_means = {name: np.concatenate(parts) for name, parts in halves.items()}

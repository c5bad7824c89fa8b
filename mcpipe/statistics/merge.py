"""Merges a case's batches into estimates, a chunk at a time so that the memory is bounded."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.statistics.batches import (
    Batches,
    UnlikeBatches,
    even_chunks,
    joined_tallies,
    shared_tallies,
)
from mcpipe.statistics.estimate import Estimate, TallySums
from mcpipe.statistics.incidents import Incident, Incidents
from mcpipe.statistics.jackknife import Chunk, jackknife
from mcpipe.statistics.labels import reconciled
from mcpipe.statistics.tally import AuxiliaryVariable, Derived, Tally, undeclared

Source = Callable[[], Iterable[Batches]]


@dataclass(frozen=True)
class DerivedFromBatches:
    """A result that computes its own error from other tallies' batches, without the jackknife.

    A quantile is one, since the jackknife fails for it.
    """

    tally: Tally
    needs: tuple[str, ...]
    measure: Callable[[Mapping[str, Estimate], Iterable[Chunk]], Estimate]


Functions = Mapping[str, Derived | DerivedFromBatches]


@dataclass
class Merged:
    """The estimates of all the tallies of one case, with the records of its batches."""

    histories: np.ndarray  # of each batch
    cpu_seconds: np.ndarray
    draws: np.ndarray
    training_seconds: float
    findings: list[str]  # as JSON, the form in which batches store them
    estimates: dict[str, Estimate]
    releases: list[str] = field(default_factory=list)
    # The tallies that some batches lack, in whole or in part.
    lacking: list[str] = field(default_factory=list)
    incidents: tuple[Incident, ...] = ()
    auxiliary: dict[str, AuxiliaryVariable] = field(default_factory=dict)
    added: set[str] = field(default_factory=set)  # the estimates added by the study's settings
    # Under `uncertain`: the means of each draw's two runs, one after the other.
    half_means: dict[str, np.ndarray] = field(default_factory=dict)
    checked: list[Any] = field(default_factory=list)  # the findings of the merge's own checks

    @classmethod
    def empty(cls) -> "Merged":
        """Return the merge of a case that has no batches."""
        return cls(np.zeros(0, int), np.zeros(0), np.zeros(0), 0.0, [], {})

    @property
    def never_defined(self) -> list[str]:
        """The conditional tallies to which no history gave a value, and which have no estimate."""
        return undeclared({name: estimate.tally for name, estimate in self.estimates.items()})


def merge_batches(
    source: Source,
    derive: Callable[[dict[str, Tally]], Functions] = lambda tallies: {},
    keep_values: int = 10**7,
) -> Merged:
    """Merge the batches that `source` yields in order, and add the functions that `derive` gives.

    An array tally's batch means are kept if they number at most `keep_values`.
    """
    try:
        merged = _merge_alike(source(), keep_values)
    except UnlikeBatches:
        tallies, lacking = shared_tallies(_with_every_tally(source()))
        if not tallies:
            raise SimulationError(
                "the batches come from two releases that have no tally in common; simulate them "
                "again with --redo"
            ) from None
        parts = (part.with_only(tallies) for part in _with_every_tally(source()))
        merged = _merge_alike(parts, keep_values)
        merged.lacking += lacking
    known = {name: estimate.tally for name, estimate in merged.estimates.items()}
    add_derived(merged, derive(known), source, keep_values)
    return merged


def add_derived(merged: Merged, functions: Functions, source: Source, keep_values: int) -> None:
    """Add the functions' estimates to `merged`, reading `source` for any batch means not kept."""
    for name, function in functions.items():
        if isinstance(function, DerivedFromBatches):
            merged.estimates[name] = function.measure(*_inputs(merged, function.needs, source))
    derived = {name: f for name, f in functions.items() if isinstance(f, Derived)}
    if derived:
        needs = {name for definition in derived.values() for name in definition.needs}
        known, chunks = _inputs(merged, needs, source)
        n = int(merged.histories.sum())
        merged.estimates |= jackknife(derived, known, n, chunks, keep_values)
    for name in functions:  # restore the order of `functions`
        merged.estimates[name] = merged.estimates.pop(name)


def _inputs(
    merged: Merged, needs: Collection[str], source: Source
) -> tuple[dict[str, Estimate], Iterable[Chunk]]:
    known = {name: estimate for name, estimate in merged.estimates.items() if name in needs}
    kept = {name: e.batch_means for name, e in known.items() if e.batch_means is not None}

    def read_again() -> Iterator[Chunk]:
        stored = {name: estimate.tally for name, estimate in known.items() if name not in kept}
        done = 0
        for chunk in even_chunks(part.with_only(stored) for part in _with_every_tally(source())):
            part = slice(done, done + len(chunk))
            means = {name: chunk.values[name, "mean"] for name in stored}
            means |= {name: batch_means[part] for name, batch_means in kept.items()}
            counts = {name: estimate.counts[part] for name, estimate in known.items()}
            yield Chunk(chunk.histories, means, counts)
            done += len(chunk)

    if len(kept) < len(known):
        return known, read_again()
    counts = {name: estimate.counts for name, estimate in known.items()}
    return known, [Chunk(merged.histories, kept, counts)]


def _merge_alike(parts: Iterable[Batches], keep_values: int) -> Merged:
    sums: dict[str, TallySums] = {}
    findings: dict[str, None] = {}
    releases: dict[str, None] = {}
    columns, incidents, training = [], Incidents(), 0.0
    for chunk in even_chunks(_with_every_tally(parts)):
        if not sums:
            sums = {name: TallySums(name, t, keep_values) for name, t in chunk.tallies.items()}
            training = chunk.training_seconds  # every file records it; it counts once
        for tally_sums in sums.values():
            tally_sums.add_chunk(chunk)
        columns.append((chunk.histories, chunk.cpu_seconds, chunk.draws))
        findings |= dict.fromkeys(chunk.findings)
        releases |= dict.fromkeys(chunk.releases)
        for incident in chunk.incidents:
            incidents.add(incident)
    histories, cpu_seconds, draws = map(np.concatenate, zip(*columns, strict=True))
    return Merged(
        histories,
        cpu_seconds,
        draws,
        training_seconds=training,
        findings=list(findings),
        estimates={name: tally_sums.estimate() for name, tally_sums in sums.items()},
        releases=list(releases),
        lacking=[name for name, tally_sums in sums.items() if not tally_sums.complete],
        incidents=incidents.all(),
    )


def _with_every_tally(parts: Iterable[Batches]) -> Iterator[Batches]:
    """Yield the parts, each completed with the tallies that only other parts have.

    A batch lacks a tally if none of its histories gave that tally a value.
    """
    waiting: list[Batches] = []
    tallies: dict[str, Tally] = {}

    def completed() -> Iterator[Batches]:
        for part in waiting:
            yield part if part.knows_every_tally else part.with_only(tallies, fill=0.0)
        waiting.clear()

    for part in parts:
        waiting.append(part)
        if part.knows_every_tally:  # the waiting parts may have seen other labels
            tallies = {k: reconciled(t, tallies.get(k)) for k, t in part.tallies.items()}
        elif not part.all_failed:
            tallies = joined_tallies(tallies, part.tallies)
        if tallies and not undeclared(tallies):
            yield from completed()
    yield from completed() if tallies else waiting

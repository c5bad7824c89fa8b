"""The stored statistics of a case's finished batches, and how runs of batches are joined."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpipe.errors import UnusableResult, shown
from mcpipe.provenance.digests import array_digest
from mcpipe.statistics.extras import Extras
from mcpipe.statistics.incidents import Incident
from mcpipe.statistics.labels import reconciled, widened, with_labels
from mcpipe.statistics.moments import Moments
from mcpipe.statistics.tally import FAILED, Tally, defined_tally, only_failures, undeclared
from mcpipe.statistics.traces import TRACE_ROWS

LARGEST_KEPT = 201  # how many of the largest scores a batch keeps, for the tail's slope
MOMENTS = ("mean", "std", "skewness", "kurtosis")
TAIL = ("nonzero", "largest")
EXTREMES = ("least", "most")
DROPPED = ("dropped_count", "dropped_mean")  # of the scores that failed histories gave
# The statistics that have an extra last axis, with its name and length.
LISTS = {"largest": ("rank", LARGEST_KEPT), "trace": ("trace_row", TRACE_ROWS)}
_CHUNK_VALUES = 2**19
_CHUNK_BATCHES = 4096


def statistics_of(tally: Tally) -> tuple[str, ...]:
    """Return the names of the statistics that a batch stores for a tally."""
    kept: tuple[str, ...] = ("mean",)
    if tally.independent or tally.chain or tally.clustered:
        kept = MOMENTS
    if tally.halved:
        kept += ("half_gap",)  # the mean of the first paired run, less that of the second
    if tally.halved and (tally.conditional or tally.of_successes):
        kept += ("first_half",)  # the histories of the first run that gave a value
    if not tally.axes:
        kept += TAIL
    if tally.chain and tally.is_small:
        kept += ("trace",)
    if tally.of_successes and not tally.internal:
        kept += EXTREMES if tally.axes else EXTREMES + DROPPED
    return kept


@dataclass(frozen=True)
class Batches:
    """Consecutive batches, numbered from `first`. Each array has the batch as its first axis."""

    first: int
    histories: np.ndarray
    cpu_seconds: np.ndarray
    draws: np.ndarray  # uniform numbers drawn, counted if the generator's period is short
    tallies: dict[str, Tally]
    values: dict[tuple[str, str], np.ndarray]  # by tally and statistic
    training_seconds: float = 0.0
    findings: tuple[str, ...] = ()  # what the model reported while it ran, each as JSON
    releases: tuple[str, ...] = ()  # the releases of mcpipe that simulated the batches
    incidents: tuple[Incident, ...] = ()  # failures and warnings, in the order of the batches
    extras: Extras = Extras()  # what `values` holds beyond each tally's usual statistics

    def __len__(self) -> int:
        return len(self.histories)

    @property
    def stop(self) -> int:
        return self.first + len(self)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.values.values())

    def between(self, first: int, stop: int) -> "Batches":
        part = slice(first - self.first, stop - self.first)
        return replace(
            self,
            first=first,
            histories=self.histories[part],
            cpu_seconds=self.cpu_seconds[part],
            draws=self.draws[part],
            values={key: array[part] for key, array in self.values.items()},
            incidents=tuple(i for i in self.incidents if first <= i.batch < stop),
        )

    @property
    def all_failed(self) -> bool:
        """Whether every history failed, in which case the model's tallies are not known."""
        return only_failures(self.tallies)

    @property
    def knows_every_tally(self) -> bool:
        return not (self.all_failed or undeclared(self.tallies))

    def counts(self, name: str) -> np.ndarray:
        """Return the number of histories in each batch's mean of a tally."""
        tally = self.tallies[name]
        if tally.conditional:
            flag = defined_tally(name)
            return np.rint(self.counts(flag) * self.values[flag, "mean"]).astype(int)
        if not tally.of_successes:
            return self.histories
        return self.histories - np.rint(self.histories * self.values[FAILED, "mean"]).astype(int)

    def with_only(self, tallies: dict[str, Tally], fill: float = np.nan) -> "Batches":
        """Return the batches with only these tallies' usual statistics. Missing ones get `fill`."""
        values = {}
        for name, tally in tallies.items():
            for statistic in statistics_of(tally):
                if (name, statistic) in self.values:
                    values[name, statistic] = self._widened(name, statistic, tally)
                else:
                    shape = tally.shape + LISTS.get(statistic, ())[1:]
                    values[name, statistic] = np.full((len(self), *shape), fill)
        return replace(self, tallies=tallies, values=values, extras=Extras())

    def with_labels(self, labels: Mapping[str, Sequence[str]]) -> "Batches":
        """Return the batches with more labels, which `labels` lists by the name of their axis."""
        tallies = {
            name: with_labels(tally, labels.get(tally.labels.name, ())) if tally.labels else tally
            for name, tally in self.tallies.items()
        }
        values = dict(self.values)
        for name, tally in tallies.items():
            for statistic in statistics_of(tally) if tally.labels else ():
                values[name, statistic] = self._widened(name, statistic, tally)
        return replace(self, tallies=tallies, values=values)

    def _widened(self, name: str, statistic: str, tally: Tally) -> np.ndarray:
        values = self.values[name, statistic]
        return widened(values, self.tallies[name], tally, axis=len(tally.axes))

    def has(self, name: str, *statistics: str) -> bool:
        """Return whether every batch stored these statistics of a tally."""
        firsts = (self.values[name, s].reshape(len(self), -1)[:, 0] for s in statistics)
        return not any(np.isnan(first).any() for first in firsts)

    def moments(self, name: str) -> Moments:
        """Return the moments of a tally's scores in each batch."""
        return Moments(self.counts(name), *(self.values[name, statistic] for statistic in MOMENTS))

    def digest(self) -> str:
        """Return a checksum of the statistics.

        It omits timings, so equal results give equal sums.
        """
        arrays = {f"{name}/{statistic}": x for (name, statistic), x in self.values.items()}
        return array_digest(arrays | {"first": np.array(self.first), "histories": self.histories})


class UnlikeBatches(Exception):
    """Batches have different tallies, because they saw other labels or come from two releases."""


def shared_tallies(parts: Iterable[Batches]) -> tuple[dict[str, Tally], list[str]]:
    """Return the tallies that all parts have, and the names of those that some parts lack.

    Where the parts describe a tally in different words, the last part's description is used.
    """
    latest: dict[str, Tally] = {}
    lacking: dict[str, None] = {}
    before: Batches | None = None
    for part in parts:
        own = {name: reconciled(t, latest.get(name)) for name, t in part.tallies.items()}
        if before and before.releases == part.releases:
            joined_tallies(before.tallies, part.tallies)  # raises, unless only their labels differ
        for name in latest | own if latest else ():
            ours, theirs = latest.get(name), own.get(name)
            if not ours or not theirs or not reconciled(ours, theirs).measures_like(theirs):
                lacking[name] = None
        latest, before = latest | own, part
    return {name: tally for name, tally in latest.items() if name not in lacking}, list(lacking)


def check_same_tallies(a: dict[str, Tally], b: dict[str, Tally]) -> None:
    if a == b:
        return
    name = next(name for name in a | b if a.get(name) != b.get(name))
    if name in a and name in b:
        change = f"changed its axes or units (shapes {a[name].shape} and {b[name].shape})"
        for ours, theirs in zip(a[name].axes, b[name].axes, strict=False):
            if ours.values and theirs.values and ours.values != theirs.values:
                change += f", with {shown(ours.values)} and {shown(theirs.values)} as '{ours.name}'"
    else:
        change = "is there only some of the time"
    raise UnusableResult(f"tally '{name}' {change}; a case must always give the same tallies")


def joined_tallies(a: dict[str, Tally], b: dict[str, Tally]) -> dict[str, Tally]:
    """Return the tallies of two parts of a case. Only a conditional tally may be in just one."""
    if not a or only_failures(a):
        return b
    if only_failures(b):
        return a
    if a == b:
        return a | b
    a = {name: reconciled(tally, b.get(name)) for name, tally in a.items()}
    b = {name: reconciled(tally, a.get(name)) for name, tally in b.items()}
    both = a | b
    optional = {name: tally for name, tally in both.items() if tally.conditional}
    check_same_tallies(optional | a, optional | b)
    return both


def concatenate(parts: Sequence[Batches]) -> Batches:
    head = parts[0]
    if len(parts) == 1:
        return head
    for part in parts[1:]:
        check_same_tallies(head.tallies, part.tallies)
    return replace(
        head,
        histories=np.concatenate([part.histories for part in parts]),
        cpu_seconds=np.concatenate([part.cpu_seconds for part in parts]),
        draws=np.concatenate([part.draws for part in parts]),
        values={key: np.concatenate([part.values[key] for part in parts]) for key in head.values},
        findings=tuple(dict.fromkeys(each for part in parts for each in part.findings)),
        releases=tuple(dict.fromkeys(name for part in parts for name in part.releases)),
        incidents=tuple(incident for part in parts for incident in part.incidents),
    )


def even_chunks(parts: Iterable[Batches]) -> Iterator[Batches]:
    """Yield the same batches in chunks whose size depends only on the tallies.

    Rounding depends on how sums are grouped. Fixed chunks therefore make a merge bit-identical,
    however the batches were divided among jobs and files.
    """
    waiting: list[Batches] = []
    count = 0  # of the batches that are waiting
    tallies: dict[str, Tally] = {}
    for part in parts:
        tallies = tallies or part.tallies
        if part.tallies != tallies:
            raise UnlikeBatches
        part = part.with_only(tallies)
        bins = sum(tally.size for tally in tallies.values())
        size = min(max(_CHUNK_VALUES // bins, 1), _CHUNK_BATCHES)
        first = part.first
        while first < part.stop:
            stop = min(part.stop, first + size - count)
            waiting.append(part.between(first, stop))
            count += stop - first
            first = stop
            if count == size:
                yield concatenate(waiting)
                waiting, count = [], 0
    if waiting:
        yield concatenate(waiting)

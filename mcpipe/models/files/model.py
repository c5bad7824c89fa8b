"""Reading the user's files as batches."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import SimulationError, limits, shown, suggest
from mcpipe.fields import texts_in
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import Model, Results
from mcpipe.models.files.cache import Cache
from mcpipe.models.files.duplicates import DuplicateFinder
from mcpipe.models.files.params import FilesParams
from mcpipe.models.placeholders import type_wanted
from mcpipe.models.readers.bins import BinComparison
from mcpipe.models.readers.content import Content
from mcpipe.models.readers.output import Output, choose
from mcpipe.models.readers.review import review_repeats, review_source
from mcpipe.provenance import release
from mcpipe.provenance.digests import digest, remembered_digest
from mcpipe.statistics.batches import LARGEST_KEPT, Batches
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Spread
from mcpipe.tables import units

_PROBLEMS_SHOWN = 5


class Files(Model):
    """Runs that have already finished. Each matching file is one batch, and sizes may differ."""

    Params = FilesParams
    trial_histories = 0

    def __init__(self, params: FilesParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self.tallies = {}
        self._duplicate_findings: list[Finding] = []

    @classmethod
    def type_wanted(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> type | None:
        return type_wanted(path[0], texts_in(params))

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        raise SimulationError("`files` simulates nothing")

    def finished_batches(self, sources: Mapping[str, str]) -> Iterator[Batches]:
        """Yield each file as a batch.

        After a bad file, the rest are read only so that the error can name their faults too.
        """
        params: FilesParams = self.params
        cache = Cache(self.places.cache) if self.places and params.has_own_reader else None
        reading = digest([params.settings(), sources, release()])
        duplicates, bins, problems = DuplicateFinder(), BinComparison(params.coordinate_columns), []
        first: tuple[Output, str] | None = None
        for index, (name, content) in enumerate(params.digests.items()):
            read = partial(self._read, name, content)
            try:
                output = cache.get(digest([reading, name, content])[:32], read) if cache else read()
                first = first or (output, name)
                if change := output.difference(*first):
                    raise ValueError(change)
                duplicates.add(name, params.path(name), output, output.histories or 0)
                bins.add(name, output.arrays)
            except (ValueError, OSError) as error:
                problems.append(f"{name} cannot be used: {error}")
                continue
            if not problems:
                yield _as_batch(output, index)
        problems += filter(None, [bins.problem(), *duplicates.problems(params.allow_identical)])
        if problems:
            lines = problems[:_PROBLEMS_SHOWN]
            if len(problems) > _PROBLEMS_SHOWN:
                lines.append(f"and {len(problems) - _PROBLEMS_SHOWN:,} more")
            raise SimulationError("\n  ".join(lines))
        self._duplicate_findings = [
            *duplicates.shared_streams(),
            *([] if params.allow_identical else duplicates.ties()),
        ]
        if cache:
            cache.drop_unused()

    def _read(self, name: str, expected: str) -> Output:
        params: FilesParams = self.params
        path = params.path(name)
        content = params.read(path, strict=True)
        if remembered_digest(path) != expected:
            raise ValueError("it changed while it was read")
        recorded: float | None = content.histories
        if (
            not recorded
            and "histories" in _names(content)
            and not isinstance(params.histories, str)
        ):
            recorded = _take(content, "histories")
        histories = _take(content, params.histories) or recorded
        if histories is None:
            raise ValueError(
                "its number of histories is not known; set `histories` to that number, or to the "
                "name of the entry in the file that holds it"
            )
        if recorded not in (None, histories):
            raise ValueError(
                f"it records {recorded:,.0f} histories, not {histories:,.0f} as `histories` says; "
                "correct or remove that key"
            )
        if histories % 1 or not 0 < histories <= limits.HISTORIES:
            raise ValueError(
                f"it has {histories:g} histories, but that must be a whole number from 1 to "
                f"{limits.HISTORIES:,}"
            )
        content.histories = int(histories)
        content.seconds = _take(content, params.seconds, "s") or content.seconds
        return choose(content, params.tallies, params.moments, params.coordinate_columns)

    def review(self, results: Results) -> Review:
        found = Review(findings=list(self._duplicate_findings))
        names = [name.encode(errors="replace").decode() for name in self.params.digests]
        sizes = results.histories.astype(float)
        axes = (Axis.points("file", names),)
        found.auxiliary["file_histories"] = AuxiliaryVariable(
            sizes, "histories in the file", axes=axes
        )
        for name in results.means:
            if name.lower() in ("seed", "run", "batch", "elapsed"):
                found.add("bookkeeping_averaged", name)
        review_source(results, found)
        if not self.params.allow_identical:
            review_repeats(results, found)
        for name, means in results.batch_means.items():
            if _like_totals(means.reshape(len(sizes), -1).sum(axis=1), sizes):
                found.add("totals_for_means", name)
        return found


def _names(content: Content) -> list[str]:
    return [*(quantity.name for quantity in content.quantities), *map(str, content.attributes)]


def _take(content: Content, setting: float | str | None, unit: str = "") -> float | None:
    """Return the number that a setting gives, directly or as the name of an entry in the file.

    Such an entry is removed from the content, so that it does not become a tally. Its name may be
    given without its unit in brackets. The number is converted to `unit`, if one is given.
    """
    if not isinstance(setting, str):
        return setting
    spellings = {units.split_heading(name)[0]: name for name in _names(content)}
    setting = setting if setting in _names(content) else spellings.get(setting, setting)
    if setting not in _names(content):
        raise ValueError(f"it has no {shown(setting)}; {suggest(setting, _names(content))}")
    value, given = content.attributes.get(setting), units.split_heading(setting)[1]
    for quantity in content.quantities:
        if quantity.name == setting:
            value, given = quantity.values, given or quantity.tally.units.removeprefix("1")
    content.quantities = [quantity for quantity in content.quantities if quantity.name != setting]
    by = units.factor(given, unit) if given and unit else 1.0
    if by is None:
        raise ValueError(f"{shown(setting)} is in {given}, which cannot be converted to {unit}")
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.size != 1 or not array > 0:
        raise ValueError(f"{shown(setting)} must be one number above 0")
    return float(array.item()) * by


def _as_batch(output: Output, index: int) -> Batches:
    values: dict[tuple[str, str], np.ndarray] = {}
    for name, scores in output.scores.items():
        statistics = scores._asdict() if isinstance(scores, Spread) else {"mean": scores.value}
        if not output.tallies[name].axes:  # no single score is known
            statistics |= {"nonzero": 0.0, "largest": np.zeros(LARGEST_KEPT)}
        values |= {(name, key): np.asarray(array)[None] for key, array in statistics.items()}
    return Batches(
        first=index,
        histories=np.array([output.histories], np.int64),
        cpu_seconds=np.array([output.seconds]),
        draws=np.zeros(1, np.int64),
        tallies=output.tallies,
        values=values,
        findings=tuple(finding.to_json() for finding in output.findings),
        releases=(release(),),
    )


def _like_totals(values: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether the values look like totals: they agree far better when divided by `sizes`."""
    if len(values) < 6 or not (values > 0).all():
        return False
    return bool(np.log(values / sizes).std() < 0.25 * np.log(values).std())

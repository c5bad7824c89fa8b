"""Finding output files that duplicate another run or are truncated. Both falsify the result."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import in_words
from mcpipe.models.readers.output import Output
from mcpipe.provenance.digests import array_digest
from mcpipe.statistics.repeats import chance_of_repeats, count_pairs

# Ties are refused if independent runs are less likely than this to give so many.
_REFUSED_BELOW = 0.05
_GROUPS = 12  # an array is reduced to the sums over this many groups of bins
_TWICE = "; a run must not be counted twice, so remove the copy or narrow `pattern`"


class DuplicateFinder:
    """Collects the files of a case through `add`, and then reports duplicates among them."""

    def __init__(self) -> None:
        self._same_file: dict[tuple[int, int], list[str]] = defaultdict(list)
        self._same_run: dict[str, list[str]] = defaultdict(list)
        self._same_numbers: dict[str, list[str]] = defaultdict(list)
        self._rows: list[np.ndarray] = []
        self._histories: list[int] = []
        self._streams: list[tuple[Sequence[int], str]] = []
        self._last_bytes: dict[str, bytes] = {}

    def add(self, name: str, path: Path, output: Output, histories: int) -> None:
        status = path.stat()
        if status.st_ino:
            self._same_file[status.st_dev, status.st_ino].append(name)
        if output.run:
            self._same_run[output.run].append(name)
        if output.streams:
            self._streams.append((output.streams, name))
        means = {key: np.ravel(scores[0]) for key, scores in sorted(output.scores.items())}
        self._rows.append(np.concatenate([_grouped(values) for values in means.values()]))
        self._histories.append(histories)
        if any(((values != 0) & (values != 1)).any() for values in means.values()):
            self._same_numbers[array_digest(means)].append(name)
        with path.open("rb") as file:
            file.seek(max(status.st_size - 1, 0))
            self._last_bytes[name] = file.read(1)

    def problems(self, allow_identical: bool) -> list[str]:
        found = [
            f"{_listed(names)} are the same file{_TWICE}" for names in _groups(self._same_file)
        ]
        for run, names in self._same_run.items():
            if len(names) > 1:
                found.append(f"{_listed(names)} have {run}, so they are copies of one run{_TWICE}")
        ties = _groups(self._same_numbers)
        if ties and not found and not allow_identical and self._beyond_chance(ties):
            found += [
                (
                    f"{_listed(names)} hold identical numbers, so they seem to be copies of one "
                    f"run{_TWICE}"
                )
                for names in ties
            ]
            found[0] += ". If they are different runs, set `allow_identical: true`"
        ended = [name for name, byte in self._last_bytes.items() if byte == b"\n"]
        if len(ended) > len(self._last_bytes) / 2:
            cut = [name for name, byte in self._last_bytes.items() if byte not in (b"\n", b"}")]
            found += [
                f"{name} ends within a line, unlike the other files, so it seems to be truncated"
                for name in cut
            ]
        return found

    def ties(self) -> Iterator[Finding]:
        """Yield a finding about files with equal numbers. Call it only if `problems` found none."""
        if ties := _groups(self._same_numbers):
            yield Finding.of("tied_files", value=sum(map(len, ties)), files=_listed(ties[0][:2]))

    def shared_streams(self) -> Iterator[Finding]:
        """Yield a finding about runs whose seeds are so close that they share random numbers."""
        neighbours = pairwise(sorted(self._streams))
        if close := [(a, b) for a, b in neighbours if set(a[0]) & set(b[0])]:
            (first, first_name), (second, second_name) = close[0]
            yield Finding.of(
                "close_seeds",
                value=len({name for pair in close for _, name in pair}),
                limit=len(first),
                files=f"{first_name} and {second_name}",
                seeds=f"{first[0]} and {second[0]}",
            )

    def _beyond_chance(self, ties: list[list[str]]) -> bool:
        if len(ties[0]) == len(self._rows):
            return True
        rows, histories = np.array(self._rows), np.array(self._histories)
        everyone = list(self._last_bytes)
        # Counts often tie by chance, which can hide a copied folder among all pairs of files. It
        # still stands out among the pairs with the same base name.
        for pairs in (_all_pairs, _pairs_with_same_name):
            tied = sum(pairs(names) for names in ties)
            if chance_of_repeats(tied, pairs(everyone), rows, histories) < _REFUSED_BELOW:
                return True
        return False


def _all_pairs(names: list[str]) -> int:
    return count_pairs([len(names)])


def _pairs_with_same_name(names: list[str]) -> int:
    return count_pairs(Counter(Path(name).name for name in names).values())


def _grouped(values: np.ndarray) -> np.ndarray:
    if len(values) <= _GROUPS:
        return values
    return np.add.reduceat(values, np.arange(_GROUPS) * len(values) // _GROUPS)


def _groups(names: dict[Any, list[str]]) -> list[list[str]]:
    return [group for group in names.values() if len(group) > 1]


def _listed(names: list[str]) -> str:
    return in_words(names, most=3)

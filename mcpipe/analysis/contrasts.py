"""Evaluates a study's `contrasts`: formulas of tallies in several cases, and sums over a sweep."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcpipe.analysis.expressions import derive
from mcpipe.analysis.joint import Function, Quantity, combine
from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import fold
from mcpipe.formula import symbol
from mcpipe.statistics.tally import Axis, Derived, Tally
from mcpipe.study.contrasts import Contrast, Point, Term, Total, indices_of
from mcpipe.study.experiment import Experiment
from mcpipe.study.questions import number_from

if TYPE_CHECKING:
    from mcpipe.analysis.answers import Answers

# Given a tally's name and a point, a lookup returns a key for its values, and its description
# there.
Lookup = Callable[[str, Point | None], tuple[str, Tally]]


class _Part(NamedTuple):
    """A part of a contrast's formula: one tally, a sum, or the whole formula."""

    tally: Tally
    function: Function  # of the values under the keys that the lookup gave
    kinked: bool = False


class ContrastStatistic:
    """The `Statistic` of a contrast, or of a derived tally that uses results across cases."""

    def __init__(self, answers: "Answers", name: str) -> None:
        self._answers, self._name = answers, name
        self._contrast = answers.experiment.contrasts[name]

    def dimensions(self, name: str) -> list[str]:
        left = self._left_open(self._contrast)
        return [each for each in self._answers.experiment.dimensions if each in left]

    def columns(self, name: str) -> list[str]:
        return list(self._answers.experiment.columns)

    def tally(self, name: str) -> Tally:
        def lookup(tally: str, place: Point | None) -> tuple[str, Tally]:
            return tally, self._answers.tally(tally)

        return self._whole(dict.fromkeys(self.dimensions(name), 0), lookup).tally

    def at(self, name: str, point: Point) -> Quantity | None:
        found = [
            place is not None and self._answers.at(tally, place)
            for tally, place in self._places(self._contrast, point)
        ]
        if not all(found):
            return None
        terms: dict[str, Quantity] = {}

        def lookup(tally: str, place: Point | None) -> tuple[str, Tally]:
            quantity = self._answers.at(tally, place or {})
            assert quantity
            terms[key := f"{tally} {len(terms)}"] = quantity
            return key, quantity.estimate.tally

        whole = self._whole(point, lookup)
        if whole.tally.axes:
            _refuse_other_bins(terms)
        definition = Derived(whole.tally, tuple(terms), whole.function, True, whole.kinked)
        quantity = combine(name, definition, terms, self._answers.evenly)
        unseen = list(self._unseen_labels(self._contrast))
        return replace(quantity, review=lambda: Review(findings=list(unseen)))

    def _unseen_labels(self, contrast: Contrast) -> Iterator[Finding]:
        """Report each selected label that no history gave. It may be rare, or misspelt."""
        for term in contrast.selected.values():
            axis = self._answers.tally(term.tally).labels if term.on_axes else None
            if axis and (text := term.on_axes.get(axis.name)) and _label_at(axis, text) is None:
                hint = suggest(text, map(str, axis.values or ()))
                yield Finding.of("unseen_label", self._name, label=text, hint=hint)
        for total in contrast.totals.values():
            yield from self._unseen_labels(total.of)

    def _terms(self, contrast: Contrast) -> dict[str, Term]:
        names = contrast.formula.names - contrast.selected.keys() - contrast.totals.keys()
        return contrast.terms(self._answers.tallies_among(names))

    def _left_open(self, contrast: Contrast) -> set[str]:
        """Return the swept dimensions that some term neither fixes nor sums over."""
        left: set[str] = set()
        for term in self._terms(contrast).values():
            own = self._answers.dimensions(term.tally)
            for dimension in term.fixed.keys() - set(own):
                raise StudyError(
                    f"'{term.tally}' does not depend on '{dimension}'; remove '{dimension}' from "
                    "its brackets"
                )
            left |= set(own) - term.fixed.keys()
        for total in contrast.totals.values():
            left |= self._left_open(total.of) - {total.over}
        return left

    def _places(self, contrast: Contrast, point: Point) -> list[tuple[str, Point | None]]:
        """Return each tally that the contrast reads, with the point at which it reads it."""
        found = [(term.tally, term.place(point)) for term in self._terms(contrast).values()]
        for total in contrast.totals.values():
            for each in self._answers.points([total.over]):
                found += self._places(total.of, point | each)
        return found

    def _whole(self, point: Point, lookup: Lookup) -> _Part:
        whole = self._formula(self._contrast, point, lookup)
        if not isinstance(whole, _Part):
            raise StudyError("uses no tally")
        return whole

    def _formula(self, contrast: Contrast, point: Point, lookup: Lookup) -> _Part | float:
        """Compile the contrast at a point. The result is a plain number if it uses no tally."""
        case, parts, terms = self._answers.case_at(point), {}, self._terms(contrast)
        for name, term in terms.items():
            key, tally = lookup(term.tally, term.place(point))
            parts[name] = _Part(tally, itemgetter(key))
        if self._answers.knows_tallies:
            parts = _with_bins_chosen(parts, terms, self._answers.experiment)
        for name, total in contrast.totals.items():
            if isinstance(value := self._total(total, point, lookup), _Part):
                parts[name] = value
            else:
                case = replace(case, numbers=case.numbers | {name: value})
        if not parts:
            return number_from(contrast.formula, case.numbers)
        derived = derive(contrast.formula, self._name, {k: p.tally for k, p in parts.items()}, case)

        def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
            return derived.function({name: part.function(values) for name, part in parts.items()})

        kinked = derived.kinked or any(part.kinked for part in parts.values())
        return _Part(derived.tally, function, kinked)

    def _total(self, total: Total, point: Point, lookup: Lookup) -> _Part | float:
        places = self._answers.points([total.over])
        found = [self._formula(total.of, point | place, lookup) for place in places]
        parts = [each for each in found if isinstance(each, _Part)]
        if not parts:
            return total.weight * sum(each for each in found if isinstance(each, float))
        if len({part.tally.shape for part in parts}) > 1:
            raise StudyError("sums arrays of different sizes; give them all the same bins")

        def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
            return total.weight * np.asarray(sum(part.function(values) for part in parts))

        return _Part(parts[0].tally, function, parts[0].kinked)


def _with_bins_chosen(
    parts: dict[str, _Part], terms: Mapping[str, Term], experiment: Experiment
) -> dict[str, _Part]:
    """Apply selections along a tally's own axes, as in `power(method="ols")`.

    The result keeps such an axis if another term does not select along it.
    """
    chosen = {
        name: dict(
            _bin_named(terms[name], key, part.tally, experiment) for key in terms[name].on_axes
        )
        for name, part in parts.items()
    }
    left_open = {
        axis
        for name, part in parts.items()
        for k, axis in enumerate(part.tally.axes)
        if k not in chosen[name]
    }
    found = dict(parts)
    for name, bins in chosen.items():
        for k in sorted(bins, reverse=True):
            found[name] = _at_bin(found[name], k, bins[k], found[name].tally.axes[k] in left_open)
    return found


def _bin_named(
    term: Term, key: str, tally: Tally, experiment: Experiment
) -> tuple[int, int | None]:
    """Return the indices of the selected axis and bin. The bin is None for a label never seen."""
    names = [fold(symbol(axis.name)) for axis in tally.axes]
    if fold(symbol(key)) not in names:
        known = [*experiment.dimensions, *experiment.columns, *(axis.name for axis in tally.axes)]
        raise StudyError(
            f"{shown(key)} is not swept, and is no axis of '{term.tally}'; {suggest(key, known)}"
        )
    k = names.index(fold(symbol(key)))
    axis, text = tally.axes[k], term.on_axes[key]
    if axis.open:
        return k, _label_at(axis, text)
    return k, indices_of(text, axis.name, axis.coordinates.tolist())[0]


def _label_at(axis: Axis, text: str) -> int | None:
    """Return a label's index, or None. Letter case counts only if it tells two labels apart."""
    labels = list(axis.values or ())
    alike = (i for i, label in enumerate(labels) if fold(label) == fold(text))
    return labels.index(text) if text in labels else next(alike, None)


def _at_bin(part: _Part, k: int, index: int | None, keep_axis: bool) -> _Part:
    axes = part.tally.axes
    indices = [index or 0] * axes[k].size if keep_axis else index or 0

    def function(values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.take(part.function(values), indices, axis=k) * (index is not None)

    tally = part.tally if keep_axis else replace(part.tally, axes=axes[:k] + axes[k + 1 :])
    return _Part(tally, function, part.kinked)


def _refuse_other_bins(terms: Mapping[str, Quantity]) -> None:
    first: dict[str, Tally] = {}
    for term in terms.values():
        tally = term.estimate.tally
        if not first.setdefault(term.name, tally).measures_like(tally):
            raise StudyError(
                f"'{term.name}' has different bins in different cases; give them all the same edges"
            )

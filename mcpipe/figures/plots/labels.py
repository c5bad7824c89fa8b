"""The text of a panel's axis labels, legend entries and facet titles."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mcpipe.analysis.catalogue import EXPERIMENT, TALLY, level_text
from mcpipe.analysis.query import Query
from mcpipe.analysis.rounding import readable_units
from mcpipe.figures.style import literal


class PanelLabels:
    """Turns the names of tallies, dimensions and levels into the text that a panel shows.

    `plain` holds the labels under the study's `figures`, in which $ is a dollar sign.
    `mathematical` holds the panel's own labels, which take precedence and may contain TeX.
    """

    def __init__(
        self, query: Query, plain: Mapping[str, str], mathematical: Mapping[str, str]
    ) -> None:
        self._dimensions = query.dimensions
        self._tallies = {tally: entry for (_, tally), entry in query.entries.items()}
        self._given = {name: literal(text) for name, text in plain.items()} | dict(mathematical)

    def axis(self, name: str) -> str:
        """The label of an axis that shows this dimension."""
        if name in (TALLY, EXPERIMENT):
            return self._given.get(name, "")
        return _with_units(self._name(name), self._dimensions[name].units)

    def values(self, tallies: Iterable[str], per: str = "", lethargy: bool = False) -> str:
        """The label of an axis that shows these tallies, perhaps per unit of a dimension."""
        first, *others = tallies = list(tallies)
        entry = self._tallies[first]
        text = self._given.get(first, literal(entry.long_name or first))
        if others:
            text = ", ".join(self.level(TALLY, name) for name in tallies)
        units = entry.units if len({self._tallies[name].units for name in tallies}) == 1 else "1"
        if not per:
            return _with_units(text, units)
        if lethargy:
            return f"{_with_units(text, units)} per unit lethargy"
        divisor = self._dimensions[per].units
        if first in self._given or divisor == "1":
            return f"{_with_units(text, units)} per {_units(divisor) or self._name(per)}"
        return _with_units(text, f"{units}/{divisor}")

    def amount(self, tally: str, value: float) -> str:
        """A value of a tally with its units, such as `2 Gy`."""
        return f"{level_text(value)} {_units(self._tallies[tally].units)}".rstrip()

    def level(self, name: str, level: Any) -> str:
        text = level_text(level)
        return self._given.get(f"{name}={text}") or self._given.get(text) or literal(text)

    def place(self, names: Iterable[str], levels: Iterable[Any]) -> str:
        """Name a series or a facet, as in `ols, L = 16`. A level that is a word needs no key."""
        parts = []
        for name, level in zip(names, levels, strict=True):
            text, dimension = level_text(level), self._dimensions[name]
            if text in ("", "nan"):
                continue
            is_word = name in (TALLY, EXPERIMENT) or f"{name}={text}" in self._given
            if is_word or (text[0].isalpha() and text not in ("true", "false", "null")):
                parts.append(self.level(name, level))
            else:
                label = self._given.get(name) or self._given.get(dimension.stored) or literal(name)
                label, units = re.fullmatch(r"(.*?)(?: [(\[]([^()]*)[)\]])?", label, re.S).groups()  # type: ignore[union-attr]
                units = units or _units(dimension.units)
                parts.append(f"{label} = {self._extent(name, level)} {units}".rstrip())
        return ", ".join(parts)

    def _extent(self, name: str, level: Any) -> str:
        """Name a bin by its edges, or by its centre if it is a slice along x, y or z."""
        dimension, text = self._dimensions[name], level_text(level)
        if dimension.bounds is None or name in ("x", "y", "z") or text in self._given:
            return self.level(name, level)
        bins = np.unique(dimension.bounds[dimension.levels == level], axis=0)
        return " to ".join(map(level_text, bins[0])) if len(bins) == 1 else text

    def _name(self, name: str) -> str:
        dimension = self._dimensions[name]
        default = literal(dimension.long_name or name)
        return self._given.get(name) or self._given.get(dimension.stored) or default


def _units(units: str) -> str:
    return "" if units == "1" else literal(readable_units(units))


def _with_units(text: str, units: str) -> str:
    """A label that ends in a bracket is taken to state its units itself."""
    return text if units == "1" or text.endswith((")", "]")) else f"{text} ({_units(units)})"

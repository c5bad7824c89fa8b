"""The names of the files in `paper/`. The rules need them before any study is loaded."""

from collections.abc import Sequence
from typing import NamedTuple

_SUFFIXES = {
    "plots": [".csv", ".caption.tex"],
    "tables": [".tex", ".md", ".csv"],
    "numbers": [".tex"],
    "methods": [".md"],
}


class Item(NamedTuple):
    """One plot, table, file of numbers or methods text in `paper/`, which a single job makes."""

    kind: str  # "plots", "tables", "numbers" or "methods"
    name: str

    def suffixes(self, formats: Sequence[str]) -> list[str]:
        """Return the suffixes of the item's files, given the image formats of plots."""
        return [f".{each}" for each in formats if self.kind == "plots"] + _SUFFIXES[self.kind]

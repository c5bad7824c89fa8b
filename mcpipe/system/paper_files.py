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
    """What one job makes there."""

    kind: str  # "plots", "tables", "numbers" or "methods"
    name: str

    def suffixes(self, formats: Sequence[str]) -> list[str]:
        """`formats` are those of the plots."""
        return [f".{each}" for each in formats if self.kind == "plots"] + _SUFFIXES[self.kind]

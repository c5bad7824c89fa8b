"""The common form in which every reader returns the content of one file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import shown
from mcpipe.models.return_values import declare
from mcpipe.statistics.tally import Axis, Tally

PYMCHELPER = "this format needs pymchelper; install it with `pip install pymchelper`"


@dataclass(frozen=True)
class OutputQuantity:
    """One named entry of a file, as means per history.

    Its `refusal` and `note` are reported only if the study reads it as a tally.
    """

    name: str
    values: np.ndarray
    tally: Tally
    qualifier: str = ""  # a suffix that distinguishes it from others of the same name
    refusal: str = ""  # why it cannot be a tally, as a clause that follows its name
    may_hold_error: bool = False  # whether its second number could be the first one's error
    note: str = ""
    setup: Mapping[str, str] = field(default_factory=dict)  # the recorded settings of its scorer
    labels: Sequence[str] = ()  # the cells of a column of text
    namesake: str = ""  # if set, this replaces `name` in the search for clashing names

    @classmethod
    def refused(cls, name: str, refusal: str, qualifier: str = "") -> "OutputQuantity":
        return cls(name, np.zeros(()), Tally(name), qualifier, refusal)

    @classmethod
    def plain(cls, name: str, value: Any) -> "OutputQuantity":
        """Create a quantity from a number, nested lists, an array or a DataArray."""
        try:
            array = np.asarray(value)
        except ValueError:
            return cls.refused(name, "has rows of unequal length")
        if array.dtype.kind not in "iuf" or not array.size:
            return cls.refused(name, f"is {shown(value)}, not a number or an array of numbers")
        if np.ma.is_masked(value):
            return cls.refused(name, "has masked values")
        row = value.expand_dims("history") if hasattr(value, "dims") else array[None]
        return cls(name, array.astype(float), declare(name, row, independent=False))

    @classmethod
    def on_axes(
        cls, name: str, values: np.ndarray, axes: Sequence[Axis], units: str, qualifier: str = ""
    ) -> "OutputQuantity":
        """Create a quantity from values on these axes.

        An axis with a single bin is dropped, and that bin is described in a note.
        """
        kept = tuple(axis for axis in axes if axis.size > 1)
        places = [_place(axis) for axis in axes if axis.size == 1 and (axis.edges or axis.values)]
        tally = Tally(name, units, kept, independent=False)
        found = cls(name, np.asarray(values, float).reshape(tally.shape), tally, qualifier)
        place = ", ".join(places)
        return (
            replace(found, note=f"is scored in {place}", setup={"place": place}) if place else found
        )

    def recorded(self, setup: Mapping[str, Any]) -> "OutputQuantity":
        """Return a copy with further settings that must be the same in every run."""
        return replace(self, setup={**{k: str(v) for k, v in setup.items()}, **self.setup})

    def qualified(self) -> "OutputQuantity":
        name = f"{self.name}_{self.qualifier}"
        return replace(self, name=name, tally=replace(self.tally, long_name=name))


def _place(axis: Axis) -> str:
    if axis.values:
        return f"{axis.name} = {axis.values[0]}"
    units = "" if axis.units == "1" else f" {axis.units}"
    return f"{axis.name} = {axis.bounds[0, 0]:.6g} to {axis.bounds[0, 1]:.6g}{units}"


def lower_name(text: str) -> str:
    return re.sub(r"[\s/\\]+", "_", text.strip().lower())


def even_bins(
    name: str, low: float, high: float, count: int, units: str, log: bool = False
) -> Axis:
    spaced = np.geomspace if log else np.linspace
    return Axis.bins(name, spaced(low, high, count + 1), units)


@dataclass
class Content:
    """The quantities in one file, and what it records about its run."""

    quantities: list[OutputQuantity]
    histories: int | None = None  # where the format records them
    seconds: float = 0.0
    run: str = ""  # identifies the run; two files with the same value share histories
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    words: list[str] = field(default_factory=list)  # the names of entries skipped as text
    index: np.ndarray | None = None  # a first column without a heading
    # The first cell of each row that was skipped as a title or a heading.
    titles: list[str] = field(default_factory=list)
    setup: Mapping[str, str] = field(default_factory=dict)  # the recorded settings of the run
    streams: tuple[int, ...] = ()  # the seeds of its random streams, where those are known
    attributes: Mapping[Any, Any] = field(default_factory=dict)  # metadata, which are not tallies


def from_mapping(found: Any) -> Content:
    """Return the content of a mapping or a Dataset. Text, such as a title or a date, is skipped."""
    if not isinstance(found, Mapping) or not found:
        raise ValueError("it holds no tallies; expected names, each with a number or a list")
    quantities = [OutputQuantity.plain(str(k), v) for k, v in found.items() if not _is_a_word(v)]
    words = [str(name) for name, value in found.items() if _is_a_word(value)]
    return Content(quantities, words=words, attributes=getattr(found, "attrs", {}))


def _is_a_word(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False

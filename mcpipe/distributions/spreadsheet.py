"""Settings that take their numbers either from lists in the study or from a CSV file."""

from collections.abc import Sequence
from enum import Enum, auto
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from mcpipe import tables
from mcpipe.errors import StudyError, within
from mcpipe.fields import Context, DataFile, Spec, Text
from mcpipe.tables import headings, units
from mcpipe.tables.curves import Curve, read_curve


class Weights(Enum):
    """What the heading of a file's last column says that it holds."""

    PROBABILITY = auto()  # also when the heading does not say
    DENSITY = auto()
    PER_LETHARGY = auto()  # a density in the logarithm


class FromFile(Spec):
    most_columns: ClassVar[int] = 2

    file: DataFile | None = Field(None, description="a CSV file, in place of the lists")
    columns: list[Text] | None = Field(
        None,
        description="the columns of the file to read, by heading or by number from 1, as in "
        "`[energy, flux]`",
    )
    decimal: Literal[".", ","] | None = Field(
        None,
        description="the file's decimal mark, needed only if a number such as 1,234 is ambiguous",
    )

    _curve: Curve | None = PrivateAttr(None)

    def needed_units(self, context: Context) -> tuple[str, list[str]]:
        """The unit of the coordinates, and the units that the values may have. Empty means any."""
        return context.unit, []

    def read_file(self, context: Context | None) -> None:
        """Read and convert the file, if there is one. Subclasses call this during validation."""
        if not self.file or self._curve:
            return
        context = context or Context(Path.cwd())
        unit, value_units = self.needed_units(context)
        with within("file"):
            sheet = tables.read_sheet(self.file.path, self.file.name, self.decimal)
            curve = read_curve(tables.read_table(sheet), self.most_columns, self.columns, unit)
            if unit:
                curve.convert_coordinates(unit)
            if value_units:
                curve.convert_values(value_units)
        self._curve = curve
        context.notes += sheet.notes

    @property
    def curve(self) -> Curve | None:
        """What was read from the file."""
        return self._curve

    @property
    def meaning(self) -> Weights:
        if not self._curve:
            return Weights.PROBABILITY
        heading = self._curve.values_heading
        if "letharg" in heading.lower():
            return Weights.PER_LETHARGY
        unit = self._curve.unit or units.unit_in(self._curve.columns[0].label, "MeV") or "MeV"
        is_density = headings.names_a_density(heading) or units.is_per(heading, unit)
        return Weights.DENSITY if is_density else Weights.PROBABILITY

    def read_columns(self, **inline: Sequence[float] | None) -> list[np.ndarray]:
        """The file's columns, or else the lists given in the study."""
        for name, values in inline.items():
            if self.file and values is not None:
                raise StudyError("give either a file or lists, not both", name)
            if not self.file and values is None:
                raise StudyError("is missing; add it, or give a `file`", name)
        if self._curve:
            return list(self._curve.numbers)
        return [np.array(values, float) for values in inline.values()]


def check_weights(weights: np.ndarray, count: int, name: str) -> None:
    if len(weights) != count:
        raise StudyError(f"expected {count} values, got {len(weights)}", name)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise StudyError(f"cannot be negative, but entry {row + 1} is {weights[row]:g}", name)
    if not weights.any():
        raise StudyError("are all zero", name)

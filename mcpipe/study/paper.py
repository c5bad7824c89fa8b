"""The keys `plots`, `tables` and `numbers`, which define the files in a study's `paper/` folder."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mcpipe.errors import StudyError, within
from mcpipe.fields import (
    Folded,
    Name,
    Spec,
    Text,
    Whole,
)
from mcpipe.study.plots import (
    Plot,
)
from mcpipe.study.selection import FromResults, Names
from mcpipe.system.paper_files import Item

RESERVED_NAMES = ("numbers", "methods")  # files that mcpipe always writes to paper/


def _check_file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .+-]*", name):
        raise StudyError("names a file, so it may hold only letters, digits, spaces and _ . + -")
    if name.casefold() in RESERVED_NAMES:
        raise StudyError(f"mcpipe writes a file named '{name.casefold()}' itself; rename this")
    return name


def _check_macro_name(name: str) -> str:
    if not re.fullmatch("[A-Za-z]+", name):
        raise StudyError("becomes a LaTeX command, so it may hold only letters, as in powerAtForty")
    return name


FileName = Annotated[Name, AfterValidator(_check_file_name)]
MacroName = Annotated[Text, AfterValidator(_check_macro_name)]


class Table(FromResults):
    """A table of your own, which is written to `paper/`. Each cell has a value and its error."""

    values: Names = Field(min_length=1, description="the tallies to show in the cells")
    rows: Names = Field(
        [],
        description="the dimensions that run down the table; any dimension that is not in "
        "`columns` is added to these",
    )
    columns: Names = Field([], description="the dimensions that run across the table")
    labels: dict[Text, Text] = Field(
        {},
        description="plain text to show in place of the names of tallies, dimensions and their "
        "values",
    )
    mathematics: bool = Field(
        False, description="whether text between dollar signs in `labels` is LaTeX, as in `$p_0$`"
    )
    decimals: Annotated[Whole, Field(le=15)] | None = Field(
        None,
        description="the number of decimal places in every cell; by default each value is rounded "
        "to the second digit of its error",
    )
    errors: Annotated[Literal["plus_minus", "parentheses", "none"], Folded] = Field(
        "plus_minus",
        description="how a cell shows its standard error: as in 0.825 ± 0.003, as in "
        "0.825 (0.003), or not at all",
    )


class NamedNumber(FromResults):
    """One value for a manuscript, which becomes a LaTeX command in `paper/numbers.tex`."""

    tally: Text = Field(
        description="the tally to take the value from; `select` must fix each of its dimensions"
    )


class PaperSettings(Spec):
    plots: dict[FileName, Plot] = Field({}, description="figures of your own, by name")
    tables: dict[FileName, Table] = Field({}, description="tables of your own, by name")
    numbers: dict[MacroName, NamedNumber] = Field(
        {}, description="values for a manuscript, by the names of their LaTeX commands"
    )

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        taken: dict[str, Item] = {}
        for item in self.items():
            stems = [item.name, *[f"{item.name}.caption"] * (item.kind == "plots")]
            for stem in map(str.casefold, stems):
                if other := taken.get(stem):
                    message = f"would share a file with {other.kind}.{other.name}; rename one"
                    raise StudyError(message, *item)
                taken[stem] = item
        return self

    @property
    def is_empty(self) -> bool:
        return not (self.plots or self.tables or self.numbers)

    def items(self) -> list[Item]:
        named = [Item(kind, name) for kind in ("plots", "tables") for name in getattr(self, kind)]
        return [*named, *(Item(name, name) for name in RESERVED_NAMES)]

    def experiments_of(self, item: Item, known: Sequence[str]) -> list[str]:
        """Return the experiments from whose results a file is made. `known` are all the study's."""
        if item.kind == "methods":
            return list(known)
        names: list[str] = []
        for name, spec in self.specs_of(item).items():
            with within(item.kind, name):
                names += spec.experiments(known)
        return list(dict.fromkeys(names))

    def specs_of(self, item: Item) -> dict[str, Any]:
        """Return the study's entries that go into a file of `paper/`, by name."""
        if item.kind in RESERVED_NAMES:
            return dict(self.numbers) if item.kind == "numbers" else {}
        return {item.name: getattr(self, item.kind)[item.name]}

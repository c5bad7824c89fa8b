"""The keys `plots`, `tables` and `numbers`, which say what goes into `paper/`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from mcpipe.errors import KeyPath, StudyError, shown, suggest, within
from mcpipe.fields import (
    Count,
    FiniteInterval,
    Folded,
    Name,
    Number,
    OneOrMore,
    Positive,
    Spec,
    Text,
    fold,
    match_keys,
    to_number,
    validate,
)
from mcpipe.system.paper_files import Item

LEGEND_PLACES = (
    "upper right", "upper left", "lower left", "lower right", "center right", "center left",
    "upper center", "lower center", "center",
)  # fmt: skip
RESERVED_NAMES = ("numbers", "methods")  # of the files that every paper/ has
ROLES = ("color", "marker", "row", "column")
_OF_CURVES = ("color", "marker", "errors", "data", "ratio", "fit", "reference", "density")
_OF_MAPS = ("scale", "limits", "contours", "outlines", "colorlabel")
_ERRORS = {"95": "95%", "0.95": "95%", "1sd": "1 sd", "1sigma": "1 sd", "false": "none"}


def _to_errors(value: Any) -> str:
    word = re.sub(r"[\s%]", "", str(value).lower())
    return _ERRORS.get(word, word)


def _to_legend(value: Any) -> bool | str:
    if isinstance(value, bool):
        return value
    place = str(fold(value)).replace("_", " ").replace("centre", "center")
    if place not in (choices := ("best", "outside", *LEGEND_PLACES)):
        raise StudyError(f"expected true, false or a place; {suggest(place, choices)}")
    return place


def _to_range(value: Any) -> tuple[float | None, float | None]:
    """Either end may be left open, and the first may be the greater, as in matplotlib."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise StudyError(f"expected [low, high], got {shown(value)}")
    low, high = (None if end is None else to_number(end) for end in value)
    if low == high or float("inf") in (abs(low or 0), abs(high or 0)):
        raise StudyError("needs two different, finite ends; write null to leave one open")
    return low, high


def _to_place(value: Any) -> float | str:
    """A number, or else the name of a tally."""
    try:
        return to_number(value)
    except StudyError:
        if not isinstance(value, str):
            raise
        return value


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


Inches = Annotated[Positive, Field(ge=1, le=30)]
Names = Annotated[list[Text], OneOrMore]
Selection = dict[Text, Annotated[list[Any], Field(min_length=1), OneOrMore]]
Scale = Annotated[Literal["linear", "log", "symlog", "logit"], Folded]
Range = Annotated[Any, PlainValidator(_to_range, json_schema_input_type=list[float | str | None])]
Places = Annotated[
    list[Annotated[Any, PlainValidator(_to_place, json_schema_input_type=float | str)]], OneOrMore
]
FileName = Annotated[Name, AfterValidator(_check_file_name)]
MacroName = Annotated[Text, AfterValidator(_check_macro_name)]


class FromResults(Spec):
    """What panels, tables and numbers have in common."""

    experiment: Annotated[list[Name], OneOrMore] = Field(
        [], description="the experiment, or a list of them; needed if the study has several"
    )
    select: Selection = Field(
        {},
        description="fixes dimensions, as in `{L: 32}`, or keeps some of their values, as in "
        "`{L: [16, 32]}`; along an axis with bins, a value picks the bin that holds it",
    )

    def experiments(self, known: Sequence[str]) -> list[str]:
        """Those that it draws on, among the study's."""
        if not self.experiment and len(known) > 1:
            raise StudyError(f"is missing; choose from {', '.join(known)}", "experiment")
        for name in self.experiment:
            if name not in known:
                message = f"there is no experiment {shown(name)}; choose from {', '.join(known)}"
                raise StudyError(message, "experiment")
        return list(dict.fromkeys(self.experiment or known))


class Data(Spec):
    """Measured points: a table's file name, or a mapping that says more."""

    file: Text = Field(description="a table of x, y and perhaps the standard uncertainty of y")
    columns: Annotated[list[Text], Field(min_length=2, max_length=3)] | None = Field(
        None, description="the headings or numbers of those columns, if the table has others too"
    )
    label: Text = Field("measured", description="the name of the points in the legend")
    decimal: Literal[".", ","] | None = Field(
        None, description="the decimal mark, if it is unclear"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


class Lines(Spec):
    """Straight lines across a panel."""

    x: Places = Field([], description="upright lines, each at a number or at a scalar tally")
    y: Places = Field([], description="level lines, likewise")


class Panel(FromResults):
    """One chart of a plot. In its labels and its title, `$...$` is mathematics."""

    y: Names = Field([], description="a tally or a list of them; in a map, the upright dimension")
    x: Text | None = Field(None, description="a swept name, a column of `cases`, or a tally's axis")
    color: Names = Field([], description="a dimension to show by colour")
    marker: Names = Field([], description="a dimension to show by marker")
    row: Names = Field([], description="a dimension whose values get a row of facets each")
    column: Names = Field([], description="a dimension whose values get a column of facets each")
    xscale: Scale | None = Field(None, description="by default chosen from the values")
    yscale: Scale | None = Field(None, description="likewise")
    xlim: Range = Field(None, description="`[low, high]`; `null` leaves an end to the data")
    ylim: Range = Field(None, description="likewise")
    xlabel: Text | None = Field(None, description="by default the dimension's name and units")
    ylabel: Text | None = Field(None, description="by default the tally's name and units")
    title: Text | None = Field(None, description="above the panel")
    labels: dict[Text, Text] = Field(
        {}, description="words for tallies, dimensions and their values, as in `{L: $L$}`"
    )
    legend: Annotated[Any, PlainValidator(_to_legend, json_schema_input_type=bool | str)] = Field(
        True,
        description="`false`, `outside`, or a place such as `lower left`; by default wherever it "
        "hides nothing",
    )
    errors: Annotated[Literal["95%", "1 sd", "none"], BeforeValidator(_to_errors)] = Field(
        "95%", description="what the bars and bands show"
    )
    data: Data | None = Field(None, description="measured points to lay over the results")
    ratio: bool = Field(False, description="adds a strip with the results divided by the `data`")
    fit: Text | None = Field(None, description="one of the experiment's `fits`, to draw its curve")
    lines: Lines = Field(Lines(), description="straight lines, as in `{y: 0.8}`")
    reference: bool = Field(False, description="draws the tally's `reference` or nominal level")
    density: bool | Literal["lethargy"] | None = Field(
        None,
        description="divides each bin by its width, or by that in `lethargy`; by default done if "
        "uneven bins hold sums, and there is no `data`",
    )
    map: Text | None = Field(None, description="a tally to show as colour over two dimensions")
    scale: Annotated[Literal["linear", "log"], Folded] | None = Field(
        None, description="of a map's colours; by default chosen from the values"
    )
    limits: FiniteInterval | None = Field(None, description="`[low, high]` of a map's colours")
    contours: Annotated[list[Number], OneOrMore, Field(max_length=8)] = Field(
        [], description="values at which a map gets contour lines"
    )
    outlines: bool = Field(True, description="whether a map shows the outlines of the geometry")
    colorlabel: Text | None = Field(None, description="the label of a map's colour bar")

    @property
    def tallies(self) -> list[str]:
        return [self.map] if self.map else list(dict.fromkeys(self.y))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.y or self.map):
            raise StudyError("is missing; name a tally with `y`, or with `map`", "y")
        for key in _OF_CURVES if self.map else _OF_MAPS:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise StudyError("is not for a `map`" if self.map else "needs a `map`", key)
        if self.map and len(self.y) > 1:
            raise StudyError("beside `map`, names the one dimension that runs upwards", "y")
        if self.ratio and not self.data:
            raise StudyError("needs `data` to divide by", "ratio")
        for key, scale in (("xlim", self.xscale), ("ylim", self.yscale), ("limits", self.scale)):
            ends = [end for end in getattr(self, key) or () if end is not None]
            if scale == "log" and min(ends, default=1) <= 0:
                raise StudyError("must be above zero on a log scale", key)
        return self


class Plot(Spec):
    """A figure of your own. A plot of one panel may give that panel's keys directly."""

    takes_any_key: ClassVar[bool] = True

    size: tuple[Inches, Inches] | None = Field(
        None, description="width and height in inches; by default 3.4 by 2.6 for one panel"
    )
    panels: list[Panel] = Field([], max_length=26, description="the charts, in reading order")
    columns: Count | None = Field(
        None, description="how many panels stand side by side; by default what suits the size"
    )
    script: Text | None = Field(
        None,
        description="in place of panels: `file.py:function`, which gets the merged Datasets by "
        "name and returns a matplotlib Figure",
    )
    experiment: Annotated[list[Name], OneOrMore] = Field(
        [], description="for the panels that name none; or those that a script needs, if not all"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        given = match_keys(value, [*cls.model_fields, *Panel.model_fields])
        own = {key: item for key, item in given.items() if key in cls.model_fields}
        direct = {key: item for key, item in given.items() if key not in own}
        if direct and ("panels" in own or "script" in own):
            place = "has no effect on a script" if "script" in own else "belongs in a panel"
            raise StudyError(place, next(iter(direct)))
        return own | {"panels": [validate(Panel, direct)]} if direct else own

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.panels) == bool(self.script):
            raise StudyError("needs one of `y`, `map`, `panels` and `script`")
        return self

    def placed_panels(self) -> Iterator[tuple[KeyPath, Panel]]:
        """Each with the path to its keys, and with the plot's experiment if it names none."""
        for i, panel in enumerate(self.panels):
            path: KeyPath = ("panels", i) if len(self.panels) > 1 else ()
            yield path, panel.model_copy(update={"experiment": panel.experiment or self.experiment})

    def experiments(self, known: Sequence[str]) -> list[str]:
        if self.script:
            return FromResults(experiment=self.experiment or list(known)).experiments(known)
        names: list[str] = []
        for path, panel in self.placed_panels():
            with within(*path):
                names += panel.experiments(known)
        return list(dict.fromkeys(names))


class Table(FromResults):
    """A table of your own, with each value rounded to its error."""

    values: Names = Field(min_length=1, description="the tallies in its cells")
    rows: Names = Field(
        [], description="the dimensions that run down; any that is not placed is added to these"
    )
    columns: Names = Field([], description="the dimensions that run across")
    labels: dict[Text, Text] = Field(
        {}, description="words for tallies, dimensions and their values, as plain text"
    )


class NamedNumber(FromResults):
    """One value, which becomes a LaTeX command in numbers.tex."""

    tally: Text = Field(description="the tally; `select` must fix each of its dimensions")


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
        """Those whose results it is made from, among the study's."""
        if item.kind == "methods":
            return list(known)
        names: list[str] = []
        for name, spec in self.specs_of(item).items():
            with within(item.kind, name):
                names += spec.experiments(known)
        return list(dict.fromkeys(names))

    def specs_of(self, item: Item) -> dict[str, Any]:
        """The entries of the study that go into it, by name."""
        if item.kind in RESERVED_NAMES:
            return dict(self.numbers) if item.kind == "numbers" else {}
        return {item.name: getattr(self, item.kind)[item.name]}

"""The keys of one entry under a study's `plots`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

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
from mcpipe.study.selection import FromResults, Names

LEGEND_PLACES = (
    "upper right", "upper left", "lower left", "lower right", "center right", "center left",
    "upper center", "lower center", "center",
)  # fmt: skip
ROLES = ("color", "marker", "row", "column")
_OF_CURVES = ("color", "marker", "errors", "data", "ratio", "fit", "reference", "density")
_OF_MAPS = ("scale", "limits", "contours", "outlines", "colorlabel")
_NOT_OF_FANS = ("y", "map", "marker", "ratio", "fit", "reference")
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
    """Read an axis's limits. As in matplotlib, either may be null, and they may be reversed."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise StudyError(f"expected [low, high], got {shown(value)}")
    low, high = (None if end is None else to_number(end) for end in value)
    if low == high or float("inf") in (abs(low or 0), abs(high or 0)):
        raise StudyError("needs two different, finite ends; write null to leave one open")
    return low, high


def _to_place(value: Any) -> float | str:
    """Read the position of a line, which is a number or the name of a tally."""
    try:
        return to_number(value)
    except StudyError:
        if not isinstance(value, str):
            raise
        return value


def _to_places(value: Any) -> list[float | str] | dict[str, float | str]:
    """Read the positions of lines: one, a list, or a mapping from their labels."""
    if isinstance(value, Mapping):
        return {str(label): _to_place(place) for label, place in value.items()}
    return [_to_place(place) for place in (value if isinstance(value, list | tuple) else [value])]


Inches = Annotated[Positive, Field(ge=1, le=30)]
Scale = Annotated[Literal["linear", "log", "symlog", "logit"], Folded]
Range = Annotated[Any, PlainValidator(_to_range, json_schema_input_type=list[float | str | None])]
Places = Annotated[
    Any,
    PlainValidator(
        _to_places,
        json_schema_input_type=float | str | list[float | str] | dict[str, float | str],
    ),
]


class Data(Spec):
    """Measured points to compare with the results. A file name is short for `{file: NAME}`."""

    file: Text = Field(
        description="a table with columns for x, y and optionally the standard uncertainty of y"
    )
    columns: Annotated[list[Text], Field(min_length=2, max_length=3)] | None = Field(
        None,
        description="the headings or numbers of those two or three columns, if the table has "
        "others too",
    )
    label: Text = Field("measured", description="the name of the points in the legend")
    decimal: Literal[".", ","] | None = Field(
        None, description="the table's decimal mark, if mcpipe cannot tell it from the file"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


class Lines(Spec):
    """Straight lines across a panel. Each key takes a position, a list of them, or a mapping from
    labels for the legend to positions, as in `{estimate: Tc, exact: 2.269}`.
    """

    x: Places = Field(
        [], description="the positions of vertical lines; each is a number or a scalar tally"
    )
    y: Places = Field(
        [], description="the positions of horizontal lines; each is a number or a scalar tally"
    )

    def along(self, side: str) -> list[tuple[str, float | str]]:
        """Return the label and the position of each line under `x` or `y`. A label may be empty."""
        given = getattr(self, side)
        return list(given.items()) if isinstance(given, dict) else [("", each) for each in given]


class Panel(FromResults):
    """One chart of a plot. It shows curves (`y`), a fan chart (`fan`) or a colour map (`map`). In
    its labels and its title, text between dollar signs is set as mathematics.
    """

    y: Names = Field(
        [],
        description="the tally to plot, or a list of tallies; with `map`, the dimension on the "
        "vertical axis",
    )
    x: Text | None = Field(
        None,
        description="the dimension on the horizontal axis: a swept name, a column of `cases`, or "
        "an axis of the tally",
    )
    color: Names = Field([], description="a dimension whose values each get their own colour")
    marker: Names = Field([], description="a dimension whose values each get their own marker")
    row: Names = Field([], description="a dimension whose values each get a row of subplots")
    column: Names = Field([], description="a dimension whose values each get a column of subplots")
    xscale: Scale | None = Field(
        None, description="the scale of the horizontal axis; by default chosen from the values"
    )
    yscale: Scale | None = Field(
        None, description="the scale of the vertical axis; by default chosen from the values"
    )
    xlim: Range = Field(
        None,
        description="the limits of the horizontal axis, as `[low, high]`; an end that is `null` "
        "follows the data",
    )
    ylim: Range = Field(
        None, description="the limits of the vertical axis, in the same form as `xlim`"
    )
    xlabel: Text | None = Field(
        None,
        description="the label of the horizontal axis; by default the dimension's name and units",
    )
    ylabel: Text | None = Field(
        None, description="the label of the vertical axis; by default the tally's name and units"
    )
    title: Text | None = Field(None, description="a title above the panel")
    labels: dict[Text, Text] = Field(
        {},
        description="text to show in place of the names of tallies, dimensions and their values, "
        "as in `{L: $L$}`",
    )
    legend: Annotated[Any, PlainValidator(_to_legend, json_schema_input_type=bool | str)] = Field(
        True,
        description="where the legend goes: a place such as `lower left`, `outside`, or `false` "
        "for none; by default wherever it hides nothing",
    )
    errors: Annotated[Literal["95%", "1 sd", "none"], BeforeValidator(_to_errors)] = Field(
        "95%", description="what the error bars and bands show"
    )
    data: Data | None = Field(None, description="measured points to draw over the results")
    ratio: bool = Field(False, description="adds a strip with the results divided by the `data`")
    fit: Text | None = Field(
        None, description="the name of one of the experiment's `fits`, whose curve is then drawn"
    )
    lines: Lines = Field(Lines(), description="straight lines across the panel, as in `{y: 0.8}`")
    reference: bool = Field(
        False,
        description="also draws the tally's `reference` value, or the nominal level of a "
        "coverage or power",
    )
    density: bool | Literal["lethargy"] | None = Field(
        None,
        description="`true` divides each bin by its width, and `lethargy` by the logarithm of "
        "the ratio of its edges. By default, sums in bins of unequal width are divided, unless "
        "there is `data`",
    )
    fan: Text | None = Field(
        None,
        description="in place of `y`, a tally whose `quantiles` under `summaries` are drawn as a "
        "fan chart",
    )
    map: Text | None = Field(None, description="a tally to show as colour over two dimensions")
    scale: Annotated[Literal["linear", "log"], Folded] | None = Field(
        None, description="the scale of a map's colours; by default chosen from the values"
    )
    limits: FiniteInterval | None = Field(
        None, description="the range of a map's colours, as `[low, high]`"
    )
    contours: Annotated[list[Number], OneOrMore, Field(max_length=8)] = Field(
        [], description="values at which a map gets contour lines"
    )
    outlines: bool = Field(True, description="whether a map shows the outlines of the geometry")
    colorlabel: Text | None = Field(None, description="the label of a map's colour bar")

    @property
    def tallies(self) -> list[str]:
        if self.fan:
            return [f"{self.fan.removesuffix('_quantile')}_quantile"]
        return [self.map] if self.map else list(dict.fromkeys(self.y))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.y or self.map or self.fan):
            raise StudyError("is missing; name a tally with `y`, or with `map` or `fan`", "y")
        for key in _NOT_OF_FANS if self.fan else ():
            if getattr(self, key):
                raise StudyError("cannot be used with `fan`; remove it", key)
        for key in _OF_CURVES if self.map else _OF_MAPS:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise StudyError(
                    "applies only to curves, not to a `map`; remove it"
                    if self.map
                    else "applies only to a `map`; remove it",
                    key,
                )
        if self.map and len(self.y) > 1:
            raise StudyError(
                "must be one name in a `map`, where it is the dimension on the vertical axis", "y"
            )
        if self.ratio and not self.data:
            raise StudyError("needs `data` to divide by", "ratio")
        for key, scale in (("xlim", self.xscale), ("ylim", self.yscale), ("limits", self.scale)):
            ends = [end for end in getattr(self, key) or () if end is not None]
            if scale == "log" and min(ends, default=1) <= 0:
                raise StudyError("must be above zero on a log scale", key)
        return self


class Plot(Spec):
    """A figure of your own, which is written to `paper/`. If it has only one panel, you may leave
    out `panels` and give that panel's keys directly.
    """

    takes_any_key: ClassVar[bool] = True

    size: tuple[Inches, Inches] | None = Field(
        None, description="`[width, height]` in inches; by default `[3.4, 2.6]` for one panel"
    )
    panels: list[Panel] = Field([], max_length=26, description="the charts, in reading order")
    columns: Count | None = Field(
        None, description="how many panels stand side by side; by default what suits the size"
    )
    script: Text | None = Field(
        None,
        description="draws the figure with your own code, in place of `panels`. It is a "
        "`file.py:function` that takes the merged Datasets by name, and returns a matplotlib "
        "Figure",
    )
    experiment: Annotated[list[Name], OneOrMore] = Field(
        [],
        description="the experiment for the panels that name none; for a `script`, the "
        "experiments that it needs, which by default are all",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        given = match_keys(value, [*cls.model_fields, *Panel.model_fields])
        own = {key: item for key, item in given.items() if key in cls.model_fields}
        direct = {key: item for key, item in given.items() if key not in own}
        if direct and ("panels" in own or "script" in own):
            place = (
                "has no effect on a script"
                if "script" in own
                else "belongs in a panel; move it into an entry of `panels`"
            )
            raise StudyError(place, next(iter(direct)))
        return own | {"panels": [validate(Panel, direct)]} if direct else own

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.panels) == bool(self.script):
            raise StudyError("needs one of `y`, `fan`, `map`, `panels` and `script`")
        return self

    def placed_panels(self) -> Iterator[tuple[KeyPath, Panel]]:
        """Yield each panel with the path to its keys. It inherits the plot's `experiment`."""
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

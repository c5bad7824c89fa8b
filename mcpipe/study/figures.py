"""The study's key `figures`, which sets the look and the words of the standard charts."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mcpipe.fields import (
    Count,
    Folded,
    Name,
    OneOrMore,
    Positive,
    Spec,
    Text,
)


class Captions(Spec):
    """The titles and labels of the figures that mcpipe draws for one experiment."""

    title: Text | None = Field(
        None, description="the title to show in place of the experiment's name"
    )
    labels: dict[str, Text] = Field(
        {},
        description="text to show in place of the name of a tally, an axis, a swept key or a case",
    )
    tallies: Annotated[list[Text], OneOrMore] | None = Field(
        None, description="the tallies that get the full set of charts, with the main one first"
    )
    normal_curve: Annotated[list[Text], OneOrMore] = Field(
        [],
        description="the outputs of `propagate` whose histograms are drawn with a normal curve "
        "over them",
    )


def _to_format(value: Any) -> Any:
    return value.strip().lower().removeprefix(".") if isinstance(value, str) else value


class FigureSettings(Spec):
    """The appearance of the figures. Changing it does not invalidate stored batches."""

    formats: Annotated[
        list[Annotated[Literal["png", "pdf", "svg"], BeforeValidator(_to_format)]], OneOrMore
    ] = Field(["png"], description="the file formats to write, or `[]` for no figures")
    style: Annotated[Literal["default", "paper", "talk"], Folded] = Field(
        "default",
        description="the overall look; `paper` has serif type and no grid, and `talk` has large "
        "type",
    )
    size: tuple[
        Annotated[Positive, Field(ge=2, le=30)], Annotated[Positive, Field(ge=2, le=30)]
    ] = Field((6.4, 4.2), description="`[width, height]` of a figure with one panel, in inches")
    dpi: Count = Field(
        150, ge=30, le=1200, description="the resolution of PNG files, in dots per inch"
    )
    experiments: dict[Name, Captions] = Field({}, description="titles and labels, by experiment")

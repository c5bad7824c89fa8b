"""Distributions from the user's table or histogram."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from mcpipe.distributions.piecewise import Piecewise, Tabulated
from mcpipe.distributions.spreadsheet import FromFile, Weights, check_weights
from mcpipe.errors import StudyError
from mcpipe.fields import Number
from mcpipe.tables.curves import evenly_spaced


class _FromTable(FromFile, Tabulated):
    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self.read_file(info.context)
        self.table  # noqa: B018
        return self


class Table(_FromTable):
    """A density that is given at points, and is linear between them. A file has two columns, x and
    the density.
    """

    kind: str = "table"
    x: list[Number] | None = Field(
        None, description="the points, in rising or falling order; repeat a point to make a step"
    )
    density: list[Number] | None = Field(
        None, alias="pdf", description="the density at each point, which need not be normalised"
    )

    @cached_property
    def table(self) -> Piecewise:
        x, y = self.read_columns(x=self.x, pdf=self.density)
        check_weights(y, len(x), "pdf")
        if self.meaning is Weights.PER_LETHARGY:
            _check_positive(x, "x")
            y = y / x
        if x[0] > x[-1]:
            x, y = x[::-1], y[::-1]
        _check_rising(x, "x", strictly=False)
        wide = np.diff(x) > 0
        left, right = y[:-1][wide], y[1:][wide]
        masses = (left + right) / 2 * np.diff(x)[wide]
        if not masses.any():
            raise StudyError("the table has no area under it", "x")
        tilts = (right - left) / np.where(masses > 0, left + right, 1)
        return Piecewise(np.unique(x), masses, tilts)


class Histogram(_FromTable):
    """A histogram, whose density is constant within each bin.

    A file has the columns low, high and weight. It may instead have the columns edge and weight,
    with no weight in the last row. If the heading of the weights says that they are a density, they
    are multiplied by the bins' widths.
    """

    most_columns: ClassVar[int] = 3

    kind: str = "histogram"
    edges: list[Number] | None = Field(
        None, description="the bins' edges, of which there is one more than there are weights"
    )
    weights: list[Number] | None = Field(
        None, description="each bin's probability; they need not sum to 1"
    )
    centres: bool = Field(
        False,
        description="whether `edges`, or the file's first column, holds the centres of bins of "
        "equal width",
    )

    @cached_property
    def table(self) -> Piecewise:
        edges, *highs, weights = self.read_columns(edges=self.edges, weights=self.weights)
        if highs:
            check_weights(weights, len(edges), "weights")
            _check_rising(np.stack([edges, highs[0]], axis=1).ravel(), "edges", strictly=False)
            if (edges == highs[0]).any():
                raise StudyError("a bin has no width", "edges")
            lows, edges, given = edges, np.union1d(edges, highs[0]), weights
            weights = np.zeros(len(edges) - 1)  # gaps between bins stay empty
            weights[np.searchsorted(edges, lows)] = given
        elif self.centres:
            step = (edges[-1] - edges[0]) / max(len(edges) - 1, 1)
            if not step or not np.allclose(np.diff(edges), step, rtol=0.01, atol=0):
                raise StudyError("needs evenly spaced centres; give the bins' edges", "centres")
            edges = np.linspace(edges[0] - step / 2, edges[-1] + step / 2, len(edges) + 1)
        elif len(edges) == len(weights):
            raise StudyError(
                "has as many edges as weights; add the last bin's upper edge, "
                "or `centres: true` if these are centres",
                "file" if self.file else "edges",
            )
        _check_rising(edges, "edges", strictly=True)
        check_weights(weights, len(edges) - 1, "weights")
        if self.meaning is Weights.PER_LETHARGY:
            _check_positive(edges, "edges")
            weights = weights * np.diff(np.log(edges))
        elif self.meaning is Weights.DENSITY and not evenly_spaced(edges):
            weights = weights * np.diff(edges)
        return Piecewise(edges, weights, np.zeros(len(weights)))


def _check_positive(x: np.ndarray, name: str) -> None:
    if x.min() <= 0:
        raise StudyError(f"must be above 0 for a density per lethargy, but has {x.min():g}", name)


def _check_rising(x: np.ndarray, name: str, strictly: bool) -> None:
    wrong = np.diff(x) <= 0 if strictly else np.diff(x) < 0
    if wrong.any():
        i = np.argmax(wrong)
        raise StudyError(f"must be in rising order, but {x[i + 1]:g} follows {x[i]:g}", name)

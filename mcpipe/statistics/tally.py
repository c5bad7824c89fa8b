"""What a model declares about its tallies, and the forms in which it hands over scores."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcpipe.errors import TooManyTallies, limits
from mcpipe.statistics.edges import as_decimals

SMALL = 12  # the most bins that an array may have for each to get its own row in tables
_LATER_FIELDS = ("of_successes", "chain", "conditional", "defines", "halved", "clustered")
_LATER_AXIS_FIELDS = ("open", "of_index")


@dataclass(frozen=True)
class Axis:
    """One axis of an array tally.

    Make one with `Axis.bins` or `Axis.points`, or as `Axis(name, size)` for a plain index.

    Parameters
    ----------
    name
        The name of the dimension in the merged Dataset.
    size
        The number of bins or points.
    edges
        The edges of the bins, if the axis has bins.
    values
        The number or label of each point, if the axis has points.
    units
        The unit of the edges or values. `"1"` means that they have none.
    long_name
        The axis's label in figures.

    Examples
    --------
    >>> mcpipe.Axis.bins("energy", [0, 1, 3], "MeV").size
    2
    >>> mcpipe.Axis.points("day", [1, 2, 7]).values
    (1, 2, 7)
    """

    name: str
    size: int
    edges: tuple[float, ...] | None = None
    values: tuple[float | str, ...] | None = None
    units: str = "1"
    long_name: str = ""
    open: bool = False  # whether its values are the labels seen so far, to which more may be added
    of_index: bool = False  # whether it comes from a pandas index, which may differ between rows

    @classmethod
    def bins(cls, name: str, edges: Any, units: str = "1", long_name: str = "") -> "Axis":
        """Return an axis with a bin between each two consecutive `edges`, as for a histogram."""
        edges = tuple(as_decimals(edges).tolist())
        return cls(name, len(edges) - 1, edges, None, units, long_name)

    @classmethod
    def points(cls, name: str, values: Any, units: str = "1", long_name: str = "") -> "Axis":
        """Return an axis with a point at each of the `values`, which are numbers or labels."""
        values = tuple(np.asarray(values).tolist())
        return cls(name, len(values), None, values, units, long_name)

    @property
    def varies(self) -> bool:
        """Whether this was a pandas index that varied, so that only positions are left."""
        return self.of_index and self.values is None

    def joined(self, other: "Axis") -> "Axis":
        """Return the axis common to two histories or batches: positions, if indexes differ."""
        if not (self.of_index and other.of_index and self.size == other.size) or self == other:
            return self
        if self.varies or other.varies:
            return self if self.varies else other
        return Axis(f"{self.name}_position", self.size, of_index=True)

    @property
    def bounds(self) -> np.ndarray:
        """The two edges of each bin."""
        edges = np.array(self.edges)
        return np.stack([edges[:-1], edges[1:]], axis=1)

    @property
    def coordinates(self) -> np.ndarray:
        if self.edges is not None:
            return self.bounds.mean(axis=1)
        return np.arange(self.size) if self.values is None else np.array(self.values)


@dataclass(frozen=True)
class Tally:
    """The declaration of a quantity whose mean over the histories is estimated.

    Parameters
    ----------
    long_name
        What the quantity is, in words. Figures use it as a label.
    units
        Its unit. `"1"` means that it has none.
    axes
        A `mcpipe.Axis` for each dimension, if the quantity is an array.
    independent
        Whether the histories of a batch are independent of each other. If they are, the checks
        also use the spread of single scores.
    reliable_below
        The relative error under which the tally's quality is `reliable`.
    internal
        Whether the tally only serves derived tallies, and is left out of the merged results.

    Examples
    --------
    >>> energy = mcpipe.Axis.bins("energy", [0, 1, 2, 3], "MeV")
    >>> mcpipe.Tally("fluence", "1/cm2", (energy,)).shape
    (3,)
    """

    long_name: str
    units: str = "1"
    axes: tuple[Axis, ...] = ()
    independent: bool = True  # whether the spread of single scores gives a valid error
    reliable_below: float = 0.10  # the relative error under which it counts as reliable
    internal: bool = False  # only an ingredient of derived tallies: not in the merged file
    of_successes: bool = False  # whether it leaves out the histories that `failed` counts
    chain: bool = False  # whether a batch's scores are the steps of a Markov chain
    conditional: bool = False  # whether it leaves out the histories in which it has no value
    defines: str = ""  # if set, this tally is the share of histories in which that one has a value
    halved: bool = False  # whether a batch is two runs at one draw of the uncertain inputs
    clustered: bool = False  # whether a halved tally also keeps the moments of its scores
    # The axes along which a bin holds a sum, which grows with its width. Batches do not store this.
    sums: tuple[str, ...] = field(default=(), compare=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_small(self) -> bool:
        """Whether each bin is a result of its own, as a quantile is and a histogram's is not."""
        return self.size <= SMALL and not any(axis.edges for axis in self.axes)

    @property
    def labels(self) -> Axis | None:
        """The last axis if the tally holds the shares of text labels, and otherwise None."""
        return self.axes[-1] if self.axes and self.axes[-1].open else None

    def measures_like(self, other: "Tally") -> bool:
        """Return whether the two have the same units and bins, whatever their long names.

        Releases before 0.9 matched a DataFrame's rows by position, so a pandas index matches any
        axis of the same size.
        """
        return (self.units, self.shape) == (other.units, other.shape) and all(
            (a.edges, a.values, a.units) == (b.edges, b.values, b.units) or a.of_index or b.of_index
            for a, b in zip(self.axes, other.axes, strict=True)
        )

    def to_json(self) -> dict[str, Any]:
        """Return the fields to store.

        Those that the first release lacked are omitted unless set.
        """
        fields = {k: v for k, v in vars(self).items() if v or k not in _LATER_FIELDS}
        del fields["sums"]
        axes = [
            {k: v for k, v in vars(axis).items() if v or k not in _LATER_AXIS_FIELDS}
            for axis in self.axes
        ]
        return fields | {"axes": axes}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Tally":
        def frozen(value: Any) -> Any:
            return tuple(value) if isinstance(value, list) else value

        axes = [Axis(**{k: frozen(v) for k, v in axis.items()}) for axis in data["axes"]]
        # Releases before 0.7 stored an edge of 0.3 as 0.30000000000000004.
        axes = [Axis.bins(a.name, a.edges, a.units, a.long_name) if a.edges else a for a in axes]
        return cls(**{**data, "axes": tuple(axes)})


def check_tally_count(count: int) -> None:
    if count > limits.TALLIES:
        raise TooManyTallies(
            f"the model gives {count:,} tallies, over the limit of {limits.TALLIES:,}; return "
            "those of one kind together, as an array with a column for each"
        )


def has_nan(rows: np.ndarray) -> np.ndarray:
    """Return, for each history, whether its row contains a NaN."""
    if rows.dtype.kind != "f":
        return np.zeros(len(rows), bool)
    return np.asarray(np.isnan(rows).any(axis=tuple(range(1, rows.ndim))))


def per(units: str) -> str:
    """Return the reciprocal of a unit, as for a density."""
    return "1" if units == "1" else f"1/({units})"


FAILED = "failed"
FAILED_TALLY = Tally("share of histories that failed")


DRAWN = "uncertain_inputs"  # an internal tally, with the values that each batch drew


def only_failures(tallies: Mapping[str, Tally]) -> bool:
    """Return whether `failed` is the only tally, as it is when every history has failed."""
    return tallies.keys() - {DRAWN} == {FAILED} and counts_failures(tallies[FAILED])


def counts_failures(tally: Tally) -> bool:
    """Return whether this is mcpipe's tally `failed`, and not a model's tally of that name."""
    return tally.long_name == FAILED_TALLY.long_name


def defined_tally(name: str) -> str:
    """Return the name of the tally for the share of histories in which `name` has a value."""
    return f"{name}_defined"


def undeclared(tallies: Mapping[str, Tally]) -> list[str]:
    """Return the conditional tallies that have had no value yet, and so have no known shape."""
    return [t.defines for t in tallies.values() if t.defines and t.defines not in tallies]


@dataclass(frozen=True)
class Derived:
    """A tally that is a function of the means of other tallies. Its error comes from a jackknife.

    A model's method `derived` returns a mapping from names to these.

    Parameters
    ----------
    tally
        The `mcpipe.Tally` that describes the result.
    needs
        The names of the tallies that the function uses.
    function
        It takes a mapping from those names to their means. Each mean has an extra last axis for
        the replicates of the jackknife, and the result must keep that axis.

    Examples
    --------
    >>> class Spread(mcpipe.Model):
    ...     tallies = {"x": mcpipe.Tally("value"), "x2": mcpipe.Tally("square")}
    ...
    ...     def simulate(self, stream, n):
    ...         x = stream.uniforms(n)
    ...         return {"x": x, "x2": x**2}
    ...
    ...     def derived(self):
    ...         def variance(means):
    ...             return means["x2"] - means["x"] ** 2
    ...
    ...         return {"variance": mcpipe.Derived(mcpipe.Tally("variance"), ("x", "x2"), variance)}
    >>> print(f"{mcpipe.estimate({'model': Spread}, seed=1).variance.item():.2f}")
    0.08
    """

    tally: Tally
    needs: tuple[str, ...]
    function: Callable[[Mapping[str, np.ndarray]], np.ndarray]
    # Whether it is a study's formula, which gets a bias correction and more checks.
    formula: bool = False
    kinked: bool = False  # whether it may pick among values, as `max` does


@dataclass(frozen=True)
class AuxiliaryVariable:
    """Values stored beside the tallies that have no statistical error, such as an exact density."""

    values: np.ndarray | float | str
    long_name: str
    units: str = "1"
    axes: tuple[Axis, ...] = ()


Exhibit = AuxiliaryVariable  # its name up to release 0.13

_SUFFIXES = (
    *("std_error", "rel_error", "fom", "batch_mean", "batch_std", "history_std_error", "vov"),
    *("quality", "verdict", "checks", "normality", "tail_slope", "largest_share", "largest"),
    *("running_vov", "reference", "reference_uncertainty", "z"),
)
_TAKEN = re.compile(
    "batch(_histories|_cpu_seconds|_draws)?"
    "|case_(label|fingerprint|warnings|notes|training_seconds)"
    "|target_(stopped_on|more_batches|empty_bins)"
)


def name_clash(names: Collection[str], with_reference: Collection[str] = ()) -> str | None:
    """Return a tally's name that the merged file needs for another variable, or None."""
    taken = {f"{name}_{suffix}" for name in names for suffix in _SUFFIXES[:-3]}
    taken |= {f"{name}_{suffix}" for name in with_reference for suffix in _SUFFIXES[-3:]}
    return next((name for name in names if name in taken or _TAKEN.fullmatch(name)), None)


class Hits(NamedTuple):
    """Sparse scores: a history's total in a flat bin, at most one entry per history and bin."""

    bins: np.ndarray
    scores: np.ndarray


class Counts(NamedTuple):
    """How many histories scored `score` in each bin. The others scored zero there."""

    counts: np.ndarray
    score: np.ndarray | float = 1.0


class Mean(NamedTuple):
    """A block's mean score, for a tally whose histories are not independent."""

    value: np.ndarray | float


class Spread(NamedTuple):
    """A whole batch's moments, as a program gives them. Unknown skewness and kurtosis are 0."""

    mean: np.ndarray
    std: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray


Scores = np.ndarray | Hits | Counts | Mean | Spread  # a plain array has one row per history


class Block(NamedTuple):
    """The scores of some of a batch's histories. `Model.simulate` may yield several of these.

    Attributes
    ----------
    histories
        How many histories the block has. Those of a batch's blocks must add up to its size.
    scores
        For each tally's name, an array with a row for each history.
    draws
        Further arrays with a row for each history. `keep` stores them, but they are not averaged.

    Examples
    --------
    >>> class Uniform(mcpipe.Model):
    ...     tallies = {"u": mcpipe.Tally("uniform number")}
    ...
    ...     def simulate(self, stream, n):
    ...         for start in range(0, n, 1000):
    ...             size = min(1000, n - start)
    ...             yield mcpipe.Block(size, {"u": stream.uniforms(size)})
    >>> print(f"{mcpipe.estimate({'model': Uniform}, seed=1).u.item():.1f}")
    0.5
    """

    histories: int
    scores: Mapping[str, Scores]
    draws: Mapping[str, np.ndarray] = {}  # rows that `keep` stores too, but no tally averages

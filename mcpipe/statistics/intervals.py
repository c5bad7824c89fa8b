"""Counts how often the confidence interval that each history gives covers the true value."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from mcpipe.errors import UnusableResult
from mcpipe.formula import Formula, Program
from mcpipe.provenance.digests import digest
from mcpipe.statistics.by_bin import values_by_bin
from mcpipe.statistics.tally import Tally

SHOWN_INTERVALS = 100  # how many intervals each batch keeps for the zip plot
_FIRST_FIELDS = 5  # releases before 0.9 had only these fields of Interval, and hashed only them

ByBin = float | tuple[str, ...]  # one number, or the formulas that `values_by_bin` takes


@dataclass(frozen=True)
class Interval:
    """The definition of each history's confidence interval.

    It is `tally` plus or minus `critical` times `std_error`, unless `limits` names its two ends.
    """

    tally: str
    std_error: str
    truth: ByBin
    critical: float
    null: ByBin
    limits: tuple[str, ...] = ()  # the tallies with its lower and its upper end
    df: str = ""  # a formula of other tallies, if the critical value differs between histories
    level: float = 0.0  # the confidence level, used only with `df`
    numbers: tuple[tuple[str, Any], ...] = ()  # the case's parameters that the formulas use

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Interval":
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        return cls(**{key: frozen(value) for key, value in data.items()})

    @property
    def statistic(self) -> str:
        """The name under which a batch stores the counts. It is a hash of the definition."""
        settings = [f"{x:.12g}" if isinstance(x, float) else x for x in astuple(self)]
        if not (self.limits or self.df or self.numbers):
            settings = settings[:_FIRST_FIELDS]
        return f"interval{digest(settings)[:8]}"

    @property
    def needs(self) -> list[str]:
        """The tallies from which the interval is computed."""
        return [self.tally, *(self.limits or [self.std_error]), *self.in_df]

    @property
    def in_df(self) -> list[str]:
        """The tallies that the formula `df` uses."""
        return sorted(Formula(self.df).unknowns - dict(self.numbers).keys()) if self.df else []

    def on(self, value: ByBin, tally: Tally) -> np.ndarray:
        """Return `value`, which is the interval's `truth` or `null`, in the tally's shape."""
        if isinstance(value, tuple):
            return values_by_bin(value, dict(self.numbers), tally)
        return np.full(tally.shape, value)


class IntervalCount:
    """Counts, in each bin, the intervals that cover the truth and those that exclude the null.

    It also keeps the first few intervals, for the zip plot.
    """

    def __init__(self, interval: Interval, tally: Tally) -> None:
        self._interval, self._tally = interval, tally
        self._truth, self._null = (interval.on(x, tally) for x in (interval.truth, interval.null))
        shown = SHOWN_INTERVALS if tally.is_small else 0
        self.array = np.full((*tally.shape, 2, 1 + shown), np.nan)  # the two counts come first
        self.array[..., 0] = self._shown = 0

    def add(self, rows: Mapping[str, np.ndarray]) -> None:
        """Add some histories. `rows` has the scores of each tally that the interval `needs`."""
        interval = self._interval
        if interval.limits:
            lower, upper = (self._like_estimates(name, rows) for name in interval.limits)
            if (lower > upper).any():
                names = "' is above '".join(interval.limits)
                raise UnusableResult(
                    f"'{names}' in some histories, so they cannot be the lower and upper limits "
                    "of an interval"
                )
            centres, half = (lower + upper) / 2, (upper - lower) / 2
            covers = (lower <= self._truth) & (self._truth <= upper)
            rejects = (self._null < lower) | (upper < self._null)
        else:
            centres, errors = rows[interval.tally], self._like_estimates(interval.std_error, rows)
            if (errors < 0).any():
                raise UnusableResult(
                    f"tally '{interval.std_error}' is negative in some histories, so it cannot be "
                    "a standard error"
                )
            half = (self._critical(rows) if interval.df else interval.critical) * errors
            covers = np.abs(centres - self._truth) <= half
            rejects = np.abs(centres - self._null) > half
        self.array[..., 0] += np.stack([covers.sum(axis=0), rejects.sum(axis=0)], axis=-1)
        room = self.array[..., 1 + self._shown :][..., : len(half)]
        pairs = np.stack([centres - self._truth, half], axis=-1)[: room.shape[-1]]
        room[:] = np.moveaxis(pairs, 0, -1)
        self._shown += room.shape[-1]

    def state(self) -> dict[str, Any]:
        return {"array": self.array, "shown": self._shown}

    def restore(self, state: dict[str, Any]) -> None:
        self.array, self._shown = state["array"], state["shown"]

    def _critical(self, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the critical value of Student's t for each history and bin."""
        from scipy.special import stdtrit

        interval, estimates = self._interval, rows[self._interval.tally]
        given = {name: self._like_estimates(name, rows).flatten() for name in interval.in_df}
        program = Program(Formula(interval.df), dict.fromkeys(given, ()), dict(interval.numbers))
        freedom, places = np.unique(program.scalar()(given, estimates.size), return_inverse=True)
        if not (freedom > 0).all():
            raise UnusableResult(f"`df: {interval.df}` must be above 0 in every history")
        return stdtrit(freedom, (1 + interval.level) / 2)[places].reshape(estimates.shape)

    def _like_estimates(self, name: str, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a tally's rows in the estimates' shape. A scalar applies to all of its bins."""
        estimates, own = rows[self._interval.tally], rows[name]
        if len(estimates) != len(own):
            raise UnusableResult(
                f"'{self._interval.tally}' and '{name}' must have values in the same histories"
            )
        if own.ndim == 1:
            own = own.reshape(-1, *(1 for _ in self._tally.axes))
        elif own.shape != estimates.shape:
            raise UnusableResult(
                f"'{name}' has the shape {own.shape[1:]}, but '{self._interval.tally}' has "
                f"{estimates.shape[1:]}; give it for every method and bin"
            )
        return np.broadcast_to(own, estimates.shape)

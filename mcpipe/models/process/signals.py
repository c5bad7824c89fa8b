"""The random processes: exact paths, and the closed forms of their moments."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.normal import standard_normals
from mcpipe.errors import StudyError
from mcpipe.fields import Count, Folded, NonNegative, Number, Positive
from mcpipe.generators.base import Stream
from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import kernel
from mcpipe.models.base import Params

Kind = Literal["white_noise", "random_walk", "ornstein_uhlenbeck", "geometric_brownian", "poisson"]
_OWN_KEYS = {
    "white_noise": ("sigma", "mean"),
    "random_walk": ("sigma", "drift", "start"),
    "ornstein_uhlenbeck": ("tau", "sigma", "mean", "start"),
    "geometric_brownian": ("sigma", "drift", "start"),
    "poisson": ("rate", "dead_time", "paralyzable"),
}


class Signal(Params):
    """A process, sampled at times dt, 2 dt, ..."""

    kind: Annotated[Kind, Folded] = Field(description="the kind of process")
    dt: Positive = Field(1.0, description="the time step, in s")
    steps: Count = Field(256, ge=4, le=2**20, description="the number of samples in a path")
    sigma: NonNegative = Field(
        1.0,
        description="the stationary standard deviation; for `random_walk` and "
        "`geometric_brownian`, the volatility over one second",
    )
    mean: Number = Field(
        0.0, description="for `white_noise` and `ornstein_uhlenbeck`: the stationary mean"
    )
    tau: Positive | None = Field(
        None, description="for `ornstein_uhlenbeck`: the correlation time, in s"
    )
    drift: Number = Field(
        0.0,
        description="for `random_walk`: the drift per second; for `geometric_brownian`: the "
        "relative drift per second",
    )
    start: Number | None = Field(
        None,
        description="the value at time 0; by default 0 for `random_walk`, 1 for "
        "`geometric_brownian`, and a stationary draw for `ornstein_uhlenbeck`",
    )
    rate: Positive | None = Field(
        None, description="for `poisson`: the true number of events per second"
    )
    dead_time: NonNegative = Field(
        0.0, description="for `poisson`: the time after each count in which events are missed, in s"
    )
    paralyzable: bool = Field(
        False, description="for `poisson`: whether missed events prolong the dead time"
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        foreign = {key for keys in _OWN_KEYS.values() for key in keys} - set(_OWN_KEYS[self.kind])
        for key in sorted(foreign & self.model_fields_set):
            raise StudyError(
                f"does not apply to `{self.kind}`, which takes {', '.join(_OWN_KEYS[self.kind])}",
                key,
            )
        for key in {"tau", "rate"} & set(_OWN_KEYS[self.kind]):
            if getattr(self, key) is None:
                raise StudyError(f"is missing; `{self.kind}` needs it", key)
        if (self.rate or 0) * (self.dt * self.steps + 50 * self.dead_time) > 1e9:
            raise StudyError(
                "gives over 1e9 events in one history; lower it, or lower `steps`, `dt` or "
                "`dead_time`",
                "rate",
            )
        return self

    @property
    def stationary(self) -> bool:
        return self.start is None and self.kind not in ("random_walk", "geometric_brownian")

    def paths(self, stream: Stream, n: int, steps: int) -> np.ndarray:
        """Draw n paths, as (n, steps). A Poisson sample is the count rate over its time step."""
        x = np.empty((n, steps))
        if self.rate:
            _count(x, self.rate, self.dead_time, self.paralyzable, self.dt, stream.reservoir.words)
            return x / self.dt
        z = standard_normals(stream, x)
        if self.kind == "white_noise":
            return self.mean + self.sigma * z
        if self.tau:
            first = self.sigma * standard_normals(stream, np.empty(n))
            if self.start is not None:
                first[:] = self.start - self.mean
            z *= self.sigma * math.sqrt(-math.expm1(-2 * self.dt / self.tau))
            return self.mean + _relax(z, first, math.exp(-self.dt / self.tau))
        wiener, t = np.cumsum(z, axis=1) * (self.sigma * self.dt**0.5), self.times(steps)
        if self.kind == "random_walk":
            return self._start + self.drift * t + wiener
        return self._start * np.exp((self.drift - self.sigma**2 / 2) * t + wiener)

    def times(self, steps: int) -> np.ndarray:
        return self.dt * np.arange(1, steps + 1)

    @property
    def _start(self) -> float:
        return float(self.kind == "geometric_brownian") if self.start is None else self.start

    def moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The exact mean and, where there is a closed form, variance at each time."""
        t = self.times(self.steps)
        one, variance = np.ones(len(t)), self.sigma**2
        if self.rate:
            load = self.rate * self.dead_time
            counted = self.rate * (math.exp(-load) if self.paralyzable else 1 / (1 + load))
            return counted * one, None if load else self.rate / self.dt * one
        if self.stationary:
            return self.mean * one, variance * one
        if self.tau:
            decay = np.exp(-t / self.tau)
            return self.mean + (self._start - self.mean) * decay, variance * (1 - decay**2)
        if self.kind == "random_walk":
            return self._start + self.drift * t, variance * t
        mean = self._start * np.exp(self.drift * t)
        return mean, mean**2 * np.expm1(variance * t)

    def autocovariance(self) -> np.ndarray | None:
        """The exact autocovariance at each lag; None if not stationary or without a closed form."""
        if not self.stationary or (variance := self.moments()[1]) is None:
            return None
        lags = np.arange(self.steps)
        return variance[0] * (np.exp(-lags * self.dt / self.tau) if self.tau else lags == 0)


@kernel
def _relax(kicks: np.ndarray, first: np.ndarray, decay: float) -> np.ndarray:
    """Run the AR(1) recurrence x = decay x + kick along each row, in place."""
    for i in range(kicks.shape[0]):
        x = first[i]
        for k in range(kicks.shape[1]):
            x = kicks[i, k] = decay * x + kicks[i, k]
    return kicks


@kernel
def _count(
    counts: np.ndarray,
    rate: float,
    dead_time: float,
    paralyzable: bool,
    dt: float,
    reservoir: np.ndarray,
) -> None:
    """Count the events that a detector with dead time records in each step of each path."""
    counts[:] = 0
    for i in range(counts.shape[0]):
        # The counter begins in its steady state.
        if paralyzable:
            live_from = dead_time + math.log(draw(reservoir)) / rate
        else:
            live_from = draw(reservoir) * (dead_time + 1 / rate) - 1 / rate
        t = 0.0
        while True:
            t = (t if paralyzable else max(t, live_from)) - math.log(draw(reservoir)) / rate
            if t / dt >= counts.shape[1]:
                break
            counts[i, int(t / dt)] += t >= live_from
            live_from = t + dead_time

"""Random processes: ensemble and time averages, correlations and spectra."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.diagnostics.finding import Review
from mcpipe.errors import StudyError, within
from mcpipe.fields import Count, Folded, Text
from mcpipe.generators.base import Generator, Stream
from mcpipe.kernels.blocks import BLOCK_VALUES, block_lengths
from mcpipe.models.base import KeptHistories, Model, Results
from mcpipe.models.pairing import InStep, OutOfStep, Pairing
from mcpipe.models.parts import figures_in
from mcpipe.models.process.filters import Filter, Response
from mcpipe.models.process.signals import Signal
from mcpipe.statistics.binning import Bins, count_in, usual_range, whole_edges
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Derived, Scores, Tally, per

_Means = Mapping[str, np.ndarray]
_PATHS_SHOWN = 6


class ProcessParams(Signal):
    lags: Count | None = Field(
        None,
        description="the longest lag of the correlations, in steps; by default a quarter of "
        "`steps`",
    )
    window: Annotated[Literal["hann", "none"], Folded] = Field(
        "hann", description="the window that is applied to a path before its spectrum is taken"
    )
    filter: Filter | None = Field(None, description="a linear filter for the process to go through")
    units: Text = Field("1", description="the signal's units")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.lags or 0) >= self.steps:
            raise StudyError("must be below `steps`", "lags")
        if self.filter:
            with within("filter"):
                Response(self.filter, self.dt).memory  # noqa: B018
        return self


class Process(Model):
    """A random process in time. Each history is one sample path.

    The tallies are `time_average`, `mean_square`, `time_variance`, `ensemble_mean`,
    `ensemble_variance`, `autocorrelation` and `spectral_density`. A filter adds
    `output_mean_square`, `cross_correlation`, `cross_spectral_density` (with its parts
    `co_spectrum` and `quad_spectrum`), `gain` and `phase`.
    """

    Params = ProcessParams
    figures = figures_in("mcpipe.figures.processes:process_figures")
    units = {"dt": "s", "tau": "s", "dead_time": "s", "rate": "1/s"}
    trial_histories = 2

    def __init__(self, params: ProcessParams, generator: Generator) -> None:
        super().__init__(params, generator)
        steps, dt = params.steps, params.dt
        self._filter = params.filter and Response(params.filter, dt)
        self._settling = self._filter.memory if self._filter and params.stationary else 0
        self._mean = params.moments()[0]
        self._lags = np.arange((params.lags or steps // 4) + 1)
        self._frequencies = np.fft.rfftfreq(steps, dt)
        self._window = np.hanning(steps + 1)[:-1] if params.window == "hann" else np.ones(steps)
        # One-sided: the frequencies between 0 and Nyquist's take the power of their negatives too.
        sides = 2 - np.isin(2 * np.arange(len(self._frequencies)), (0, steps))
        self._per_hertz = sides * dt / (self._window**2).sum()
        units = "1/s" if params.kind == "poisson" and params.units == "1" else params.units
        squared = "1" if units == "1" else f"({units})^2"
        density = "1/Hz" if units == "1" else f"{squared}/Hz"
        time = (Axis.points("time", params.times(steps), "s"),)
        frequency = (Axis.points("frequency", self._frequencies, "Hz"),)
        self.tallies = {
            "time_average": Tally("time average", units),
            "mean_square": Tally("mean square", squared),
            "time_variance": Tally("variance over time", squared),
            "ensemble_mean": Tally("ensemble mean", units, time),
            "deviation_square": Tally("squared deviation", squared, time, internal=True),
            "autocorrelation": Tally(
                "autocorrelation", squared, (Axis.points("lag", self._lags * dt, "s"),)
            ),
            "spectral_density": Tally("spectral density", density, frequency),
        }
        if self._filter:
            self._delays = np.arange(-self._lags[-1], self._lags[-1] + 1)
            delay = (Axis.points("delay", self._delays * dt, "s", "delay of the output"),)
            self.tallies |= {
                "output_mean_square": Tally("mean square of the output", squared),
                "cross_correlation": Tally("cross-correlation", squared, delay),
                "co_spectrum": Tally("real part of the cross spectrum", density, frequency),
                "quad_spectrum": Tally("imaginary part of the cross spectrum", density, frequency),
            }

    @classmethod
    def history_pairing(cls, params: ProcessParams) -> Pairing:
        if params.rate:
            return OutOfStep("a Poisson process takes a varying count of random numbers")
        return InStep.FIXED_COUNT

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        steps, settling = self.params.steps, self._settling
        for m in block_lengths(n, max(BLOCK_VALUES // (steps + settling), 1)):
            whole = self.params.paths(stream, m, settling + steps)
            x = whole[:, settling:]
            padded, spectrum = (
                np.fft.rfft(x, 2 * steps),
                np.fft.rfft((x - self._mean) * self._window),
            )
            scores: dict[str, Scores] = {
                "time_average": x.mean(axis=1),
                "mean_square": (x * x).mean(axis=1),
                "time_variance": x.var(axis=1),
                "ensemble_mean": x,
                "deviation_square": (x - self._mean) ** 2,
                "autocorrelation": self._correlate(padded, padded, self._lags),
                "spectral_density": (spectrum.real**2 + spectrum.imag**2) * self._per_hertz,
            }
            if self._filter:
                y = self._filter.apply(whole)[:, settling:]
                mean = self._filter.apply(np.pad(self._mean, (settling, 0), "edge"))[settling:]
                cross = spectrum.conj() * np.fft.rfft((y - mean) * self._window) * self._per_hertz
                scores["output_mean_square"] = (y * y).mean(axis=1)
                scores["cross_correlation"] = self._correlate(
                    padded, np.fft.rfft(y, 2 * steps), self._delays
                )
                scores["co_spectrum"], scores["quad_spectrum"] = cross.real, cross.imag
            yield Block(m, scores)

    def _correlate(self, x: np.ndarray, y: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The time average of x(t) y(t + lag), from transforms padded to twice the length."""
        return np.fft.irfft(x.conj() * y)[:, lags] / (self.params.steps - np.abs(lags))

    def derived(self) -> dict[str, Derived]:
        def like(name: str, long_name: str, units: str | None = None) -> Tally:
            return Tally(
                long_name, units or self.tallies[name].units, self.tallies[name].axes, False
            )

        def variance(m: _Means) -> np.ndarray:
            return m["deviation_square"] - (m["ensemble_mean"] - self._mean[:, None]) ** 2

        def size(m: _Means) -> np.ndarray:
            return np.hypot(m["co_spectrum"], m["quad_spectrum"])

        def phase(m: _Means) -> np.ndarray:
            """The phase, unwrapped around the exact one to keep the jackknife off the cut."""
            assert self._filter
            exact = np.angle(self._filter.at(self._frequencies))[:, None]
            return exact + np.angle(
                (m["co_spectrum"] + 1j * m["quad_spectrum"]) * np.exp(-1j * exact)
            )

        needs = ("deviation_square", "ensemble_mean")
        found = {"ensemble_variance": Derived(like(needs[0], "ensemble variance"), needs, variance)}
        if self._filter:
            parts = ("co_spectrum", "quad_spectrum")
            found["cross_spectral_density"] = Derived(
                like(parts[0], "cross spectral density"), parts, size
            )
            found["gain"] = Derived(
                like(parts[0], "gain", "1"),
                (*parts, "spectral_density"),
                lambda m: size(m) / m["spectral_density"],
            )
            found["phase"] = Derived(like(parts[0], "phase", "rad"), parts, phase)
        return found

    def picture(self, kept: KeptHistories) -> dict[str, AuxiliaryVariable]:
        """A few paths, and a histogram of all kept paths' values (final ones if not stationary)."""
        paths, along = kept.rows["ensemble_mean"], self.tallies["ensemble_mean"]
        first = paths[:_PATHS_SHOWN]
        values = paths.ravel() if self.params.stationary else paths[:, -1]
        count = int(np.clip(2 * len(values) ** (1 / 3), 8, 60))
        if self.params.rate:  # each is a whole number of counts, over dt
            counts = np.rint(values * self.params.dt)
            edges = whole_edges(counts.min(), counts.max(), count) / self.params.dt
        else:
            edges = Bins(count=count).make(*usual_range(partial(np.quantile, values)))
        density = count_in(edges, values) / len(values) / np.diff(edges)
        words = "at all times" if self.params.stationary else "at the last time"
        bins = (Axis.bins("amplitude", edges, along.units),)
        return {
            "kept_paths": AuxiliaryVariable(
                first, "amplitude", along.units, (Axis("kept_path", len(first)), *along.axes)
            ),
            "kept_amplitudes": AuxiliaryVariable(
                density, "probability density", per(along.units), bins
            ),
            "kept_amplitudes_when": AuxiliaryVariable(words, "which amplitudes are counted"),
        }

    def review(self, results: Results) -> Review:
        """Add the exact curves. The exact spectrum includes the leakage of the window."""
        exact = {"ensemble_mean": self._mean, "ensemble_variance": self.params.moments()[1]}
        if (covariance := self.params.autocovariance()) is not None:
            steps = self.params.steps
            overlap = np.fft.irfft(np.abs(np.fft.rfft(self._window, 2 * steps)) ** 2)[:steps]
            terms = covariance * overlap
            exact["autocorrelation"] = covariance[self._lags] + self._mean[0] ** 2
            exact["spectral_density"] = (2 * np.fft.rfft(terms).real - terms[0]) * self._per_hertz
        found = Review()
        if self._filter:
            response = self._filter.at(self._frequencies)
            exact |= {"gain": np.abs(response), "phase": np.angle(response)}
            smoothed = (
                np.abs(results.means["gain"] - np.abs(response)) > 6 * results.errors["gain"] + 1e-9
            )
            if smoothed.any():
                for name in ("gain", "phase"):
                    found.add("short_record", name, value=smoothed.sum(), steps=self.params.steps)
        tallies = self.tallies | {name: d.tally for name, d in self.derived().items()}
        for name, values in exact.items():
            if values is not None:
                found.auxiliary[f"{name}_exact"] = AuxiliaryVariable(
                    values, "exact", tallies[name].units, tallies[name].axes
                )
        return found

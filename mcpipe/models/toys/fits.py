"""Toy fits: draw data sets, fit each by maximum likelihood, and tally bias, pulls and coverage."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from mcpipe.diagnostics.finding import Review
from mcpipe.distributions.mixtures import Mixture
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Count, Folded, Number, OneOrMore, Text
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import BLOCK_VALUES, block_lengths
from mcpipe.models.base import Model, Params, Results
from mcpipe.models.failures import FailedHistory, Failures
from mcpipe.models.toys.likelihood import family_of
from mcpipe.models.toys.newton import minimise
from mcpipe.statistics.binning import count_in
from mcpipe.statistics.tally import (
    FAILED,
    AuxiliaryVariable,
    Axis,
    Block,
    Counts,
    Derived,
    Scores,
    Tally,
)

ONE_SIGMA = math.erf(0.5**0.5)
_PULL_EDGES = np.linspace(-5, 5, 41)
_SUMS = ("shift", "pull_sum", "pull_square", "covered")


def _short(path: str) -> str:
    parts = [p for p in path.split(".") if p not in ("components", "distribution", "constants")]
    return ".".join("weight" if part == "fraction" else part for part in parts)


class FitParams(Params):
    """Maximum-likelihood fits to simulated data sets. The tally `failed` is the share of fits that
    fail. Each free parameter `p` gets `p_bias`, `p_pull`, `p_pull_width`, `p_coverage` and the
    histogram `p_pulls`.
    """

    kind: Annotated[Literal["fit"], Folded] = Field(description="the kind of pseudo-experiment")
    distribution: ScalarDistribution = Field(
        description="the true distribution of the data; the same family is fitted to them"
    )
    free: Annotated[list[Text], OneOrMore] = Field(
        min_length=1,
        description="the parameters to fit, as in `[mean, sigma]`. In a mixture, put the "
        "component's name first, as in `peak.weight` or `peak.mean`",
    )
    events: Count = Field(le=10**6, description="the number of events in each data set")
    confidence: Number = Field(
        ONE_SIGMA,
        gt=0,
        lt=1,
        description="the confidence level of the intervals whose coverage is measured",
    )
    interval: Annotated[Literal["hessian", "likelihood"], Folded] = Field(
        "hessian",
        description="whether intervals come from the curvature at the minimum, or from the "
        "profile likelihood",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        known, paths = family_of(self.distribution).truth, self.paths
        for i, path in enumerate(paths):
            if path not in known:
                raise StudyError(
                    f"{shown(path)} cannot be fitted; {suggest(path, known)}", "free", i
                )
            if paths.index(path) < i:
                raise StudyError("is listed twice", "free", i)
        weights = {path for path in known if path.endswith(".weight") and path.count(".") == 1}
        if weights and weights <= set(paths):
            raise StudyError(
                "lists the weight of every component, but the fractions sum to 1; leave one "
                "weight out",
                "free",
            )
        if isinstance(self.distribution, Mixture):
            kinds = {part.distribution.continuous for part in self.distribution.components}
            if len(kinds) > 1:
                raise StudyError(
                    "cannot be fitted, because it mixes discrete and continuous components",
                    "distribution",
                )
        return self

    @property
    def paths(self) -> list[str]:
        return [_short(path) for path in self.free]


class Fits(Model):
    Params = FitParams

    def __init__(self, params: FitParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self._family, self._paths = family_of(params.distribution), params.paths
        self._names = [path.replace(".", "_") for path in self._paths]
        self._truth = np.array([self._family.truth[path] for path in self._paths])
        self._units = np.array([self._expected_error(i) for i in range(len(self._paths))])
        self._sigmas = scipy.special.ndtri(0.5 + params.confidence / 2)
        self.tallies = {FAILED: Tally("share of fits that failed")}
        for name in self._names:
            for part in _SUMS:
                self.tallies[f"{name}_{part}"] = Tally(f"{name}'s fits", internal=True)
            self.tallies[f"{name}_pulls"] = Tally(
                "probability density", axes=(Axis.bins("pull", _PULL_EDGES),)
            )

    @np.errstate(all="ignore")
    def _expected_error(self, i: int) -> float:
        """The error of parameter i alone, from a pilot sample's Fisher information."""
        x = self.params.distribution.sample(Sfc64().stream(Seed(0)), 4096)[None]
        step = 1e-6 * (abs(self._truth[i]) or 1)
        for _ in range(4):
            sides = (np.full((1, 1), self._truth[i] + sign * step) for sign in (1, -1))
            up, down = (self._family.log_density(x, {self._paths[i]: side}) for side in sides)
            slopes = ((up - down) / (2 * step))[np.isfinite(up - down)]
            if not slopes.any():
                message = "has no smooth effect on the density, so cannot be fitted"
                raise StudyError(message, "params", "free", i)
            error = (self.params.events * np.mean(slopes**2)) ** -0.5
            step = 1e-3 * error
        return error

    def _cost(self, data: np.ndarray, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Minus the log likelihood, at offsets x from the truth in units of the expected errors."""
        columns = (self._truth + x * self._units).T[:, :, None]
        free = dict(zip(self._paths, columns, strict=True))
        return -self._family.log_density(data[which], free).sum(axis=1)

    def _profiled(self, data: np.ndarray, i: int, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._cost(data, which, np.insert(x, i, 0, axis=1))

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        events, count = self.params.events, len(self._paths)
        failures = Failures(skip=True, incidents=self.incidents)
        for m in block_lengths(n, min(max(BLOCK_VALUES // events, 1), 1024)):
            data = self.params.distribution.sample(stream, m * events).reshape(m, events)
            fit = minimise(partial(self._cost, data), np.zeros((m, count)))
            good, pulls = fit.found, np.zeros((m, count))
            pulls[good] = fit.place[good] / np.sqrt(fit.variance[good])
            covered = np.abs(pulls) < self._sigmas
            if self.params.interval == "likelihood":
                for i in range(count):
                    at_truth = minimise(partial(self._profiled, data, i), np.zeros((m, count - 1)))
                    covered[:, i] = 2 * (at_truth.cost - fit.cost) < self._sigmas**2
                    good = good & at_truth.found
            failures.begin(m)
            failures.add(
                FailedHistory(np.flatnonzero(~good), "their fits failed to find a minimum")
            )
            scores: dict[str, Scores] = {FAILED: failures.failed}
            for i, name in enumerate(self._names):
                shift, pull = fit.place[:, i] * self._units[i], pulls[:, i]
                for part, x in zip(_SUMS, (shift, pull, pull**2, covered[:, i]), strict=True):
                    scores[f"{name}_{part}"] = np.where(good, x, 0)
                counts = count_in(_PULL_EDGES, pull[good])
                scores[f"{name}_pulls"] = Counts(counts, 1 / np.diff(_PULL_EDGES))
            yield Block(m, scores)

    def derived(self) -> dict[str, Derived]:
        """Each parameter's bias, pull, pull width and coverage, over the fits that succeeded."""

        def mean(part: str, m: Mapping[str, np.ndarray]) -> np.ndarray:
            return m[part] / (1 - m[FAILED])

        def width(name: str, m: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.sqrt(mean(f"{name}_pull_square", m) - m[f"{name}_pull"] ** 2)

        found = {}
        for name in self._names:
            for result, part in zip(("bias", "pull", "pull_width", "coverage"), _SUMS, strict=True):
                tally = Tally(
                    f"{result.replace('_', ' ')} of {name}", independent=False, of_successes=True
                )
                needs: tuple[str, ...] = (f"{name}_{part}", FAILED)
                if result == "pull_width":
                    function, needs = partial(width, name), (*needs, f"{name}_pull")
                else:
                    function = partial(mean, f"{name}_{part}")
                found[f"{name}_{result}"] = Derived(tally, needs, function)
        return found

    def review(self, results: Results) -> Review:
        found = Review()
        found.recodes |= {(name, "failures_could_bias"): "failed_fits" for name in self.derived()}
        normal = np.diff(scipy.special.ndtr(_PULL_EDGES)) / np.diff(_PULL_EDGES)
        for name in self._names:
            axes = self.tallies[f"{name}_pulls"].axes
            found.auxiliary[f"{name}_pulls_exact"] = AuxiliaryVariable(
                normal, "standard normal", "1", axes
            )
        return found

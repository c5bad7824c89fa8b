"""Distributions made of others: a mixture, and composition with rejection."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.base import Distribution, Function, ScalarDistribution
from mcpipe.distributions.lookup import Lookup, inside_unit
from mcpipe.distributions.piecewise import Piecewise, Tabulated
from mcpipe.distributions.rejection import Rejection, check_acceptance
from mcpipe.distributions.tabulate import tabulate
from mcpipe.distributions.written import as_function
from mcpipe.errors import StudyError, within
from mcpipe.fields import Constants, Expression, NonNegative, Spec, Text, fold
from mcpipe.formula import Formula
from mcpipe.generators.base import Stream


class Component(Spec):
    """One component of a mixture. The keys of its distribution may be written directly beside
    `weight`, as in `{weight: 3, kind: normal, mean: 5}`.
    """

    name: Text | None = Field(None, description="the name by which sweeps and fits refer to it")
    weight: NonNegative = Field(
        1.0, description="its share of the mixture; the weights need not sum to 1"
    )
    distribution: ScalarDistribution = Field(description="any distribution of numbers")

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, Mapping) or "kind" not in map(fold, value):
            return value
        own = {key: item for key, item in value.items() if fold(key) in cls.model_fields}
        inline = {key: item for key, item in value.items() if key not in own}
        swept = own.pop("distribution", {})
        return own | {"distribution": inline | swept}


class Branch(Component):
    """One term of a composition: a weight, a distribution, and a probability of acceptance."""

    accept: Expression = Field(
        Formula("1"),
        description="the probability g(x) of accepting a draw x, as a formula with values from 0 "
        "to 1",
    )


def _weights(components: list[Component] | list[Branch]) -> Lookup:
    weights = np.array([component.weight for component in components])
    if not weights.any():
        raise StudyError("the weights are all zero", "components")
    return Lookup(weights)


def _hull(components: list[Component] | list[Branch]) -> tuple[float, float]:
    lows, highs = zip(*(c.distribution.support for c in components if c.weight), strict=True)
    return min(lows), max(highs)


class Mixture(Distribution):
    """A weighted sum of distributions. Each draw picks a component by its weight, and draws from
    it.
    """

    kind: str = "mixture"
    components: list[Component] = Field(
        min_length=1, description="the distributions that are mixed, each with its weight"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._choice  # noqa: B018
        return self

    @cached_property
    def _choice(self) -> Lookup:
        return _weights(self.components)

    @property
    def _parts(self) -> list[tuple[float, Distribution]]:
        parts = (component.distribution for component in self.components)
        return list(zip(self._choice.probabilities, parts, strict=True))

    @property
    def support(self) -> tuple[float, float]:
        return _hull(self.components)

    @property
    def continuous(self) -> bool:
        return all(part.continuous for share, part in self._parts if share)

    @property
    def rejects(self) -> bool:
        return any(part.rejects for _, part in self._parts)

    @property
    def exact(self) -> bool:
        return all(part.exact for _, part in self._parts)

    @property
    def resolution(self) -> float:
        return max(super().resolution, *(part.resolution for _, part in self._parts))

    @property
    def searches_for_quantiles(self) -> bool:
        return any(part.searches_for_quantiles for _, part in self._parts)

    @property
    def notes(self) -> list[str]:
        return [note for _, part in self._parts for note in part.notes]

    def atoms(self, most: int) -> np.ndarray | None:
        each = []
        for _, part in self._parts:
            atoms = part.atoms(most)
            if atoms is None:
                return None
            each.append(atoms)
        return np.unique(np.concatenate(each))

    @property
    def takes_fixed_count(self) -> bool:
        return False

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        which, trials = self._choice.index(stream.fill(out)), 0
        for i, (_, part) in enumerate(self._parts):
            places = np.flatnonzero(which == i)
            if places.size:
                values = np.empty(places.size)
                trials += part.draw(stream, values)
                out[places] = values
        return trials

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        """Each uniform picks a component, and is then rescaled to draw the value from it."""
        which, out = self._choice.index(u[0]), np.empty(u.shape[1])
        for i, (share, part) in enumerate(self._parts):
            mine = which == i
            if mine.any():
                rest = 1 - (self._choice.cumulative[i] - u[0, mine]) / share
                out[mine] = part.from_uniforms(inside_unit(rest)[None])
        return out

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.sum([share * part.pdf(x) for share, part in self._parts], axis=0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.sum([share * part.cdf(x) for share, part in self._parts], axis=0)


class Composition(Tabulated):
    """The composition-rejection method, for a density proportional to the sum of a_i f_i(x) g_i(x).
    It picks term i by its weight a_i, draws x from f_i, and accepts x with the probability g_i(x)
    or else starts again.
    """

    kind: str = "composition"
    components: list[Branch] = Field(min_length=1, description="the terms of the sum")
    constants: Constants = Field({}, description="named numbers for the `accept` formulas")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._choice  # noqa: B018
        for i, branch in enumerate(self.components):
            with within("components", i):
                if not branch.distribution.continuous:
                    raise StudyError("must be continuous", "distribution")
                with within("accept"):
                    self._chance(i, branch.distribution.ppf((np.arange(10_000) + 0.5) / 10_000))
        check_acceptance(self.table.total)
        return self

    @cached_property
    def _choice(self) -> Lookup:
        return _weights(self.components)

    @cached_property
    def _accepts(self) -> dict[int, Function]:
        return {}

    @cached_property
    def table(self) -> Piecewise:
        def density(x: np.ndarray) -> np.ndarray:
            total = np.zeros(len(x))
            for i, branch in enumerate(self.components):
                term = self._choice.probabilities[i] * branch.distribution.pdf(x)
                total[term > 0] += term[term > 0] * self._chance(i, x[term > 0])
            return total

        middles = [branch.distribution.ppf(np.array([0.5]))[0] for branch in self.components]
        return tabulate(density, *_hull(self.components), middles)

    @property
    def rejects(self) -> bool:
        return True

    @property
    def exact(self) -> bool:
        return all(branch.distribution.exact for branch in self.components)

    def rejection(self, stream: Stream) -> Rejection:
        def propose(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            u, v = stream.points(np.empty((2, count)))
            which = self._choice.index(u)
            x, chance = np.empty((2, count))
            for i, branch in enumerate(self.components):
                places = np.flatnonzero(which == i)
                if places.size:
                    x[places] = values = branch.distribution.sample(stream, places.size)
                    chance[places] = self._chance(i, values)
            return x, chance, v

        def envelope(x: np.ndarray) -> np.ndarray:
            densities = [branch.distribution.pdf(x) for branch in self.components]
            return self._choice.probabilities @ np.array(densities) / self.table.total

        return Rejection(propose, self.table.total, envelope)

    def _chance(self, i: int, x: np.ndarray) -> np.ndarray:
        if i not in self._accepts:
            self._accepts[i] = as_function(self.components[i].accept, self.constants)
        chance = self._accepts[i](x)
        wrong = ~((chance >= 0) & (chance <= 1 + 1e-12))
        if wrong.any():
            value, at = chance[wrong][0], x[wrong][0]
            raise StudyError(f"`accept` must lie in [0, 1], but is {value:.6g} at x = {at:.6g}")
        return chance

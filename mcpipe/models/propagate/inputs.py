"""The random inputs, which are drawn from a stream or computed from given uniforms or normals."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.copula import copula_root
from mcpipe.distributions.normal import Normal, standard_normals
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import in_natural_order
from mcpipe.formula.parser import symbol
from mcpipe.generators.base import EPSILON, Stream

Values = dict[str, np.ndarray]  # by name, with histories along the last axis


class Inputs:
    """All the inputs of a case. `rows` says which of a history's random numbers each one uses."""

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        sizes: Mapping[str, int],
        pairs: Sequence[tuple[str, str, float]],
    ) -> None:
        self.distributions = {name: distributions[name] for name in in_natural_order(distributions)}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.rows: dict[str, range] = {}
        self.dimensions = 0
        for name, d in self.distributions.items():
            self.shapes[name] = (sizes[name],) if name in sizes else d.vector
            self.rows[name] = range(
                self.dimensions, self.dimensions + d.uniforms * sizes.get(name, 1)
            )
            self.dimensions = self.rows[name].stop
        # For each correlated component's label: its input, and its index within that input.
        self._correlated_rows: dict[str, tuple[str, int]] = {}
        with within("rank_correlation"):
            self._root = self._build_copula(pairs)
        self._correlated_inputs = {name for name, _ in self._correlated_rows.values()}

    def labels(self, name: str) -> list[str]:
        """The names of an input's components, as a formula would write them."""
        shape = self.shapes[name]
        return [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]

    def owner(self, row: int) -> str:
        return next(name for name, rows in self.rows.items() if row in rows)

    def draw(self, stream: Stream, m: int) -> Values:
        """Draw m histories. Each input uses its own method, and correlated ones use the copula."""
        values = {
            name: d.sample(stream, m * len(self.rows[name]) // d.uniforms).reshape(
                *self.shapes[name], m
            )
            for name, d in self.distributions.items()
            if name not in self._correlated_inputs
        }
        return values | self._correlated(
            lambda name: standard_normals(stream, np.empty((len(self.rows[name]), m)))
        )

    def from_uniforms(self, u: np.ndarray) -> Values:
        values = {
            name: self._each(name, d.from_uniforms, self._part(u, name))
            for name, d in self.distributions.items()
            if name not in self._correlated_inputs
        }
        return values | self._correlated(lambda name: Normal().ppf(self._part(u, name)))

    def from_normals(self, z: np.ndarray) -> Values:
        values = {
            name: self._each(name, d.from_normals_unordered, self._part(z, name))
            for name, d in self.distributions.items()
            if name not in self._correlated_inputs
        }
        return values | self._correlated(lambda name: self._part(z, name).copy())

    def medians(self) -> Values:
        """One history, in which every component is at its median."""
        return self.quantiles(np.array([0.5]))

    def quantiles(self, levels: np.ndarray) -> Values:
        """One history for each level, in which every component is at that quantile."""
        values = {}
        for name, d in self.distributions.items():
            each = [d.marginal(i).ppf(levels) for i in range(math.prod(d.vector))]
            values[name] = np.resize(each, (*self.shapes[name], len(levels)))
        return values

    def normal_scores(self, name: str, x: np.ndarray) -> np.ndarray:
        """The standard normals that have the same cumulative probability as the values x."""
        d = self.distributions[name]
        flat = x if d.vector else x.ravel()
        level = d.mid_cdf(flat)
        return Normal().ppf(level.clip(EPSILON, 1 - EPSILON)).reshape(x.shape)

    def _part(self, points: np.ndarray, name: str) -> np.ndarray:
        return points[self.rows[name].start : self.rows[name].stop]

    def _each(
        self, name: str, transform: Callable[[np.ndarray], np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        values = transform(rows.reshape(self.distributions[name].uniforms, -1))
        return values.reshape(*self.shapes[name], rows.shape[1])

    def _correlated(self, normals_of: Callable[[str], np.ndarray]) -> Values:
        if not self._correlated_rows:
            return {}
        normals = {name: normals_of(name) for name in in_natural_order(self._correlated_inputs)}
        mixed = self._root @ np.array(
            [normals[name][i] for name, i in self._correlated_rows.values()]
        )
        for (name, i), row in zip(self._correlated_rows.values(), mixed, strict=True):
            normals[name][i] = row
        return {
            name: self._each(name, self.distributions[name].from_normals, z)
            for name, z in normals.items()
        }

    def _build_copula(self, pairs: Sequence[tuple[str, str, float]]) -> np.ndarray:
        places: dict[str, tuple[str, int]] = {}
        spelled, seen = [], set()
        for k, (one, other, value) in enumerate(pairs):
            with within(k):
                ends = self._locate(one), self._locate(other)
            first, second = (self.labels(name)[i] for name, i in ends)
            if first == second:
                raise StudyError(f"pairs {first} with itself; name two different inputs", k)
            if (pair := frozenset((first, second))) in seen:
                raise StudyError(f"{first} and {second} are paired twice; remove one", k)
            seen.add(pair)
            places |= {first: ends[0], second: ends[1]}
            spelled.append((first, second, value))
        self._correlated_rows = {label: places[label] for label in in_natural_order(places)}
        variables = {
            label: self.distributions[name] for label, (name, _) in self._correlated_rows.items()
        }
        return copula_root(variables, spelled) if pairs else np.eye(0)

    def _locate(self, text: str) -> tuple[str, int]:
        indexed = re.fullmatch(r"(\w+)\s*\[\s*(\d+)\s*\]", text.strip())
        name = symbol(indexed[1] if indexed else text.strip())
        if name not in self.distributions:
            raise StudyError(f"unknown input {shown(name)}; {suggest(name, self.distributions)}")
        d, shape = self.distributions[name], self.shapes[name]
        if d.vector:
            raise StudyError(
                f"{name} is a `{d.kind}`, a distribution of vectors, whose components cannot be "
                "paired"
            )
        if d.support[0] == d.support[1]:
            raise StudyError(f"{name} is constant, so it cannot have a rank correlation")
        if bool(indexed) != bool(shape) or (indexed and int(indexed[2]) >= shape[0]):
            labels = self.labels(name)
            choice = f'one of "{labels[0]}" to "{labels[-1]}"' if shape else name
            raise StudyError(f"{shown(text)} is not a single number; name {choice}")
        return name, int(indexed[2]) if indexed else 0

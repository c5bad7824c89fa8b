"""Sobol indices, from outputs at two points A and B, and at A with each input taken from B.

    first order   f(B) (f(A with x) - f(A))      Saltelli and others, 2010
    total         (f(A) - f(A with x))^2 / 2     Jansen, 1999

The means of these, divided by the variance, are the indices. A polynomial fitted in training is
their control variate: its scores are subtracted and its exact values added, which adds no bias.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mcpipe.models.base import Learned
from mcpipe.models.failures import Failures
from mcpipe.models.propagate.inputs import Inputs, Values
from mcpipe.models.propagate.outputs import Outputs
from mcpipe.models.propagate.pilot import Pilot
from mcpipe.models.propagate.polynomial import Polynomial, axes_of, factor_values, fit_polynomial
from mcpipe.statistics.tally import Axis, Derived, Mean, Scores, Tally

ORDERS = {"first_order": "first-order", "total_order": "total"}
# The control is weakened slightly. What remains of the plain scores then outweighs a good fit's
# residual, whose heavy tails would make the error bars unreliable.
_STRENGTH = 0.99


class Sensitivity:
    """Estimates Sobol indices. Batches hold the inputs sorted, and results in `written` order."""

    def __init__(
        self, names: list[str], written: list[str], inputs: Inputs, outputs: Outputs
    ) -> None:
        self.names = list(dict.fromkeys(names))
        self._written, self._inputs, self._outputs = written, inputs, outputs
        self._sorted = list(inputs.distributions)
        varying = {k for k, d in inputs.distributions.items() if d.vector or np.ptp(d.support)}
        self._used = {name: outputs.inputs_of(name) & varying for name in self.names}
        self.exchanged = [k for k in self._sorted if any(k in u for u in self._used.values())]
        # Each axis's input. The extra last entry serves the constant factor, whose axis is -1.
        self._owners = np.full(inputs.dimensions + 1, -1)
        self._unbounded = np.zeros(inputs.dimensions, bool)
        for i, (name, d) in enumerate(inputs.distributions.items()):
            self._owners[inputs.rows[name]] = i
            self._unbounded[inputs.rows[name]] = np.isinf(d.marginal(0).support).any()
        # For each output: the mean and standard deviation that standardise it, and its polynomial.
        self._fits: dict[str, tuple[float, float, Polynomial]] = {}

    def tallies(self, independent: bool, names: list[str]) -> Iterator[tuple[str, Tally]]:
        along = (Axis.points("input", self._sorted),)
        for name in names:
            square = Tally(f"variance of {name}", independent=independent, internal=True)
            yield f"{name}_moment_2", square
            yield f"{name}_moment_1", Tally(name, independent=False, internal=True)
            for order in ORDERS:
                parts = Tally(order, axes=along, independent=False, internal=True)
                yield f"{name}_{order}_variance", parts

    def train(self, pilot: Pilot) -> Learned:
        learned = {}
        for name in self.names:
            finite = np.isfinite(pilot.values[name])
            u, y = pilot.uniforms[:, finite], pilot.values[name][finite]
            centre, unit = (y.mean(), y.std() or 1.0) if len(y) else (0.0, 1.0)
            axes = [
                row for k in self._sorted if k in self._used[name] for row in self._inputs.rows[k]
            ]
            # for a true-or-false output, a polynomial would only add heavy tails
            if len(np.unique(y)) <= 2:
                axes = []
            polynomial = fit_polynomial(u, (y - centre) / unit, axes, self._unbounded)
            learned[f"scale:{name}"] = np.array([centre, unit])
            learned[f"terms:{name}"] = polynomial.terms
            learned[f"weights:{name}"] = polynomial.coefficients
        return learned

    def adopt(self, learned: Learned) -> None:
        for name in self.names:
            centre, unit = learned[f"scale:{name}"]
            polynomial = Polynomial(learned[f"terms:{name}"], learned[f"weights:{name}"])
            self._fits[name] = centre, unit, polynomial

    def evaluate(self, cube: np.ndarray, a: Values, at_a: Values, failures: Failures) -> Values:
        """Each output's values as rows: at A, at B, and at A with each input in turn from B.

        The first half of the cube's coordinates gives A, and the second half B.
        """
        b = self._inputs.from_uniforms(cube[self._inputs.dimensions :])
        at_b = self._outputs(b, failures, self.names)
        rows = {name: np.tile(at_a[name], (2 + len(self._sorted), 1)) for name in self.names}
        for name in self.names:
            rows[name][1] = at_b[name]
        for key in self.exchanged:
            wanted = [name for name in self.names if key in self._used[name]]
            mixed = self._outputs(a | {key: b[key]}, failures, wanted)
            for name in wanted:
                rows[name][2 + self._sorted.index(key)] = mixed[name]
        return rows

    def scores(
        self, samples: list[tuple[np.ndarray, Values]], names: list[str]
    ) -> dict[str, Scores]:
        """The indices' scores, from one (cube, rows) sample or from an antithetic pair of them."""
        scores: dict[str, Scores] = {}
        for name in names:
            centre, unit, polynomial = self._fits[name]
            parts = np.zeros(())
            for cube, rows in samples:
                fitted = _products(self._fitted(polynomial, cube))
                fitted -= self._exact(polynomial)[:, None]
                parts = parts + _products((rows[name] - centre) / unit) - _STRENGTH * fitted
            parts = parts / len(samples)
            scores[f"{name}_moment_2"], scores[f"{name}_moment_1"] = parts[0], Mean(parts[1].mean())
            for order, means in zip(ORDERS, parts[2:].mean(axis=1).reshape(2, -1), strict=True):
                scores[f"{name}_{order}_variance"] = Mean(means)
        return scores

    def _fitted(self, polynomial: Polynomial, cube: np.ndarray) -> np.ndarray:
        """The polynomial's values, in the same rows as `evaluate` gives for an output."""
        factors = np.union1d(polynomial.terms, [0])
        places = np.searchsorted(factors, polynomial.terms)
        a, b = (factor_values(factors, u, self._unbounded) for u in np.split(cube, 2))
        owners, every = self._owners[axes_of(factors)], np.ones(len(places), bool)
        rows = np.tile(polynomial.evaluate(a, places, every), (2 + len(self._sorted), 1))
        rows[1] = polynomial.evaluate(b, places, every)
        for i in np.unique(owners[1:]).tolist():
            touched = (owners[places] == i).any(axis=1)
            mixed = np.where(owners[:, None] == i, b, a)
            rows[2 + i] += polynomial.evaluate(mixed, places, touched)
            rows[2 + i] -= polynomial.evaluate(a, places, touched)
        return rows

    def _exact(self, polynomial: Polynomial) -> np.ndarray:
        """The exact means of the polynomial's `_products`, from its coefficients."""
        owners, squares = self._owners[axes_of(polynomial.terms)], polynomial.coefficients**2
        own = owners == np.arange(len(self._sorted))[:, None, None]
        first, total = (own | (owners < 0)).all(axis=2), own.any(axis=2)
        return np.concatenate([[squares.sum(), 0], first @ squares, total @ squares])

    def derived(self) -> dict[str, Derived]:
        found = {}
        for name in self.names:
            for order, words in ORDERS.items():
                along = (Axis.points("input", self._written),)
                tally = Tally(f"{words} Sobol index of {name}", axes=along, independent=False)
                needs = (f"{name}_moment_2", f"{name}_moment_1", f"{name}_{order}_variance")
                found[f"{name}_{order}"] = Derived(tally, needs, partial(self._indices, needs))
        return found

    def _indices(self, needs: tuple[str, ...], means: Mapping[str, np.ndarray]) -> np.ndarray:
        square, mean, parts = (means[need] for need in needs)
        return parts[[self._sorted.index(name) for name in self._written]] / (square - mean**2)


def _products(rows: np.ndarray) -> np.ndarray:
    """Each history's scores as rows: y^2, y, and each input's first-order and total variance."""
    a, b, mixed = rows[0], rows[1], rows[2:]
    return np.vstack([(a * a + b * b) / 2, (a + b) / 2, b * (mixed - a), (mixed - a) ** 2 / 2])

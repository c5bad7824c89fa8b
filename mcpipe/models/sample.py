"""The `sample` model, which draws from one distribution and tests the draws against it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.diagnostics.finding import Review, about_input
from mcpipe.distributions.base import Distribution
from mcpipe.distributions.registry import AnyDistribution
from mcpipe.distributions.rejection import Rejection
from mcpipe.errors import StudyError, within
from mcpipe.fields import Context, Text, Whole, fold
from mcpipe.generators.base import Generator, Stream
from mcpipe.kernels.blocks import Scratch, block_lengths, block_size
from mcpipe.models.base import KeptHistories, Model, Params, Results
from mcpipe.models.pairing import Pairing, pairing_of_draws
from mcpipe.models.parts import figures_in
from mcpipe.statistics.binning import Bins, chi_square, count_in, usual_range, whole_edges
from mcpipe.statistics.tally import (
    AuxiliaryVariable,
    Axis,
    Block,
    Counts,
    Derived,
    Mean,
    Scores,
    Tally,
)
from mcpipe.tables.units import parse_unit

POOR_FIT = 1e-3  # a p-value below this draws a warning
_CURVE_POINTS = 400


class SampleParams(Params):
    distribution: AnyDistribution = Field(
        description="the distribution to draw from, as in `{kind: normal, mean: 0, sigma: 2}`"
    )
    bins: Bins | None = Field(
        None,
        description="the histogram's bins; by default they are chosen to suit the distribution",
    )
    component: Whole = Field(
        0,
        description="for a distribution of vectors: the component that the histogram shows, "
        "counted from 0",
    )
    units: Text = Field("1", description="the draws' units")

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = math.prod(self.distribution.vector)
        if self.component >= size:
            raise StudyError(
                f"must be below {size}, the number of components of a draw", "component"
            )
        return self


def histogram_edges(distribution: Distribution, bins: Bins | None) -> np.ndarray:
    atoms = distribution.atoms(200)
    if bins is None and atoms is not None:
        gaps = np.diff(atoms) if len(atoms) > 1 else np.array([max(1.0, abs(atoms[0]) / 1e9)])
        return np.concatenate(
            [atoms[:1] - gaps[0] / 2, atoms + np.append(gaps, gaps[-1])[: len(atoms)] / 2]
        )
    low, high = usual_range(distribution.ppf, bins=bins)
    if bins is None and not (distribution.ppf(np.linspace(0.01, 0.99, 98)) % 1).any():
        return whole_edges(low, high, 100)
    return (bins or Bins()).make(
        max(low, distribution.support[0]), min(high, distribution.support[1])
    )


class Sample(Model):
    """Draws from a distribution, and tests the histogram of the draws against its density.

    The tallies are `value`, `square` and `histogram`. A rejection method adds its rate of
    `acceptance`.
    """

    Params = SampleParams
    figures = figures_in("mcpipe.figures.sampling:sample_figures")

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        unit = next((str(given) for key, given in params.items() if fold(key) == "units"), "1")
        with context.in_unit(unit if unit != "1" and parse_unit(unit) else ""):
            return super().read(params, context)

    def __init__(self, params: SampleParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self._distribution = distribution = params.distribution
        self._shown = distribution.marginal(params.component)
        with within("params", "bins"):
            self._edges = histogram_edges(self._shown, params.bins)
        dense, units = self._shown.continuous, params.units
        self._per_count = 1 / np.diff(self._edges) if dense else np.ones(len(self._edges) - 1)
        axes = tuple(Axis("component", size) for size in distribution.vector)
        self.tallies = {
            "value": Tally("value", units, axes),
            "square": Tally("square", "1" if units == "1" else f"({units})^2", axes),
            "histogram": Tally(
                "probability density" if dense else "probability",
                f"1/({units})" if dense and units != "1" else "1",
                (Axis.bins("x", self._edges, units),),
            ),
        }
        if distribution.rejects:
            self.tallies["trials"] = Tally("trials per draw", independent=False, internal=True)
        self._block = block_size(math.prod(distribution.vector))
        self._draws, self._squares = Scratch(), Scratch()

    @classmethod
    def history_pairing(cls, params: SampleParams) -> Pairing:
        return pairing_of_draws([params.distribution])

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        vector = self._distribution.vector
        for m in block_lengths(n, self._block):
            trials = self._distribution.draw(stream, x := self._draws(*vector, m))
            counts = count_in(self._edges, x[self.params.component] if vector else x)
            scores: dict[str, Scores] = {
                "value": x.T,
                "square": np.square(x, out=self._squares(*x.shape)).T,
                "histogram": Counts(counts, self._per_count),
                "trials": Mean(trials / m),
            }
            yield Block(m, scores)

    def derived(self) -> dict[str, Derived]:
        rate = Derived(
            Tally("acceptance", independent=False), ("trials",), lambda m: 1 / m["trials"]
        )
        return {"acceptance": rate} if self._distribution.rejects else {}

    @property
    def _quantity(self) -> str:
        name = self._distribution.quantity
        return f"{name}[{self.params.component}]" if self._distribution.vector else name

    def picture(self, kept: KeptHistories) -> dict[str, AuxiliaryVariable]:
        """The exact density and CDF, with the first draws or the first trials of rejection."""
        shown, units = self._shown, self.params.units
        x = atoms = shown.atoms(200)
        if x is None:
            low, high = self._edges[[0, -1]]
            # the curve extends to the ends of the support if they are near
            least, most = shown.support
            low, high = (
                least if 0 < low - least < 0.2 * (high - low) else low,
                most if 0 < most - high < 0.2 * (high - low) else high,
            )
            x = low + (high - low) * np.linspace(1e-9, 1 - 1e-9, _CURVE_POINTS)  # ends may be poles
        curve = (Axis("curve_point", len(x)),)
        auxiliary = {
            "curve_x": AuxiliaryVariable(x.astype(float), "value", units, curve),
            "curve_cdf": AuxiliaryVariable(shown.cdf(x), "cumulative probability", "1", curve),
        }
        if shown.continuous:
            auxiliary["curve_density"] = AuxiliaryVariable(
                shown.pdf(x), "probability density", "1", curve
            )
        elif atoms is not None:
            auxiliary["curve_probability"] = AuxiliaryVariable(
                shown.pdf(x), "probability", "1", curve
            )
        if rejection := self._distribution.rejection(self.generator.stream(kept.seed)):
            auxiliary["curve_envelope"] = AuxiliaryVariable(
                rejection.envelope(x), "envelope", "1", curve
            )
            return auxiliary | self._first_trials(rejection, kept)
        values = kept.rows["value"].reshape(len(kept.rows["value"]), -1)[:, self.params.component]
        # The uniform that inversion would map to each value. An atom gets its mid-step.
        uniforms = shown.mid_cdf(values)
        along = (Axis("kept_draw", len(values)),)
        return auxiliary | {
            "kept_values": AuxiliaryVariable(values, "draws", units, along),
            "kept_uniforms": AuxiliaryVariable(uniforms, "the CDF at each draw", "1", along),
        }

    def _first_trials(
        self, rejection: Rejection, kept: KeptHistories
    ) -> dict[str, AuxiliaryVariable]:
        """The rejection trials that gave the first draws of the first batch.

        Each gets a height under the envelope: below the density if it was accepted, else above it.
        """
        x, chance, u = rejection.propose(rejection.trials_for(min(kept.batch, self._block)))
        count = np.searchsorted(np.cumsum(u < chance), min(kept.count, kept.batch)) + 1
        x, chance, u = x[:count], chance[:count], u[:count]
        density, accepted = self._shown.pdf(x), u < chance
        with np.errstate(all="ignore"):
            below = density * u / chance
            above = density + (rejection.envelope(x) - density) * (u - chance) / (1 - chance)
        along = (Axis("kept_trial", len(x)),)
        return {
            "kept_trials": AuxiliaryVariable(x, "trials", self.params.units, along),
            "kept_heights": AuxiliaryVariable(
                np.where(accepted, below, above), "height", "1", along
            ),
            "kept_accepted": AuxiliaryVariable(
                accepted.astype(float), "1 where accepted", "1", along
            ),
        }

    def review(self, results: Results) -> Review:
        limits = np.append(np.nextafter(self._edges[:-1], -np.inf), self._edges[-1])
        below = self._shown.cdf(limits)
        n, inside = results.histories.sum(), np.maximum(np.diff(below), 0)
        counts = np.rint(results.means["histogram"] / self._per_count * n)
        outside = max(below[0] + (1 - below[-1]), 0)
        p = chi_square(np.append(counts, n - counts.sum()), n * np.append(inside, outside))
        histogram = self.tallies["histogram"]
        found = Review(findings=about_input(self._distribution.notes))
        found.auxiliary = {
            "quantity": AuxiliaryVariable(self._quantity, "what is drawn"),
            "histogram_exact": AuxiliaryVariable(
                inside * self._per_count, "exact", histogram.units, histogram.axes
            ),
            "histogram_expected_counts": AuxiliaryVariable(
                n * inside, "expected counts", "1", histogram.axes
            ),
            "histogram_p_value": AuxiliaryVariable(p, "chi-square p-value of the histogram"),
        }
        if p < POOR_FIT:
            size = f"= {p:.1g}" if p > 1e-99 else "< 1e-99"
            found.add("wrong_density", value=p, limit=POOR_FIT, p=size)
        return found

"""Tallies of the outputs' distributions: spreads, histograms, quantiles and correlations."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from mcpipe.errors import within
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.propagate.params import PropagateParams
from mcpipe.statistics.merge import DerivedFromBatches
from mcpipe.statistics.shape import ShapeTallies
from mcpipe.statistics.tally import Axis, Derived, Mean, Scores, Tally


class OutputDistributions:
    """The distributions of the outputs that have values in `pilot`.

    `mean_of` gives the name of the tally that holds an output's uncontrolled mean.
    """

    def __init__(
        self,
        params: PropagateParams,
        pilot: Values,
        independent: bool,
        mean_of: Callable[[str], str],
    ) -> None:
        self.summaries: dict[str, ShapeTallies] = {}
        for name, values in pilot.items():
            bins, levels = params.bins.get(name), sorted(set(params.quantiles))
            with within("params", "bins", name):
                self.summaries[name] = ShapeTallies(
                    name,
                    values,
                    bins if len(values) else None,  # there is no pilot before training
                    levels,
                    params.units.get(name, "1"),
                    independent,
                    mean_of(name),
                )
        self._pairs = tuple(Axis.points(f"output_{i}", list(pilot)) for i in (1, 2))

    def tallies(self) -> Iterator[tuple[str, Tally]]:
        for summary in self.summaries.values():
            yield from summary.tallies.items()
        if len(self.summaries) > 1:
            yield "products", Tally("products", "1", self._pairs, False, internal=True)

    def scores(self, samples: list[Values]) -> dict[str, Scores]:
        """The scores of one sample, or of an antithetic pair."""
        scores: dict[str, Scores] = {}
        for name, summary in self.summaries.items():
            scores |= summary.scores(*(sample[name] for sample in samples))
        if len(self.summaries) > 1:
            centred = np.hstack(
                [
                    [(sample[k] - s.centre) / s.unit for k, s in self.summaries.items()]
                    for sample in samples
                ]
            )
            scores["products"] = Mean(np.einsum("in,jn->ij", centred, centred) / centred.shape[1])
        return scores

    def derived(self) -> dict[str, Derived | DerivedFromBatches]:
        found: dict[str, Derived | DerivedFromBatches] = {
            k: d for summary in self.summaries.values() for k, d in summary.derived().items()
        }
        if len(self.summaries) > 1:
            tally = Tally("correlation", axes=self._pairs, independent=False)
            needs = ("products", *(summary.mean for summary in self.summaries.values()))
            found["correlation"] = Derived(tally, needs, self._correlation)
        return found

    def _correlation(self, means: Mapping[str, np.ndarray]) -> np.ndarray:
        offsets = np.array([(means[s.mean] - s.centre) / s.unit for s in self.summaries.values()])
        covariance = means["products"] - offsets[:, None] * offsets
        variance = np.einsum("iin->in", covariance)
        return covariance / np.sqrt(variance[:, None] * variance)

"""The integral of a function over a box."""

from collections.abc import Iterator

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import KeptHistories, Learned, Model, Results
from mcpipe.models.integral import methods
from mcpipe.models.integral.baselines import Baseline
from mcpipe.models.integral.params import RULES, IntegralParams
from mcpipe.models.integral.review import probe
from mcpipe.models.integral.vegas import Vegas
from mcpipe.models.pairing import Pairing, pairing_of_draws
from mcpipe.models.parts import figures_in
from mcpipe.models.probes import PROBES, not_probed, probe_size
from mcpipe.models.training import train
from mcpipe.statistics.tally import AuxiliaryVariable, Axis, Block, Tally

_ESTIMATORS: dict[str, type[methods.Estimator]] = {
    "antithetic": methods.Antithetic,
    "hit_or_miss": methods.HitOrMiss,
    "importance": methods.Importance,
    "control": methods.ControlVariate,
    "vegas": Vegas,
    **dict.fromkeys(RULES, Baseline),
}
# These methods sample some places rarely by design, so only probes can check their errors.
_RELY_ON_PROBES = ("importance", "vegas", "stratified", "latin_hypercube", "sobol")


class Integral(Model):
    """The integral of a formula or a Python function, in any dimension. Tally: `integral`."""

    Params = IntegralParams
    figures = figures_in("mcpipe.figures.true_error:integral_figures")

    def __init__(self, params: IntegralParams, generator: Generator) -> None:
        super().__init__(params, generator)
        kind = _ESTIMATORS.get(params.method, methods.Estimator)
        if params.method == "stratified" and params.stratified.allocation == "pilot":
            kind = methods.AllocatedStrata
        self._estimator = estimator = kind(params)
        self._trained = not params.trains
        independent = estimator.design.independent and not params.deterministic
        self.tallies = {"integral": Tally("integral", params.units, (), independent)}
        self.tallies |= estimator.internal
        self.trial_histories = max(
            self.trial_histories, RULES.get(params.method, 1) ** params.dimensions
        )

    def train(self, stream: Stream) -> Learned:
        return self._estimator.train(stream) if self.params.trains else {}

    def adopt(self, learned: Learned) -> None:
        self._estimator.adopt(learned)
        self._trained = True
        self.findings += self._estimator.training_findings

    @classmethod
    def history_pairing(cls, params: IntegralParams) -> Pairing:
        return pairing_of_draws(params.importance.values() if params.method == "importance" else ())

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        yield from self._estimator.blocks(stream, n)
        self.findings += self._estimator.findings + self._estimator.f.untracked_reads()

    def picture(self, kept: KeptHistories) -> dict[str, AuxiliaryVariable]:
        """The first points of the first batch, for a chart of an integral in one or two dimensions.

        A design's first points would fill only a corner of the region, and a user's function may be
        slow. In those cases the points come from a smaller batch of their own.
        """
        estimator = self._estimator
        if self.params.dimensions > 2:
            return {}
        if not self._trained:
            self.adopt(train(self, kept.seed).learned)
        count = min(kept.count, kept.batch)
        if self.params.deterministic:
            count = max(count, RULES[self.params.method] ** self.params.dimensions)
        as_it_ran = self.tallies["integral"].independent and not self.params.calls_user_code
        n = kept.batch if as_it_ran else count
        points = estimator.first_points(self.generator.stream(kept.seed), n, count)
        along = Axis("kept_point", points.shape[1])
        variables = Axis.points("kept_variable", estimator.f.domain.labels)
        bounds = [span.bounds for span in self.params.over.values() for _ in range(span.size or 1)]
        shown = {
            "kept_bounds": AuxiliaryVariable(
                np.array(bounds), "range", "1", (variables, Axis("end", 2))
            ),
            "kept_points": AuxiliaryVariable(points[:-1], "points", "1", (variables, along)),
            "kept_integrand": AuxiliaryVariable(points[-1], "f", "1", (along,)),
        }
        if isinstance(estimator, methods.HitOrMiss):
            heights = estimator.first_throws(self.generator.stream(kept.seed), n, count)
            shown["kept_heights"] = AuxiliaryVariable(heights, "height of the throw", "1", (along,))
        return shown

    def review(self, results: Results) -> Review:
        found = self._estimator.review(results)
        if not self.params.deterministic and len(results.histories) > 1:
            self._probe(results, found)
        each = float(self._estimator.evaluations)
        found.auxiliary["evaluations_per_history"] = AuxiliaryVariable(
            each, "evaluations of f in a history"
        )
        return found

    def _probe(self, results: Results, found: Review) -> None:
        params = self.params
        needed = params.method in _RELY_ON_PROBES
        size = probe_size(
            int(results.histories.sum()),
            results.probes,
            params.dimensions,
            PROBES,
            params.calls_user_code,
            needed,
        )
        if not size:
            found.findings += not_probed(PROBES, ["integral"] if needed else [])
            return
        # Probes need the training to know where points went, and old batches may lack it.
        if not self._trained:
            self.adopt(train(self, results.seed).learned)
        probe(self._estimator, results, size, found)

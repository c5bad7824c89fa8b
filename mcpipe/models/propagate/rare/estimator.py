"""The estimator of `method: rare_event`: weighted batches from the proposal, and their checks."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from mcpipe.diagnostics.failures import left_out_risk
from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.distributions.normal import standard_normals
from mcpipe.generators.base import Stream
from mcpipe.kernels.blocks import block_lengths, block_size
from mcpipe.models.base import Learned, Results
from mcpipe.models.failures import Failures
from mcpipe.models.propagate.estimator import Estimator
from mcpipe.models.propagate.event import PROBABILITY, Event
from mcpipe.models.propagate.params import FEW_DIMENSIONS
from mcpipe.models.propagate.pilot import Pilot
from mcpipe.models.propagate.rare.failure_modes import find_failure_modes, report_failure_modes
from mcpipe.models.propagate.rare.mixture import Mixture
from mcpipe.models.propagate.rare.search import RAREST
from mcpipe.models.propagate.rare.training import FailingPoints, train_proposal
from mcpipe.statistics.tally import Block, Tally

FAILED_PROBABILITY = "failed_probability"
_INFINITE = "infinite_margins"
# Failed evaluations do not stop a batch while they weigh less than this share of the event.
_HARMLESS = 1e-4
_MOST_STAGES = 60  # training may run a program at most this many times `pilot`
_FAR_HEAVIER = 3  # a weight this many times the run's largest marks a region that it missed


class RareEvent(Estimator):
    """Importance sampling. An output y scores c + weight (y - c), where c is its pilot median."""

    _proposal: Mixture
    _learned: Learned
    # The count of evaluations at which training must stop; -1 once it has been cut short.
    _last_evaluation = math.inf

    @property
    def _event(self) -> Event:
        assert self.params.event is not None
        return self.params.event

    def tallies(self) -> list[tuple[str, Tally]]:
        failed = Tally("probability that an output cannot be computed")
        infinite = Tally("share of infinite margins", internal=True)
        return [(_INFINITE, infinite)] + [(FAILED_PROBABILITY, failed)] * self.params.skips

    def auxiliary(self) -> list[str]:
        return ["design_point", "design_point_score", "design_point_share"]

    def _margin(self, z: np.ndarray) -> np.ndarray:
        """The margin at points z of normal space, for training.

        Training goes far into the tails, where a function may give no value. Such a point counts as
        outside the event, unless `on_failure` is `event`.
        """
        if self.outputs.evaluations + z.shape[1] > self._last_evaluation:
            self._last_evaluation = -1
            return np.full(z.shape[1], np.inf)
        with np.errstate(all="ignore"):
            outputs = self.outputs(self.inputs.from_normals(z), wanted=[PROBABILITY])
            margin = self.outputs.margin(outputs)
        return np.where(np.isnan(margin), np.inf, margin)

    def most_in_training(self) -> int:
        return _MOST_STAGES * self.params.pilot_size

    def train(self, stream: Stream, pilot: Pilot) -> Learned:
        dimensions, size = self.inputs.dimensions, self.params.pilot_size
        if self.params.programs:  # `mcpipe check` has stated an upper bound on their runs
            self._last_evaluation = self.outputs.evaluations + self.most_in_training()
        trained = train_proposal(self._margin, dimensions, size, stream.numpy())
        descent, (points, shares) = trained.descent, find_failure_modes(self._margin, trained)
        finite = {name: values[np.isfinite(values)] for name, values in pilot.values.items()}
        usual = {name: np.median(values) if len(values) else 0 for name, values in finite.items()}
        learned = {
            "probability": trained.sample.weights.sum(),
            "ways": points,
            "way_shares": shares,
            "descent": [descent.probability, descent.least],
            "descent_weights": trained.proposal.weights(descent.points),
            "sloped": bool(descent.points.size or trained.design_points.sloped),
            "complete": trained.complete,
            "cut_short": self._last_evaluation < 0,
            "coarseness": self._coarseness(trained.sample),
            "usual": [usual[name] * (name != PROBABILITY) for name in self.params.tallied],
            "constant": [len(np.unique(finite[name])) < 2 for name in self.params.tallied],
        }
        return trained.proposal.stored() | {k: np.asarray(v) for k, v in learned.items()}

    def _coarseness(self, sample: FailingPoints) -> list[float]:
        """For each input, how far the resolution of its tails may shift the probability."""
        found = []
        for name, d in self.inputs.distributions.items():
            tails = scipy.special.ndtr(-np.abs(sample.points[self.inputs.rows[name]]))
            shares = (d.resolution / np.maximum(tails, d.resolution or 1)).max(axis=0)
            found.append(float(shares @ sample.weights))
        return found

    def adopt(self, learned: Learned) -> None:
        self._proposal, self._learned = Mixture.restored(learned), learned

    def blocks(
        self, stream: Stream, n: int, failures: Failures, outputs_only: bool = False
    ) -> Iterator[Block]:
        dimensions, probability = self.inputs.dimensions, float(self._learned["probability"])
        output = self._event.output
        for m in block_lengths(n, min(block_size(dimensions), 4096)):
            normals = standard_normals(stream, np.empty((dimensions, m)))
            z = self._proposal.from_draws(stream.uniforms(m), normals)
            weights = self._proposal.weights(z)
            failures.begin(m, weights / (_HARMLESS * probability * n) if probability else None)
            values = self.outputs(self.inputs.from_normals(z), failures)
            scores = {_INFINITE: np.isinf(values[output])}  # an infinite lifetime, for example
            for name, usual in zip(self.params.tallied, self._learned["usual"], strict=True):
                # A history that could not be computed gets a typical value.
                stand_in = probability if name == PROBABILITY else usual
                left_out = failures.failed & (not self.params.counts_failed(name))
                lacking = left_out | (scores[_INFINITE] & (name == output))
                with np.errstate(all="ignore"):
                    deviations = np.where(lacking, stand_in, values[name]) - usual
                    scores[name] = usual + weights * deviations
            if failures.skip:
                scores[FAILED_PROBABILITY] = weights * failures.failed
            yield Block(m, scores)

    def review(self, results: Results, found: Review) -> None:
        learned, event = self._learned, self._event
        if results.means[_INFINITE] > 0:
            found.add("infinite_output", event.output)
        if learned.get("cut_short", False):
            found.add("training_cut_short", PROBABILITY, limit=self.most_in_training())
        if not learned["ways"].size:
            found.findings.append(self._never_reached())
            found.add("event_not_reached", PROBABILITY)
            return
        written = list(self.params.inputs)
        report_failure_modes(self.inputs, written, learned["ways"], learned["way_shares"], found)
        self._review_probability(results, found)
        if self.params.skips and not results.fail_at_random:
            self._review_failures(float(results.means[FAILED_PROBABILITY]), found)
        for name, constant in zip(self.params.tallied, learned["constant"], strict=True):
            if constant and name not in (PROBABILITY, event.output):
                found.add("other_rare_output", name)

    def _never_reached(self) -> Finding:
        event = self._event
        probability, least = self._learned["descent"]
        nearest = event.below + least if event.above is None else event.above - least
        code = "event_too_rare" if probability <= RAREST else "event_on_plateau"
        return Finding.of(
            code, value=nearest, limit=RAREST, event=event.condition, output=event.output
        )

    def _review_failures(self, chance: float, found: Review) -> None:
        """Add the risk that the histories which could not be computed all lie within the event."""
        usual = dict(zip(self.params.tallied, self._learned["usual"], strict=True))
        output = self._event.output
        distances = {PROBABILITY: 1.0, output: float(self._event.margin(usual[output]))}
        if self.params.failure_is_event:
            del distances[PROBABILITY]
        for name, distance in distances.items():
            finding = Finding.of("failures_hide_event", name, value=chance)
            found.risks.append(left_out_risk(finding, chance, abs(distance)))

    def _review_probability(self, results: Results, found: Review) -> None:
        learned, error = self._learned, float(results.errors[PROBABILITY])
        if not learned["complete"]:
            found.add("too_many_failure_modes", PROBABILITY)
        if not learned["sloped"] and self.inputs.dimensions > FEW_DIMENSIONS:
            found.add("event_without_slope", PROBABILITY)
        largest = results.largest.get(self.controls.plain(PROBABILITY), [0])[0]
        unseen = learned["descent_weights"] > _FAR_HEAVIER * largest
        if unseen.any() and (missed := unseen.mean() * learned["descent"][0]) > error:
            found.add("missed_failure_mode", PROBABILITY, value=missed, limit=error)
        for name, misplaced in zip(self.inputs.distributions, learned["coarseness"], strict=True):
            if misplaced > error / 2:
                found.add("tail_unresolved", PROBABILITY, value=misplaced, input=name)

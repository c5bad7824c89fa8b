"""Running a model for one batch."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np

from mcpipe.errors import SimulationError
from mcpipe.generators.base import Seed, Stream
from mcpipe.models.base import Model
from mcpipe.models.parts import adopt, clock_of
from mcpipe.models.training import Training
from mcpipe.provenance import release
from mcpipe.statistics.accumulator import Accumulator
from mcpipe.statistics.batches import Batches, joined_tallies
from mcpipe.statistics.extras import Extras, Recorder, Values
from mcpipe.statistics.incidents import Incidents
from mcpipe.statistics.labels import widened
from mcpipe.statistics.tally import FAILED, FAILED_TALLY, Block, Scores, Tally, defined_tally


class Runner:
    """Runs batches of one case, in any order, from its trained model and its seed."""

    def __init__(self, model: Model, seed: Seed, training: Training, warm_up: bool = True) -> None:
        self.model, self._seed = model, seed
        self.training_seconds = training.seconds
        self._clock = clock_of(model)
        adopt(model, training.learned)
        self._standing_findings = list(model.findings)
        # First calls import modules and touch fresh memory, which is no part of a batch's time.
        warm_up_accumulators()
        if warm_up and model.trial_histories:
            with suppress(SimulationError):
                self.run(0, model.trial_histories)

    def run(self, index: int, histories: int, extras: Extras | None = None) -> Batches:
        recorder = Recorder(extras or Extras(), histories)
        return with_extras(self.run_into(recorder, index, histories), recorder)

    def run_into(self, recorder: Recorder, index: int, histories: int) -> Batches:
        """Run one batch and return its usual statistics. The extras are left in the recorder."""
        began, stream, tallying = self._clock(), self._begin(index), Tallying(recorder)
        with closing(self.model.simulate(stream, histories)) as blocks:  # type: ignore[type-var]
            for block in blocks:
                stream.check()
                tallying.add(block, self.model.tallies)
        done = tallying.histories
        assert done == histories, f"the model scored {done} of {histories} histories"
        return self._batch(index, tallying, stream, began)

    def _begin(self, index: int) -> Stream:
        model = self.model
        model.findings, model.incidents = list(self._standing_findings), Incidents()
        stream = model.generator.stream(seed := replace(self._seed, batch=index))
        stream.seed = seed
        return stream

    def _batch(self, index: int, tallying: "Tallying", stream: Stream, began: float) -> Batches:
        model, values = self.model, tallying.finish()
        return Batches(
            first=index,
            histories=np.array([tallying.histories], np.int64),
            cpu_seconds=np.array([self._clock() - began]),
            draws=np.array([stream.used], np.int64),
            tallies=tallying.tallies,
            values={key: np.ascontiguousarray(array[None]) for key, array in values.items()},
            training_seconds=self.training_seconds,
            findings=tuple(dict.fromkeys(finding.to_json() for finding in model.findings)),
            releases=(release(),),
            incidents=tuple(replace(incident, batch=index) for incident in model.incidents.all()),
        )


class Tallying:
    """Accumulates the statistics of one batch, block by block."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.tallies: dict[str, Tally] = {}
        self.accumulators: dict[str, Accumulator] = {}
        self.histories = 0
        self._declared: dict[str, Tally] = {}  # by the model, for its latest block

    def add(self, block: Block, declared: dict[str, Tally]) -> dict[str, Scores]:
        """Add a block, and return each tally's scores in the histories that count for it."""
        if declared is not self._declared:
            self._declared = declared
            self.tallies = _declare(declared, self.tallies, self.accumulators)
        block = _with_all_labels(block, declared, self.tallies)
        good = _accumulate(block, self.tallies, self.accumulators)
        if self.recorder.extras:
            self.recorder.add(self.tallies, block, good)
        self.histories += block.histories
        return good

    def finish(self) -> Values:
        return {
            (name, statistic): array
            for name in self.tallies
            for statistic, array in self.accumulators[name].finish().items()
        }


def with_extras(batch: Batches, recorder: Recorder) -> Batches:
    kept = recorder.finish(batch.tallies)
    values = batch.values | {key: np.ascontiguousarray(array[None]) for key, array in kept.items()}
    return replace(batch, values=values, extras=recorder.extras)


def _declare(
    declared: dict[str, Tally], so_far: dict[str, Tally], accumulators: dict[str, Accumulator]
) -> dict[str, Tally]:
    """Return the batch's tallies joined with a block's, and fit the accumulators to them."""
    tallies = joined_tallies(so_far, declared)
    for name, tally in tallies.items():
        if name not in accumulators:
            accumulators[name] = Accumulator(name, tally)
        elif tally.labels and tally != so_far[name]:
            accumulators[name].widen(tally)
    return tallies


def _with_all_labels(block: Block, own: Mapping[str, Tally], tallies: Mapping[str, Tally]) -> Block:
    wider = {
        name: widened(scores, own[name], tallies[name])
        for name, scores in block.scores.items()
        if isinstance(scores, np.ndarray) and name in own and own[name].labels
    }
    return block._replace(scores={**block.scores, **wider}) if wider else block


def _accumulate(
    block: Block, tallies: Mapping[str, Tally], accumulators: Mapping[str, Accumulator]
) -> dict[str, Scores]:
    """Add to each accumulator the histories that count for its tally, and return their scores.

    Scores that are not an array of rows, such as sparse ones, must already exclude failed
    histories.
    """
    failed = np.asarray(block.scores[FAILED]) if tallies.get(FAILED) == FAILED_TALLY else None
    if failed is not None and not failed.any():
        failed = None
    good: dict[str, Scores] = {}
    for name, tally in tallies.items():
        if name not in block.scores:  # a Mean of the whole batch comes just once
            continue
        scores, count = block.scores[name], block.histories
        counted = None if failed is None or not tally.of_successes else ~failed
        if counted is not None and isinstance(scores, np.ndarray):
            accumulators[name].add_dropped(scores[~counted])
        if tally.conditional:  # its flag is NaN where the history failed
            counted = np.asarray(block.scores[defined_tally(name)]) == 1
        if counted is not None:
            count = int(counted.sum())
            scores = scores[counted] if isinstance(scores, np.ndarray) else scores
        if count:
            accumulators[name].add(scores, count)
            good[name] = scores
    return good


@cache
def warm_up_accumulators() -> None:
    import_module("scipy.special")
    accumulator = Accumulator("", Tally(""))
    accumulator.add(np.zeros(2), 2)
    accumulator.finish()

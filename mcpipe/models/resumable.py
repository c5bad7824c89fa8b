"""Running a resumable chain: many short calls of the user's function, with checkpoints between.

A function's numbers may depend on how its chain is cut into calls. So the length of a call depends
only on the rows before it, and never on the clock, on the job or on the final length of the chain.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import UnusableResult, shown
from mcpipe.generators.base import Seed
from mcpipe.models.base import Model
from mcpipe.models.calling import RESUMABLE
from mcpipe.models.checkpoint import Checkpoint, Checkpoints, Encoded, as_if_saved, encode_state
from mcpipe.models.function import BLOCK_SCORES, FunctionModel
from mcpipe.models.runner import Runner, Tallying
from mcpipe.models.seeding import GlobalGenerators
from mcpipe.models.training import Training
from mcpipe.statistics.accumulator import Accumulator
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.chain_summary import ChainSummary
from mcpipe.statistics.chains import by_segment, segments_tally
from mcpipe.statistics.extras import Extras, Recorder, Values
from mcpipe.statistics.incidents import Incident
from mcpipe.statistics.tally import Block, Mean, Scores, Tally

_SHORTEST_CALL = 4  # rows


def call_length(rows: int, bins: int = 1) -> int:
    """Return the number of rows in the next call, after `rows` rows of `bins` scores each.

    It is about sqrt(rows). Then both the number of calls and the work that an interruption can lose
    grow more slowly than the chain does.
    """
    return max(min(math.isqrt(rows), BLOCK_SCORES // bins), _SHORTEST_CALL)


class ChainRunner(Runner):
    def __init__(
        self, model: Model, seed: Seed, training: Training, checkpoints: Checkpoints
    ) -> None:
        super().__init__(model, seed, training)
        self._checkpoints = checkpoints

    def run_into(self, recorder: Recorder, index: int, histories: int) -> Batches:
        model, checkpoints = self.model, self._checkpoints
        assert isinstance(model, FunctionModel)
        began, stream = self._clock(), self._begin(index)
        end = model.calling.burn_in + histories
        # Read the checkpoint before the user's code is active, or its file would be reported as an
        # untracked input of the model.
        stored = next(
            (c for c in checkpoints.find(index, end) if _has_wanted_extras(c, recorder.extras)),
            None,
        )
        with model.ready(stream) as generators:
            chain = _Chain(model, stream.numpy(), generators, ChainTallying(recorder))
            if stored:
                began -= chain.resume(stored)
            resumed_at = chain.rows
            while chain.rows + chain.next_call <= end:
                if chain.rows > resumed_at and checkpoints.is_due():
                    checkpoints.save(index, chain.checkpoint(self._clock() - began))
                chain.advance(chain.next_call)
            # A longer chain would not cut the last call short, so it must resume from before that
            # call.
            if chain.rows:
                checkpoints.save(index, chain.checkpoint(self._clock() - began, at_end=True))
            if chain.rows < end:
                chain.advance(end - chain.rows)
        return self._batch(index, chain.tallying, stream, began)


def _has_wanted_extras(checkpoint: Checkpoint, wanted: Extras) -> bool:
    """Whether the checkpoint has kept all that the study now wants of the rows so far."""
    statistics = checkpoint.own.decoded()["statistics"]
    kept, done = Extras.from_json(statistics["extras"]), statistics["histories"]
    return not done or kept.answers(wanted, done, with_rows=())


class ChainTallying(Tallying):
    """Tallying that also gathers the traces and segment means for the checks of chains."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__(recorder)
        self._summaries: dict[str, ChainSummary] = {}

    def add(self, block: Block, declared: dict[str, Tally]) -> dict[str, Scores]:
        good = super().add(block, declared)
        for name, tally in self.tallies.items():
            if not tally.is_small:  # it may have been small earlier, with fewer labels
                self._summaries.pop(name, None)
                continue
            if name not in self._summaries:
                self._summaries[name] = ChainSummary(tally)
            self._summaries[name].widen(tally)
            if name in good:
                self._summaries[name].add(np.asarray(good[name]))
        return good

    def finish(self) -> Values:
        tallies: dict[str, Tally] = {}
        for name, tally in self.tallies.items():
            tallies[name] = tally
            if name in self._summaries:
                segments = segments_tally(name)
                tallies[segments] = by_segment(tally)
                self.accumulators[segments] = Accumulator(segments, tallies[segments])
                means = Mean(self._summaries[name].segment_means())
                self.accumulators[segments].add(means, self.histories)
        self.tallies = tallies
        return super().finish() | {(k, "trace"): s.trace() for k, s in self._summaries.items()}

    def state(self) -> dict[str, Any]:
        return {
            "histories": self.histories,
            "tallies": {name: tally.to_json() for name, tally in self.tallies.items()},
            "moments": {name: each.state() for name, each in self.accumulators.items()},
            "summaries": {name: each.state() for name, each in self._summaries.items()},
            "extras": self.recorder.extras.to_json(),
            "recorder": self.recorder.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.histories = state["histories"]
        self.tallies = {name: Tally.from_json(tally) for name, tally in state["tallies"].items()}
        for name, moments in state["moments"].items():
            self.accumulators[name] = Accumulator(name, self.tallies[name])
            self.accumulators[name].restore(moments)
        for name, summary in state["summaries"].items():
            self._summaries[name] = ChainSummary(self.tallies[name])
            self._summaries[name].restore(summary)
        self.recorder.restore(state["recorder"], self.tallies)


class _Chain:
    """The running chain of one batch."""

    def __init__(
        self,
        model: FunctionModel,
        rng: np.random.Generator,
        generators: GlobalGenerators,
        tallying: ChainTallying,
    ) -> None:
        self._model, self._rng, self._generators, self.tallying = model, rng, generators, tallying
        self._state: Any = None
        self._bins = 1  # of all the tallies in the latest call
        self.rows = 0  # simulated so far, including the burn-in

    @property
    def next_call(self) -> int:
        return self._model.block_size or call_length(self.rows, self._bins)

    def advance(self, n: int) -> None:
        model = self._model
        if self.rows and self._state is None:
            model.findings.append(Finding.of("chain_without_state"))
        returned = model.function(self._rng, n, self._state, **model.arguments())
        is_pair = isinstance(returned, tuple) and len(returned) == 2
        if not (is_pair and hasattr(returned[0], "items")):  # a mapping or a DataFrame
            raise UnusableResult(
                "a resumable chain must return a pair of its scores (a mapping) and its state, "
                f"not {shown(returned)}; {RESUMABLE}"
            )
        self._state = as_if_saved(returned[1])
        dropped = min(max(model.calling.burn_in - self.rows, 0), n)
        scores, tallies = model.read_chain(returned[0], n, dropped)
        if not self.rows:
            # Refuses a state that cannot be saved, well before the first checkpoint.
            encode_state(self._state)
        if dropped < n:
            self.tallying.add(Block(n - dropped, scores), tallies)
        self.rows += n
        self._bins = max(sum(tally.size for tally in tallies.values()), 1)

    def checkpoint(self, cpu_seconds: float, at_end: bool = False) -> Checkpoint:
        model, bits = self._model, self._rng.bit_generator
        model.note_untracked()
        distinct = {finding.to_json(): finding for finding in model.findings}
        model.findings = list(distinct.values())
        own = {
            "cpu_seconds": cpu_seconds,
            "bins": self._bins,
            "rng": bits.state,
            "spawned": getattr(bits.seed_seq, "n_children_spawned", 0),
            "generators": self._generators.state(),
            "statistics": self.tallying.state(),
            "findings": list(distinct),
            "incidents": [asdict(incident) for incident in model.incidents.all()],
        }
        return Checkpoint(self.rows, encode_state(self._state), Encoded.of(own), at_end)

    def resume(self, checkpoint: Checkpoint) -> float:
        """Restore the chain from the checkpoint, and return the CPU seconds it had taken."""
        own = checkpoint.own.decoded()
        self.rows, self._state = checkpoint.rows, checkpoint.state.decoded()
        self._bins = own["bins"]
        self._rng.bit_generator.state = own["rng"]
        self._rng.spawn(own["spawned"])  # so that the function's next `spawn` gives new streams
        self._generators.restore(own["generators"])
        self.tallying.restore(own["statistics"])
        self._model.findings += map(Finding.from_json, own["findings"])
        for incident in own["incidents"]:
            self._model.incidents.add(Incident(**incident))
        return own["cpu_seconds"]

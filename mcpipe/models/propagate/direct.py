"""The estimator for unweighted points, which are independent or placed by a design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcpipe.designs.choice import design_for
from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.generators.base import EPSILON, Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import block_lengths, block_size
from mcpipe.models.base import Learned, Results
from mcpipe.models.failures import Failures
from mcpipe.models.propagate.controls import Controls
from mcpipe.models.propagate.estimator import Estimator
from mcpipe.models.propagate.event import PROBABILITY
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.propagate.outputs import Outputs
from mcpipe.models.propagate.params import PropagateParams
from mcpipe.models.propagate.pilot import Pilot
from mcpipe.models.propagate.probes import most_probe_evaluations, probe
from mcpipe.models.propagate.sensitivity import ORDERS, Sensitivity
from mcpipe.models.propagate.shapes import OutputDistributions
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.shape import FULL_PILOT
from mcpipe.statistics.tally import FAILED, AuxiliaryVariable, Block, Scores, Tally

_MOST_KEPT = 100  # `keep` stores an input only if it has at most this many components


class Direct(Estimator):
    def __init__(
        self, params: PropagateParams, outputs: Outputs, controls: Controls, generator: Generator
    ) -> None:
        super().__init__(params, outputs, controls)
        self.design = design_for(params.method, params.design_dimensions)
        self.independent, self.mirrored = self.design.independent, params.method == "antithetic"
        self._indices = Sensitivity(params.sensitivity, list(params.inputs), self.inputs, outputs)
        more = 1 + len(self._indices.exchanged) if params.sensitivity else 0
        self.evaluations = (1 + more) * (2 if self.mirrored else 1)
        # A classic generator's flaws show only if a history's inputs are consecutive random
        # numbers, so they are drawn by inversion unless the study sets an input's `method`.
        chosen = any("method" in d.settings() for d in params.inputs.values())
        own_methods = params.method == "plain" and (generator.period is None or chosen)
        self._draws = own_methods and not params.sensitivity
        self._noisy: list[str] = []
        self._lay_out(
            {name: np.zeros(0) for name in params.outputs if name not in outputs.conditions}
        )
        if not params.calls_user_code:
            self._lay_out(self._pilot_of_formulas())

    def _pilot_of_formulas(self) -> Values:
        stream, size = Sfc64().stream(Seed(0)), block_size(self.inputs.dimensions)
        parts = [self.outputs(self.inputs.draw(stream, m)) for m in block_lengths(FULL_PILOT, size)]
        return {
            k: np.concatenate([part[k] for part in parts]) for k in self._distributions.summaries
        }

    def _lay_out(self, pilot: Values) -> None:
        """Choose the outputs' bins and scales from a pilot's values."""
        self._distributions = OutputDistributions(
            self.params, pilot, self.independent, self.controls.plain
        )

    def tallies(self) -> list[tuple[str, Tally]]:
        tallies = [
            *self._distributions.tallies(),
            *self._indices.tallies(self.independent, self._indices.names),
        ]
        if self.mirrored:  # the two values of an antithetic pair enter the same histogram
            return [(k, replace(t, independent=False) if t.axes else t) for k, t in tallies]
        return tallies

    def auxiliary(self) -> list[str]:
        return [f"{name}_nominal" for name in self._distributions.summaries]

    def train(self, stream: Stream, pilot: Pilot) -> Learned:
        learned = self._indices.train(pilot) | {"noisy": np.array(pilot.noisy, str)}
        for name in self.params.outputs:
            if self.params.calls_user_code and name not in self.outputs.conditions:
                learned[f"pilot:{name}"] = pilot.values[name]
        return learned

    def adopt(self, learned: Learned) -> None:
        self._indices.adopt(learned)
        self._noisy = learned["noisy"].tolist()
        if self.params.calls_user_code:
            names = [name for name in self.params.outputs if f"pilot:{name}" in learned]
            self._lay_out({name: learned[f"pilot:{name}"] for name in names})

    def blocks(
        self, stream: Stream, n: int, failures: Failures, outputs_only: bool = False
    ) -> Iterator[Block]:
        if self._draws:
            for m in block_lengths(n, self.design.block):
                failures.begin(m)
                inputs = self.inputs.draw(stream, m)
                block = self._score([self.outputs(inputs, failures)], [], failures)
                yield self._with_inputs(block, inputs)
            return
        for u in self.design.points(stream, n):
            failures.begin(u.shape[1])
            samples, exchanged = [], []
            for cube in [u, 1 - u] if self.mirrored else [u]:
                inputs = self.inputs.from_uniforms(cube)
                samples.append(self.outputs(inputs, failures))
                if self._indices.names and not outputs_only:
                    rows = self._indices.evaluate(cube, inputs, samples[-1], failures)
                    exchanged.append((cube, rows))
            block = self._score(samples, exchanged, failures)
            yield block if self.mirrored else self._with_inputs(block, inputs)

    def _with_inputs(self, block: Block, inputs: Values) -> Block:
        small = {name: x for name, x in inputs.items() if x.size <= _MOST_KEPT * block.histories}
        return block._replace(draws={f"input_{name}": x.T for name, x in small.items()})

    @np.errstate(all="ignore")  # the accumulator reports a score that is not finite
    def _score(
        self, samples: list[Values], exchanged: list[tuple[np.ndarray, Values]], failures: Failures
    ) -> Block:
        m, some_failed, good = len(failures.failed), failures.failed.any(), ~failures.failed
        whole = self._of_every_history(samples, exchanged) if self.params.failure_is_event else {}
        if some_failed and not good.any():
            return Block(m, whole)
        if some_failed:
            samples = [_only(sample, good) for sample in samples]
            exchanged = [(cube[:, good], _only(rows, good)) for cube, rows in exchanged]
        scores: dict[str, Scores] = dict(pair_means(samples))
        scores |= self._distributions.scores(samples)
        scores |= self._indices.scores(exchanged, self._indices.names) if exchanged else {}
        for name, rows in scores.items():
            if some_failed and isinstance(rows, np.ndarray):
                every = np.full(m, np.nan)
                every[good] = rows
                scores[name] = every
        return Block(m, scores | whole)

    def _of_every_history(
        self, samples: list[Values], exchanged: list[tuple[np.ndarray, Values]]
    ) -> dict[str, Scores]:
        """The scores that include failed histories, which `on_failure: event` counts as events."""
        scores: dict[str, Scores] = dict(pair_means(samples))
        if exchanged and PROBABILITY in self._indices.names:
            scores |= self._indices.scores(exchanged, [PROBABILITY])
        return scores

    def with_failed(self) -> set[str]:
        names = super().with_failed()
        if names and PROBABILITY in self._indices.names:
            names |= {name for name, _ in self._indices.tallies(self.independent, [PROBABILITY])}
        return names

    def most_in_review(self, histories: int, probes: int | None) -> int:
        """The probes' evaluations, and one more at the inputs' medians."""
        return 1 + most_probe_evaluations(self, self.design, histories, probes) * (
            1 + self.mirrored
        )

    def derived(self) -> Functions:
        return self._indices.derived() | self._distributions.derived()

    def review(self, results: Results, found: Review) -> None:
        """Add each output's nominal value, at the inputs' medians, and the probes' findings."""
        for name, value in self.outputs(self.inputs.medians()).items():
            if name in self._distributions.summaries:
                about, units = f"{name} at the inputs' medians", self.params.units.get(name, "1")
                found.auxiliary[f"{name}_nominal"] = AuxiliaryVariable(value[0], about, units)
        if len(results.histories) > 1 and not self._noisy:
            probe(self, self.design, self._at, results, found)
        for name in self._indices.names:
            # The indices' own scores are not probed, so they inherit the output's doubts.
            doubts = [f for f in found.findings if f.is_doubt and f.tally in (name, f"{name}_sd")]
            for noisy in sorted(
                set(self._noisy).intersection(self.outputs.with_dependencies([name]))
            ):
                doubts.append(Finding.of("noisy_function", output=noisy))
            for order in ORDERS:
                found.findings += [replace(doubt, tally=f"{name}_{order}") for doubt in doubts]
        self._doubt_failures(results, found)

    def _at(self, name: str, u: np.ndarray) -> np.ndarray:
        """An output's scores at these points of the cube."""
        cubes = [u, (1 - u).clip(max=1 - EPSILON)] if self.mirrored else [u]
        wanted = [] if name in self.params.controls else [name]
        scores = pair_means(
            [self.outputs(self.inputs.from_uniforms(c), None, wanted) for c in cubes]
        )
        return scores[name] if wanted else self.controls.applied(scores).get(name, scores[name])

    def _doubt_failures(self, results: Results, found: Review) -> None:
        """Doubt the results that skipping failed histories distorts.

        Skipping normally gives the mean of the other histories. That fails for antithetic pairs and
        Sobol indices, where one failed evaluation also removes others that succeeded.
        """
        if results.fail_at_random or not (self.params.skips and results.means[FAILED] > 0):
            return
        if not (self._indices.names or self.mirrored):
            return
        if not self.params.failure_is_event:
            found.add("failures_distort_inputs")
            return
        sound = self.with_failed() | {FAILED, *(f"{PROBABILITY}_{order}" for order in ORDERS)}
        for name in results.means:
            if name not in sound:
                found.add("failures_distort_inputs", name)


def pair_means(samples: list[Values]) -> Values:
    if len(samples) == 1:
        return samples[0]
    return {name: (values + samples[1][name]) / 2 for name, values in samples[0].items()}


def _only(values: Values, kept: np.ndarray) -> Values:
    return {name: array[..., kept] for name, array in values.items()}

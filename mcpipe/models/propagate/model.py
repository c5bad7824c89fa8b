"""The `propagate` model, which joins the outputs, an estimator and the control variates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review, about_input
from mcpipe.errors import StudyError
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.models.base import Debugger, KeptHistories, Learned, Model, Results
from mcpipe.models.failures import Failures
from mcpipe.models.pairing import OutOfStep, Pairing, pairing_of_draws
from mcpipe.models.parts import Invocation, ProgramRuns, figures_in
from mcpipe.models.propagate.controls import Controls
from mcpipe.models.propagate.direct import Direct
from mcpipe.models.propagate.estimator import Estimator
from mcpipe.models.propagate.event import PROBABILITY
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.propagate.params import PropagateParams
from mcpipe.models.propagate.pilot import Pilot, most_pilot_evaluations, run_pilot
from mcpipe.models.propagate.probes import checked_mean
from mcpipe.models.propagate.program import Stage
from mcpipe.models.propagate.rare.estimator import RareEvent
from mcpipe.statistics.incidents import Incidents
from mcpipe.statistics.merge import Functions
from mcpipe.statistics.tally import FAILED, FAILED_TALLY, AuxiliaryVariable, Axis, Block, Tally

_REPLICATES = 32  # under a design, controls are fitted to the means of this many replicates
_MOST_PICTURED = 5  # the most inputs, and the most outputs, in the chart of kept histories
_EVALUATIONS, _TRAINING_EVALUATIONS = "evaluations_per_history", "training_evaluations"


class Propagate(Model):
    """Uncertainty propagation: random inputs are passed through formulas, Python functions or
    programs.

    The mean of each output `y` is a tally. Unless `y` is true or false, it also gets `y_sd`,
    `y_histogram`, `y_quantile` and a place in the matrix `correlation`. With `method: rare_event`,
    an output gets only its mean.
    """

    Params = PropagateParams
    figures = figures_in("mcpipe.figures.propagation:propagate_figures")

    def __init__(self, params: PropagateParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self._outputs = params.make_outputs()
        self._controls = Controls(params)
        parts = params, self._outputs, self._controls
        self._estimator: Estimator = RareEvent(*parts) if params.rare else Direct(*parts, generator)
        self._watched: tuple[int, Debugger] | None = None
        self._training_evaluations = 0
        if params.calls_user_code:
            self.trial_histories = 0
        self._declare()

    def _declare(self) -> None:
        params, declared = self.params, []
        for name in params.tallied:
            words = name
            if params.event and name == PROBABILITY:
                words = f"probability that {params.event.condition}"
            tally = Tally(words, params.units.get(name, "1"), (), self._estimator.independent)
            declared.append((name, tally))
            if (plain := self._controls.plain(name)) != name:
                declared.append((plain, replace(tally, long_name=f"{words}, uncontrolled")))
        declared += self._estimator.tallies()
        if params.skips:
            whole = self._estimator.with_failed()
            declared = [
                (k, replace(t, of_successes=not (params.rare or k in whole))) for k, t in declared
            ]
            declared.append((FAILED, FAILED_TALLY))
        names = [name for name, _ in declared] + [*self.derived(), *self._estimator.auxiliary()]
        if params.trains:
            names += [_EVALUATIONS, _TRAINING_EVALUATIONS]
        for name in (name for name in names if names.count(name) > 1):
            raise StudyError("is the name of another result; rename it", "params", "outputs", name)
        self.tallies = dict(declared)

    def intercept(self, history: int, debugger: Debugger) -> bool:
        self._watched = history, debugger
        return bool(self._outputs.functions)

    def program_runs(
        self, missing: Sequence[int], histories: int, probes: int | None
    ) -> ProgramRuns:
        params, outputs, estimator = self.params, self._outputs, self._estimator
        if not (programs := len(outputs.programs_needed_by(outputs.order))):
            return ProgramRuns()
        training = most_pilot_evaluations(outputs, self._pilot_size) + estimator.most_in_training()
        if self._controls:
            training += params.pilot_size * (2 if params.method == "antithetic" else 1)
        return ProgramRuns(
            programs * training,
            programs * sum(missing) * estimator.evaluations,
            programs * estimator.most_in_review(histories, probes),
        )

    def invocations(self, seed: Seed, histories: int) -> list[Invocation]:
        """The command of each program, filled in with the inputs' medians."""
        outputs, known = self._outputs, self.params.random_inputs.medians()
        if formulas := [name for name in self.params.outputs if outputs.is_formula(name)]:
            known = outputs(known, wanted=formulas) | known
        return [program.invocation(known) for program in outputs.programs_needed_by(outputs.order)]

    @property
    def _pilot_size(self) -> int:
        return min(self.params.pilot_size, 512) if self.params.rare else self.params.pilot_size

    def train(self, stream: Stream) -> Learned:
        params, outputs = self.params, self._outputs
        if not params.trains:
            return {}
        before, size = outputs.evaluations, self._pilot_size
        with outputs.running(Stage("pilot", Seed(0), self.places), Incidents()):
            pilot = run_pilot(params.random_inputs, outputs, size, self._training_failures())
        with outputs.running(Stage("training", stream.seed, self.places), Incidents()):
            learned = self._estimator.train(stream, pilot)
            if self._controls:
                self._estimator.adopt(learned)
                learned |= self._fit_controls(stream, pilot)
        spent = np.array(outputs.evaluations - before)
        return learned | {"evaluations": spent, "mixing": np.array(pilot.interacting, str)}

    def _training_failures(self) -> Failures:
        """The handler of failures in training. A debugger sees only one that stops the run."""
        return Failures(self.params.skips, Incidents(), self._watched and (-1, self._watched[1]))

    def _fit_controls(self, stream: Stream, pilot: Pilot) -> Learned:
        """Fit the controls' coefficients to the variance that the design does not remove."""

        def scores(n: int) -> Values:
            blocks = self._estimator.blocks(stream, n, self._training_failures(), outputs_only=True)
            parts: list[Any] = [block.scores for block in blocks if block.scores]
            return {
                k: np.concatenate([[], *(part[k] for part in parts)]) for k in self.params.tallied
            }

        if self._estimator.independent:
            rows = scores(self.params.pilot_size)
        else:
            size = 2 ** ((self.params.pilot_size // _REPLICATES).bit_length() - 1)
            replicates = [scores(size) for _ in range(_REPLICATES)]
            rows = {k: np.array([_finite_mean(r[k]) for r in replicates]) for k in replicates[0]}
        magnitudes = {name: float(np.abs(y).mean()) for name, y in pilot.values.items()}
        return self._controls.fit(rows, magnitudes)

    def adopt(self, learned: Learned) -> None:
        self._estimator.adopt(learned)
        self._controls.adopt(learned)
        self._training_evaluations = int(learned["evaluations"])
        self._declare()
        interacting = learned["mixing"].tolist()
        self.findings += [Finding.of("rows_interact", output=name) for name in interacting]

    def training_in_histories(self) -> float:
        return self._training_evaluations / self._estimator.evaluations

    @classmethod
    def history_pairing(cls, params: PropagateParams) -> Pairing:
        if params.programs:
            return OutOfStep("an output is a program, which draws any random numbers by itself")
        by_inversion = params.method != "plain" or params.sensitivity
        return pairing_of_draws(() if by_inversion else params.inputs.values())

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        failures = Failures(self.params.skips, self.incidents, self._watched)
        stage = Stage(f"{stream.seed.batch:06d}", stream.seed, self.places)
        with self._outputs.running(stage, self.incidents):
            for block in self._estimator.blocks(stream, n, failures):
                scores: dict[str, Any] = dict(block.scores)
                if scores:
                    scores |= self._controls.applied(scores)
                if failures.skip:
                    scores[FAILED] = failures.failed
                yield block._replace(scores=scores)
        self.findings += self._outputs.take_findings()

    def derived(self) -> Functions:
        return self._estimator.derived()

    def picture(self, kept: KeptHistories) -> dict[str, AuxiliaryVariable]:
        """The inputs and outputs of the kept histories, with scalar inputs before vectors."""
        params = self.params
        columns: Values = {}
        for name in sorted(params.inputs, key=lambda name: bool(params.shape(name))):
            if f"input_{name}" in kept.rows.keys() - params.outputs.keys():
                rows = kept.rows[f"input_{name}"]
                components = rows.reshape(len(rows), -1).T
                columns |= dict(zip(params.random_inputs.labels(name), components, strict=True))
        plain = {name: self._controls.plain(name) for name in params.outputs}
        outputs = {name: kept.rows[tally] for name, tally in plain.items() if tally in kept.rows}
        if not columns or not outputs:
            return {}
        shown = {"kept_inputs": _table("input", columns), "kept_outputs": _table("output", outputs)}
        if params.method == "stratified" and kept.count < kept.batch:
            shown["kept_caveat"] = AuxiliaryVariable(
                "only the first strata", "what the kept histories lack"
            )
        return shown

    def review(self, results: Results) -> Review:
        found = Review(
            findings=about_input(n for d in self.params.inputs.values() for n in d.notes)
        )
        with self._outputs.running(Stage("review", Seed(0)), Incidents()):
            self._estimator.review(results, found)
        self._controls.review(results, found, partial(checked_mean, self._estimator))
        found.findings += self._outputs.misspellings()
        found.findings += (each for program in self.params.programs for each in program.findings())
        if self.params.trains:
            each, spent = float(self._estimator.evaluations), float(self._training_evaluations)
            found.auxiliary[_EVALUATIONS] = AuxiliaryVariable(each, "evaluations in a history")
            found.auxiliary[_TRAINING_EVALUATIONS] = AuxiliaryVariable(
                spent, "evaluations in training"
            )
        return found


def _table(kind: str, columns: Values) -> AuxiliaryVariable:
    names = list(columns)[:_MOST_PICTURED]
    values = np.array([columns[name] for name in names])
    axes = (Axis.points(f"kept_{kind}", names), Axis("kept_history", values.shape[1]))
    return AuxiliaryVariable(values, f"{kind}s of the first histories", "1", axes)


def _finite_mean(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return finite.mean() if len(finite) else np.nan

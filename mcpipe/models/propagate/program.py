"""Outputs that a program of the user's computes, in one run for each history."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import Killed, SimulationError, StudyError, shown
from mcpipe.fields import Context, Text
from mcpipe.generators.base import Seed
from mcpipe.models.base import CaseFolders
from mcpipe.models.command.params import Arguments, ProgramParams
from mcpipe.models.command.run import ProgramRun, invocation
from mcpipe.models.parts import Invocation
from mcpipe.models.placeholders import DrawnValue
from mcpipe.models.propagate.inputs import Inputs, Values
from mcpipe.models.readers.content import Content
from mcpipe.models.readers.output import choose

_MOST_KEPT = 3  # the most folders of failed runs that are kept for each batch
# Each input is written into the decks at these quantiles, to check the placeholders' formats.
_TRIED_LEVELS = (0.5, 1e-4, 0.16, 0.84, 1 - 1e-4)


class ProgramOutput(ProgramParams):
    """An output that is computed by a program, which runs once for each history. The inputs, the
    constants and other outputs can be its placeholders. Outputs that differ only in `tally` are
    read from the same runs.
    """

    run: Arguments = Field(
        min_length=1,
        description="the program and its arguments, as in `[solver, deck.inp]`. They may hold "
        "those placeholders, and also `{seed}` and `{output}`",
    )
    tally: Text | None = Field(
        None,
        description="the name of the number to read from the program's output; by default the "
        "name of this output",
    )

    # These keys of `command` are refused. Without descriptions, they stay off the reference page.
    tallies: Any = []
    moments: Any = False
    coordinate_columns: Any = None

    _context: Context = PrivateAttr()

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for key in self.model_fields_set & {"tallies", "moments", "coordinate_columns"}:
            raise StudyError(
                "is only for `model: command`. Here an output is one number, so choose it with "
                "`tally`",
                key,
            )
        self._context = info.context or Context(Path.cwd())
        self._read_decks()
        self._locate(self._context)
        return self

    def check_names(self, names: Collection[str]) -> None:
        """Check the placeholders against the names of the inputs, constants and other outputs."""
        self.check_placeholders({*names, "seed", "output"}, self._context)

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """Includes `timeout` under `on_failure`, where it decides which histories count."""
        given = super().settings(canonical)
        if self.timeout and "on_failure" in self._context.calling:
            given["timeout"] = self.timeout
        return given

    @property
    def run_key(self) -> str:
        """Outputs with the same key share their runs."""
        return json.dumps({k: v for k, v in sorted(self.settings().items()) if k != "tally"})


@dataclass
class Stage:
    """A batch, the training or the review. It gives the programs' runs their seeds and folders."""

    name: str
    seed: Seed
    places: CaseFolders | None = None
    stops: bool = False  # whether a failure ends the run, so that its files are always wanted
    runs: int = 0  # the number of runs so far, which names their folders
    kept: int = 0  # the number of failed runs whose folders were kept


class SolverProgram:
    """One command, and the outputs that are read from each of its runs."""

    def __init__(
        self,
        outputs: Mapping[str, ProgramOutput],
        inputs: Inputs,
        others: Collection[str],
        constants: Mapping[str, Any],
    ) -> None:
        """`others` are the names of the outputs that do not come from this program."""
        self.params = params = next(iter(outputs.values()))
        self._tallies = {name: given.tally or name for name, given in outputs.items()}
        params.check_names([*inputs.shapes, *others, *constants])
        self.names = params.used & {*inputs.shapes, *others}
        self.constants = {k: v for k, v in constants.items() if k in params.used}
        if not self.names:
            raise StudyError(
                "has no input among its placeholders, so every run would be the same; write one "
                f"as {{{next(iter(inputs.shapes))}}} in `run`, or in a file under `templates`"
            )
        self.findings: list[Finding] = []
        tried = inputs.quantiles(np.array(_TRIED_LEVELS))
        self._centres = {name: values[..., 0] for name, values in tried.items()}
        self._spreads = {  # the precision of a nearly constant input is judged by its size
            name: np.where(x[..., 3] > x[..., 2], (x[..., 3] - x[..., 2]) / 2, np.abs(x[..., 0]))
            for name, x in tried.items()
        }
        for i in range(len(_TRIED_LEVELS)):
            params.try_filling(self._values(tried, i))
        self._stage = Stage("run", Seed(0))
        self._seeds = self._seeds_of(self._stage)

    def begin(self, stage: Stage) -> None:
        self._stage, self._seeds = stage, self._seeds_of(stage)

    def fill(self, out: Values, known: Values, histories: np.ndarray) -> Iterator[tuple[int, str]]:
        """Compute these histories into `out`, and yield those that fail, each with its cause.

        A run that was killed or could not start is not the fault of its history, so it raises.
        """
        stage = self._stage
        for i in histories.tolist():
            values = {"seed": next(self._seeds), **self._values(known, i)}
            folder, stage.runs = f"{stage.name}-run{stage.runs}", stage.runs + 1
            with ProgramRun(self.params, values) as run:
                try:
                    run.execute()
                    for name, number in run.read(self._numbers).items():
                        out[name][i] = number
                except SimulationError as error:
                    fatal = isinstance(error, Killed) or isinstance(error.__cause__, OSError)
                    cause = f"the program {error}"
                    if fatal or (stage.kept < _MOST_KEPT and (stage.places or stage.stops)):
                        cause += run.keep(stage.places.failed / folder if stage.places else None)
                        stage.kept += 1
                    if fatal:
                        raise type(error)(cause) from error.__cause__
                    yield i, cause
                    continue
                if self.params.save and stage.places:
                    self.findings += run.save(stage.places.saved / folder)

    def invocation(self, known: Values) -> Invocation:
        """The command for the first history. Outputs that are not `known` stay as placeholders."""
        return invocation(self.params, {"seed": next(self._seeds), **self._values(known, 0)})

    def _seeds_of(self, stage: Stage) -> Iterator[int]:
        """Seeds for the runs. They have their own stream, so the inputs' draws are not affected."""
        rng = np.random.default_rng(stage.seed.part(f"seeds of {min(self._tallies)}").sequence())
        while True:
            yield 1 + int.from_bytes(rng.bytes(24), "little") % self.params.largest_seed

    def _values(self, known: Values, i: int) -> dict[str, Any]:
        values = dict(self.constants)
        for name in self.names & known.keys():
            # An output's spread is not known beforehand, so it is estimated from the block.
            spread = self._spreads[name] if name in self._spreads else np.nanstd(known[name])
            given = np.broadcast_arrays(known[name][..., i], self._centres.get(name, 0.0), spread)
            drawn = [
                DrawnValue.of(*map(float, each)) for each in zip(*map(np.ravel, given), strict=True)
            ]
            values[name] = drawn if known[name].ndim > 1 else drawn[0]
        return values

    def _numbers(self, content: Content) -> dict[str, float]:
        output = choose(content, sorted(set(self._tallies.values())), moments=False)
        self.findings += output.findings
        arrays = {name: np.asarray(scores[0]) for name, scores in output.scores.items()}
        for tally in self._tallies.values():
            if (size := math.prod(arrays[tally].shape)) != 1:
                raise ValueError(
                    f"{shown(tally)} has {size} values, but an output is one number; reduce them "
                    "in a reader of your own, given as `format: file.py:function`"
                )
        return {name: arrays[tally].item() for name, tally in self._tallies.items()}

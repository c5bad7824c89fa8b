"""The model that wraps the user's function of many histories, of one, or of a whole chain."""

import copy
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import SimulationError, StudyError, UnusableResult, shown, within
from mcpipe.fields import Context, fold, match_keys, texts_in, with_variables_evaluated
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.per_history import HistoryStreams
from mcpipe.kernels.compiled import cpu_seconds
from mcpipe.models.base import Debugger, Model, Params
from mcpipe.models.calling import (
    CallingOptions,
    Signature,
    convert,
    is_default,
    noting_warnings,
    type_wanted,
)
from mcpipe.models.conditional import fill_absent, partly_defined, read_with_conditional
from mcpipe.models.failures import FailedHistory, Failures
from mcpipe.models.histories import as_row, stack_rows
from mcpipe.models.labelled import Labelled
from mcpipe.models.pairing import InStep, OutOfStep, Pairing
from mcpipe.models.return_values import as_columns, is_missing
from mcpipe.models.seeding import GlobalGenerators, seeded
from mcpipe.models.user_code import BINARY_SUFFIXES, UserCode, describe
from mcpipe.statistics.chains import SEGMENTS, by_segment, segment_means, segments_tally
from mcpipe.statistics.repeats import BY_POSITION, Positions
from mcpipe.statistics.tally import FAILED, FAILED_TALLY, Block, Mean, Scores, Tally, has_nan
from mcpipe.system.processes import living_children_seconds

# Histories; a small first block shows the tallies' sizes without risking much memory.
FIRST_BLOCK = 16
LARGEST_BLOCK = 8192
BLOCK_SCORES = 2**19  # the most scores in a block, counting every bin of every tally
_NOT_A_NUMBER = "tally '{}' got a score that is NaN or masked"
_PLAIN = frozenset({float, int, bool, np.float64, np.int64, np.bool_})
_IF_NO_RETURN = 'if it lacks a `return`, end it with one such as `return {"name": value}`; '
_IF_CONDITIONAL = "if it has a value in only some histories, list it under `conditional`; "


class Arguments(Params):
    """Keyword arguments for the user's function."""

    given: dict[str, Any]  # without those that equal their default
    defaults: dict[str, Any]
    files: set[Path]

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        return copy.deepcopy(self.given)

    def values(self) -> dict[str, Any]:
        return self.defaults | self.given

    @property
    def calls_user_code(self) -> bool:
        return True

    def heeded(self, calling: Mapping[str, Any]) -> dict[str, Any]:
        return dict(calling)


class FunctionModel(Model):
    code: ClassVar[UserCode]
    calling: ClassVar[CallingOptions]
    signature: ClassVar[Signature]
    trial_histories = 0

    def __init__(self, params: Arguments, generator: Generator) -> None:
        super().__init__(params, generator)
        self.tallies = {}
        self.function = self.code.function
        self.block_size: int | None = getattr(self.function, "block_size", None)
        self._skip = self.calling.on_failure == "skip"
        # Each call gets its own lists and dicts: changing them must not alter later histories.
        mutable = {k: v for k, v in params.given.items() if isinstance(v, list | dict)}
        self._copies: Callable[[], dict[str, Any]] | None = None
        if mutable:
            self._copies = _copier(mutable)
        self._latest = -np.inf

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Arguments:
        named = cls.signature.named
        cls.signature.refuse_leading(params, cls.calling.advice)
        given = dict(params) if cls.signature.takes_any else match_keys(params, named)
        defaults = {k: p.default for k, p in named.items() if p.default is not p.empty}
        for name, parameter in named.items():
            if name in given:
                with within(name):
                    given[name] = convert(given[name], parameter)
            elif name not in defaults:
                first = not cls.signature.leading and name == next(iter(named))
                hint = ", or name it `rng` if it is the random generator" if first else ""
                if name == "state" and cls.calling.correlated:
                    hint = ", or set `resumable: true` if it is the state of the chain"
                raise StudyError(
                    "is missing; the model's function has no default for it, so give it a "
                    f"value{hint}",
                    name,
                )
        given |= {k: with_variables_evaluated(v) for k, v in given.items() if k not in named}
        for text in texts_in(given):
            wanted = not Path(text).is_absolute() or text.endswith(BINARY_SUFFIXES)
            if wanted and os.path.isfile(context.base / text):  # noqa: PTH113
                context.track(text)
        changed = {k: given[k] for k in sorted(given) if not is_default(given[k], defaults, k)}
        return Arguments.model_construct(given=changed, defaults=defaults, files=context.files)

    @classmethod
    def type_wanted(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> type | None:
        named = cls.signature.named
        parameter = named.get(path[0]) or {fold(k): p for k, p in named.items()}.get(fold(path[0]))
        return type_wanted(parameter) if parameter and len(path) == 1 else None

    @classmethod
    def history_pairing(cls, params: Any) -> Pairing:
        if cls.calling.pairing is InStep.OWN_STREAMS and not cls.signature.leading:
            return OutOfStep(
                "the function has no first argument `rng` through which to receive each "
                "history's stream"
            )
        return cls.calling.pairing

    def clock(self) -> float:
        """Return the CPU seconds so far, including those of the function's worker processes.

        The clock never runs backwards, even if a worker exits and its time is lost.
        """
        self._latest = max(self._latest, cpu_seconds() + living_children_seconds())
        return self._latest

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        rng, self.tallies = stream.numpy(), {}
        with self.ready(stream) as generators:
            if self.calling.correlated:
                yield from self._chain(rng, n)
            elif self.stream_per_history:
                before = generators.state()
                yield from self._blocks(rng, n, stream.seed.part("histories"))
                if names := generators.used_since(before):
                    self.findings.append(Finding.of("draws_beside_rng", names=", ".join(names)))
            else:
                yield from self._blocks(rng, n)

    @contextmanager
    def ready(self, stream: Stream) -> Iterator[GlobalGenerators]:
        """Activate the user's code and seed the global generators, for one batch."""
        with (
            self.code.active(),
            noting_warnings(self.incidents),
            seeded(stream.seed, self.code.variables()) as generators,
        ):
            yield generators
        self.note_untracked()

    def note_untracked(self) -> None:
        named = set(texts_in(self.params.given))
        self.findings += self.code.untracked_reads(self.params.files, named)

    def intercept(self, history: int, debugger: Debugger) -> bool:
        function, made = self.function, 0

        def stand_in(*arguments: Any, **keywords: Any) -> Any:
            nonlocal made
            made += arguments[1] if self.calling.vectorized else 1
            if made > history:
                debugger(partial(function, *arguments, **keywords))
            return function(*arguments, **keywords)

        self.function = stand_in
        return True

    def arguments(self) -> dict[str, Any]:
        if self._copies:
            return self.params.given | self._copies()
        return self.params.given

    def _blocks(
        self, rng: np.random.Generator, n: int, seed: Seed | None = None
    ) -> Iterator[Block]:
        """Yield `n` histories in blocks. With a `seed`, each history gets a stream of its own."""
        size, done, positions = self.block_size or FIRST_BLOCK, 0, Positions()
        failures, conditional = Failures(self._skip, self.incidents), self.calling.conditional
        while done < n:
            m = min(n - done, size)
            failures.begin(m)
            if self.calling.vectorized:
                returned = as_columns(self.function(rng, m, **self.arguments()))
            else:
                turns = HistoryStreams(seed, done, m).in_turn(rng) if seed else range(m)
                returned = self._stacked(self._histories(rng, turns, failures), failures)
            scores: dict[str, np.ndarray] = {}
            tallies: dict[str, Tally] = {}
            if not failures.failed.all():
                scores, tallies = read_with_conditional(returned, m, conditional)
            self.findings += partly_defined(scores, conditional)
            for name, value in returned.items():
                if isinstance(value, Labelled) and value.unnamed_index:
                    self.findings.append(Finding.of("unnamed_index", str(name)))
            block = self._with_failures(scores, tallies, failures)
            done += m
            if self.calling.vectorized and self.tallies != {FAILED: FAILED_TALLY}:
                regular = (k for k in block.scores if k in scores and k not in conditional)
                positions.add({name: scores[name] for name in regular})
                self.tallies = self.tallies | positions.tallies
                if done == n and positions.tallies:
                    block = Block(m, {**block.scores, BY_POSITION: Mean(positions.means())})
            yield block
            width = sum(tally.size for tally in tallies.values()) or BLOCK_SCORES // size
            size = self.block_size or min(max(BLOCK_SCORES // width, 1), LARGEST_BLOCK)

    def _histories(
        self, rng: np.random.Generator, turns: Iterable[int], failures: Failures
    ) -> list[dict[Any, Any] | None]:
        """Call the function once for each item of `turns`. Return its rows, None for a failure."""
        leading = [rng] if self.signature.leading else []
        call = partial(self.function, *leading, **self.params.given)
        copies, is_plain = self._copies, _PLAIN.issuperset
        rows: list[dict[Any, Any] | None] = []
        for i in turns:
            try:
                row = call(**copies()) if copies else call()
            except Exception as error:
                if self._skip and isinstance(error, MemoryError):  # not the history's own failure
                    raise
                failures.add(FailedHistory(np.array([i]), describe(error), error=error))
                rows.append(None)
                continue
            if type(row) is dict and is_plain(map(type, row.values())):
                rows.append(row.copy())
            elif type(row) in _PLAIN or (row is None and "value" in self.calling.conditional):
                rows.append({"value": row})
            else:
                rows.append(as_row(row))
                if row is None:
                    cause, nothing = "the function returned None", UnusableResult()
                    failures.add(
                        FailedHistory(np.array([i]), cause, advice=_IF_NO_RETURN, error=nothing)
                    )
        return rows

    def _stacked(self, rows: list[dict[Any, Any] | None], failures: Failures) -> dict[Any, Any]:
        """Stack single histories into columns.

        A history counts as failed if it returned a bare NaN or None in place of its tallies, or in
        place of one method's tallies.
        """
        fill_absent(rows, self.calling.conditional)
        with suppress(SimulationError):
            return {} if failures.failed.all() else stack_rows(rows)
        for i, row in enumerate(rows):
            for name, value in (row or {}).items():
                if is_missing(value) and name not in self.calling.conditional:
                    rows[i] = None
                    failures.add(FailedHistory(np.array([i]), _NOT_A_NUMBER.format(name)))
        return {} if failures.failed.all() else stack_rows(rows)

    def _with_failures(
        self, scores: dict[str, np.ndarray], tallies: dict[str, Tally], failures: Failures
    ) -> Block:
        """Return the scores as a block, counting each history with a NaN score as failed."""
        for name, rows in scores.items():
            if not tallies[name].conditional and (undefined := has_nan(rows)).any():
                cause, histories = _NOT_A_NUMBER.format(name), np.flatnonzero(undefined)
                failures.add(FailedHistory(histories, cause, tally=name, advice=_IF_CONDITIONAL))
        failed = failures.failed
        if not self._skip:
            self.tallies = tallies
            return Block(len(failed), scores)
        if FAILED in tallies:
            raise SimulationError(
                f"`on_failure: skip` needs the name '{FAILED}' for the share of failed histories; "
                f"rename your tally '{FAILED}'"
            )
        if failed.all():  # failed histories do not show the tallies' shapes
            self.tallies = self.tallies or {FAILED: FAILED_TALLY}
            return Block(len(failed), {FAILED: failed})
        self.tallies = {name: replace(tally, of_successes=True) for name, tally in tallies.items()}
        self.tallies[FAILED] = FAILED_TALLY
        for name in (name for name, tally in tallies.items() if tally.defines):
            scores[name][failed] = np.nan
        return Block(len(failed), scores | {FAILED: failed})

    def _chain(self, rng: np.random.Generator, n: int) -> Iterator[Block]:
        burn_in = self.calling.burn_in
        returned = self.function(rng, burn_in + n, **self.arguments())
        kept, tallies = self.read_chain(returned, burn_in + n, burn_in)
        scores: dict[str, Scores] = {}
        for name, tally in tallies.items():
            scores[name] = rows = kept[name]
            self.tallies[name] = tally
            if tally.is_small:
                rows = rows[~has_nan(rows)] if tally.conditional else rows
                means = segment_means(rows) if len(rows) else np.zeros((SEGMENTS, *tally.shape))
                self.tallies[segments_tally(name)] = by_segment(tally)
                scores[segments_tally(name)] = Mean(np.nan_to_num(means))
        yield Block(n, scores)

    def read_chain(
        self, returned: Any, n: int, dropped: int
    ) -> tuple[dict[str, np.ndarray], dict[str, Tally]]:
        """Return the scores and tallies of `n` rows of a chain, without `dropped` of burn-in."""
        if isinstance(returned, tuple) and len(returned) == 2 and not self.calling.resumable:
            raise UnusableResult(
                "the function returned a pair; if that is `scores, state`, set `resumable: true`"
            )
        columns = as_columns(returned, chain=True)
        every, tallies = read_with_conditional(columns, n, self.calling.conditional, chain=True)
        kept = {name: rows[dropped:] for name, rows in every.items()}
        if dropped < n:
            self.findings += partly_defined(kept, self.calling.conditional)
        return kept, {k: replace(t, independent=False, chain=True) for k, t in tallies.items()}


def _copier(values: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """Return a function that copies `values`. Unpickling is several times as fast as deepcopy."""
    try:
        return partial(pickle.loads, pickle.dumps(values))
    except (pickle.PicklingError, TypeError, AttributeError):
        return partial(copy.deepcopy, values)


def function_model(code: UserCode, context: Context) -> type[Model]:
    """Create the subclass of `FunctionModel` that calls this function."""
    calling = CallingOptions(**context.calling)
    signature = Signature.of(code.function, calling)
    size = getattr(code.function, "block_size", 1)
    if not isinstance(size, int) or size < 1:
        raise StudyError(f"the function's block_size must be a positive int, not {shown(size)}")
    members = {"code": code, "calling": calling, "signature": signature, "__module__": __name__}
    return type("UserModel", (FunctionModel,), members)

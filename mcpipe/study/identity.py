"""Gives each case its identity: the key that seeds its random streams, and its fingerprint."""

import copy
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError, within
from mcpipe.fields import Context, fold, validate
from mcpipe.formula import with_variables
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model
from mcpipe.models.registry import BUILT_IN, find_model
from mcpipe.models.user_class import UserClass
from mcpipe.provenance.digests import file_digest
from mcpipe.study.corrections import IMPLIED_CODE, STARTED_PROGRAMS, Subject, corrections_for
from mcpipe.study.experiment import Case
from mcpipe.study.fingerprint import fingerprint
from mcpipe.study.pairing import check_per_history
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.sweep import (
    Scalar,
    Sweep,
    remove,
)
from mcpipe.study.uncertain import Draws

_DEFAULT_GENERATOR = {"kind": "sfc64"}


class CaseIdentifier:
    """Computes the stream keys and fingerprints of one experiment's cases.

    `shared` holds the files on which all of the cases depend.
    """

    def __init__(
        self,
        name: str,
        settings: ExperimentSettings,
        seed: int,
        model: type[Model],
        shared: Context,
        sweeps: list[Sweep],
    ) -> None:
        self._name, self._settings, self._seed = name, settings, seed
        self._model, self._shared, self._sweeps = model, shared, sweeps
        given = settings.model
        self.model_name = given if callable(given) or ":" in given else fold(given)
        self._digests: dict[Path, str] = {}

    def case(
        self,
        params: Any,
        generator: Any,
        context: Context,
        histories: int | None,
        tried: Sweep | None,
        draws: Draws,
    ) -> Case:
        """Return the case for these parameters. The caller adds its label and its `numbers`."""
        calling = params.heeded(context.calling)
        subject = _subject(
            self.model_name,
            params,
            params.values(),
            generator,
            replace(
                self._shared, files=context.files, implied=context.implied, started=context.started
            ),
        )
        params = params.deciding()
        generator_settings = {"kind": generator.kind, **generator.settings()}
        files = {self._file_name(path): self._digest(path) for path in sorted(context.files)}
        key = self._stream_key(
            params.settings(canonical=True), generator_settings, histories, tried, draws
        )
        deciding: list[Any] = [
            str(self._seed),
            key,
            self.model_name,
            params.settings(canonical=True),
        ]
        deciding.append(generator_settings)
        as_event = context.calling.get("on_failure") == "event"
        if as_event and not params.failure_is_event:
            raise StudyError("`event` needs `model: propagate` with an `event`", "on_failure")
        # `on_failure: skip` on a model of formulas enters through the correction "propagate-skips".
        if calling and (params.calls_user_code or as_event):
            deciding.append(calling)
        with within("params"):
            if state := params.state():
                deciding.append(state)
        if draws.deciding:
            deciding.append(_canonical(draws.deciding))
        if self._settings.per_history:
            check_per_history(self._model.history_pairing(params), generator)
            deciding.append("per_history")
        for name in ("target", "uncertain"):
            if params.finished and getattr(self._settings, name):
                raise StudyError(
                    "needs new batches, and mcpipe cannot add to runs that have finished; remove "
                    "it",
                    name,
                )
        version = self._model.version if issubclass(self._model, UserClass) else ""
        implied = {
            IMPLIED_CODE: set(map(self._file_name, context.implied)),
            STARTED_PROGRAMS: set(map(self._file_name, context.started)),
        }
        found = fingerprint(subject, deciding, files, implied, version)
        return Case(
            experiment=self._name,
            label="",
            model=self.model_name,
            params=params.settings(),
            generator=generator_settings,
            seed=str(self._seed),
            stream_key=key,
            files=files,
            code=found.code,
            fingerprint=found.value,
            numbers={},
            deterministic=params.deterministic and not draws.record,
            uncertain=draws.record,
            corrections=found.corrections,
            calling=calling,
            histories=histories,
            finished=params.finished,
            state=state,
            own_class=issubclass(self._model, UserClass),
            per_history=self._settings.per_history,
        )

    def _stream_key(
        self,
        params: dict[str, Any],
        generator: dict[str, Any],
        histories: int | None,
        tried: Sweep | None,
        draws: Draws,
    ) -> str:
        """Return the hash that seeds the case's streams. Changing this changes every result."""
        if self._settings.common_random_numbers:
            histories = None
            if any(sweep.variable for sweep in self._sweeps):
                params = self._as_written(tried)
            for sweep in self._sweeps:
                if sweep.is_generator:
                    generator = _DEFAULT_GENERATOR
                elif not sweep.variable:
                    remove(params, sweep.parts)
            params = {k: v for k, v in params.items() if k not in self._model.Params.located}
        identity: list[Any] = [self._name, params]
        if generator != _DEFAULT_GENERATOR:
            identity.append(generator)
        # Otherwise a case would repeat the random numbers of one with smaller batches.
        if histories:
            identity.append(histories)
        if draws.deciding and not self._settings.common_random_numbers:
            identity.append(draws.deciding)
        text = json.dumps(_canonical(identity), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _as_written(self, tried: Sweep | None) -> dict[str, Any]:
        """Return the parameters before swept variables are inserted, so that all cases agree."""
        moving = {sweep.variable for sweep in [*self._sweeps, *filter(None, [tried])]}
        fixed = {k: f.canonical for k, f in self._settings.variables.items() if k not in moving}
        beside = {"variables": fixed, "tried": tried and [tried.key, *tried.values]}
        return copy.deepcopy(self._settings.params) | {"": beside}

    def _file_name(self, path: Path) -> str:
        """Return a name for the file that stays the same when the study's folder is moved."""
        base = self._shared.base
        nearby = path.is_relative_to(
            base.parents[min(1, len(base.parents) - 1)] if base.parents else base
        )
        return os.path.relpath(path, base) if nearby else str(path)

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            self._digests[path] = file_digest(path)
        return self._digests[path]


def corrections_now(case: Case, base: Path) -> list[str]:
    """Return the names of this release's corrections that apply to a stored case."""
    context = Context(base, {base / name for name in case.files}, calling=case.calling)
    model = find_model(case.model, context)
    with with_variables(case.variables):
        params = model.read(case.params, context)
    generator = validate(AnyGenerator, case.generator)
    return corrections_for(_subject(case.model, params, params.values(), generator, context))


def _subject(
    model: Any, spec: Any, values: dict[str, Any], generator: Any, context: Context
) -> Subject:
    return Subject(
        model=model if model in BUILT_IN else "function",
        params=values,
        generator={"kind": generator.kind, **generator.model_dump()},
        skips=context.calling.get("on_failure") == "skip",
        imports=frozenset(context.imports),
        files=frozenset(context.files),
        implied=bool(context.implied),
        starts_programs=bool(context.started),
        spec=spec,
    )


def _canonical(value: Any) -> Any:
    """Convert a value to plain data in which equal numbers, such as 1e6 and 1000000, are alike."""
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, Scalar | None) else getattr(value, "__name__", "object")

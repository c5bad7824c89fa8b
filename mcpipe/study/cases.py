"""Expanding an experiment's settings into cases, each with its stream and its fingerprint."""

import copy
import hashlib
import itertools
import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from mcpipe.errors import KeyPath, StudyError, limits, within
from mcpipe.fields import Context, Count, fold, validate
from mcpipe.generators.registry import AnyGenerator
from mcpipe.models.base import Model
from mcpipe.models.registry import BUILT_IN, find_model
from mcpipe.provenance.digests import file_digest
from mcpipe.study.corrections import Subject, corrections_for
from mcpipe.study.design import read_design
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.fingerprint import fingerprint
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.summaries import extras_of
from mcpipe.study.sweep import (
    ABSENT,
    CASE,
    Scalar,
    Sweep,
    assign,
    look_up,
    read_sweeps,
    remove,
    spell,
)
from mcpipe.tables.records import Expected

_DEFAULT_GENERATOR = {"kind": "sfc64"}


def resolve_experiment(name: str, given: Mapping[str, Any], seed: int, base: Path) -> Experiment:
    settings: ExperimentSettings = validate(ExperimentSettings, given)
    shared = Context(base, calling=settings.calling)
    for i, file in enumerate(settings.files):
        with within("files", i):
            shared.track(file)
    with within("model"):
        model = find_model(settings.model, shared)
    axes = _axes(settings, model, shared)
    sweeps = [sweep for axis in axes for sweep in axis]
    maker = _CaseMaker(name, settings, sweeps, seed, model, shared)
    points = list(itertools.product(*(range(len(axis[0].values)) for axis in axes)))
    spread = [[i for axis, i in zip(axes, point, strict=True) for _ in axis] for point in points]
    made = [maker.make(indices) for indices in spread]
    names = [maker.dimension_name(sweep) for sweep in sweeps]
    dimensions: dict[str, list[Scalar]] = {}
    columns: dict[str, list[Scalar]] = {}
    for k, sweep in enumerate(sweeps):
        found = {at[k]: values[k] for at, (_, values) in zip(spread, made, strict=True)}
        (columns if sweep.in_rows else dimensions)[names[k]] = _coordinates(
            sweep, list(found.values())
        )
    if columns:
        dimensions = {CASE: list(range(len(sweeps[0].values))), **dimensions}
    unread = sorted(set.intersection(*(set(params.unread()) for params in maker.validated)))
    plain = _plain(settings, maker.model_name)
    notes = list(dict.fromkeys(shared.notes))
    experiment = Experiment(name, plain, dimensions, [], base, columns, unread, notes)
    seen = set()
    for point, (case, values), params in zip(points, made, maker.validated, strict=True):
        if (label := experiment.label_at(point)) in seen:
            where = "cases" if columns else "sweep"
            raise StudyError(f"the case '{label}' is there twice; remove one", where)
        seen.add(label)
        numbers = case.numbers | {
            k: v for k, v in zip(names, values, strict=True) if _is_numeric(v)
        }
        sizes = case.histories or settings.histories_per_batch
        extras = extras_of(settings.summaries, settings.keep, sizes, numbers)
        case = replace(case, label=label, numbers=numbers, extras=extras)
        experiment.cases.append(case)
        with within("histories_per_batch"):
            for histories in set(experiment.sizes(case)):
                params.check_batch(histories)
        if settings.keep:
            with within("keep"):
                params.check_keep()
        for tally in settings.summaries:
            with within("summaries", tally):
                params.check_summary(tally)
    for contrast in settings.contrasts:
        experiment.contrast(contrast)
    return experiment


def _axes(settings: ExperimentSettings, model: type[Model], context: Context) -> list[list[Sweep]]:
    """The swept keys by dimension. The columns of `cases` share one, which comes first."""

    def expects(key: str) -> Expected:
        if fold(key) == "histories_per_batch":
            return Expected(float)
        path = [part.strip() for part in key.split(".")]
        return model.expects(path, settings.params, context.base)

    with within("sweep"):
        axes = [[sweep] for sweep in read_sweeps(settings.sweep)]
    if settings.cases is not None:
        with within("cases"):
            columns = read_design(settings.cases, context, expects)
        taken = {fold(column.dimension) for column in columns} | {CASE}
        for (sweep,) in axes:
            if fold(sweep.dimension) in taken:
                raise StudyError("is in `cases` too; give it in one place", *sweep.place)
        axes.insert(0, columns)
    if (count := math.prod(len(axis[0].values) for axis in axes)) > limits.CASES:
        raise StudyError(f"has {count:,} cases, over the limit of {limits.CASES:,}", "sweep")
    return axes


class _CaseMaker:
    def __init__(
        self,
        name: str,
        settings: ExperimentSettings,
        sweeps: list[Sweep],
        seed: int,
        model: type[Model],
        shared: Context,
    ) -> None:
        self._name, self._settings, self._sweeps, self._seed = name, settings, sweeps, seed
        self._model, self._shared = model, shared
        given = settings.model
        self.model_name = given if callable(given) or ":" in given else fold(given)
        self._digests: dict[Path, str] = {}
        self.validated: list[Any] = []

    def dimension_name(self, sweep: Sweep) -> str:
        """The swept key's last part, spelled as the model spells it."""
        known = self.validated[0].values() | {"generator": None}
        parent = look_up(known, sweep.parts[:-1])
        names = list(parent) if isinstance(parent, dict) else []
        same = (name for name in names if fold(name) == fold(sweep.dimension))
        return sweep.dimension if sweep.dimension in names else next(same, sweep.dimension)

    def make(self, point: list[int]) -> tuple[Case, list[Any]]:
        """The case, yet without its label, and its swept values as validation left them."""
        context = Context(self._shared.base, set(self._shared.files), calling=self._shared.calling)
        params, generator = self._validate(point, context)
        self._shared.notes += context.notes
        calling = params.heeded(context.calling)
        values = params.values()
        self.validated.append(params)
        subject = _subject(
            self.model_name,
            params,
            values,
            generator,
            replace(self._shared, files=context.files, implied=context.implied),
        )
        params = params.deciding()
        generator_settings = {"kind": generator.kind, **generator.settings()}
        files = {self._file_name(path): self._digest(path) for path in sorted(context.files)}
        histories = self._histories(point)
        key = self._stream_key(params.settings(canonical=True), generator_settings, histories)
        deciding: list[Any] = [
            str(self._seed),
            key,
            self.model_name,
            params.settings(canonical=True),
        ]
        deciding.append(generator_settings)
        if calling and params.calls_user_code:  # for formulas, a correction tells the cases apart
            deciding.append(calling)
        with within("params"):
            if state := params.state():
                deciding.append(state)
        if params.finished and self._settings.target:
            raise StudyError("cannot add to runs that have finished; remove it", "target")
        found = fingerprint(subject, deciding, files, set(map(self._file_name, context.implied)))
        constants = values.get("constants")
        named = values | (constants if isinstance(constants, dict) else {})
        case = Case(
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
            numbers={name: value for name, value in named.items() if _is_numeric(value)},
            deterministic=params.deterministic,
            corrections=found.corrections,
            calling=calling,
            histories=histories,
            finished=params.finished,
            state=state,
        )
        swept = []
        for sweep in self._sweeps:
            if sweep.is_size:
                swept.append(histories)
            else:
                swept.append(generator.kind if sweep.is_generator else look_up(values, sweep.parts))
        return case, swept

    def _histories(self, point: list[int]) -> int | None:
        """The size of the case's batches, if that is swept."""
        for sweep, i in zip(self._sweeps, point, strict=True):
            if sweep.is_size and sweep.values[i] is not ABSENT:
                with within(*sweep.place_of(i)):
                    if isinstance(self._settings.histories_per_batch, list):
                        raise StudyError("cannot be swept and list each batch's size too")
                    most = limits.HISTORIES // self._settings.most_batches
                    return validate(Annotated[Count, Field(le=most)], sweep.values[i])
        return None

    def _validate(self, point: list[int], context: Context) -> tuple[Any, Any]:
        raw, generator = copy.deepcopy(self._settings.params), self._settings.generator
        placed: list[tuple[Sweep, KeyPath, int]] = []
        # Shorter paths first, so that sweeping `a` does not undo sweeping `a.b`.
        for sweep, i in sorted(
            zip(self._sweeps, point, strict=True), key=lambda s: len(s[0].parts)
        ):
            if sweep.is_size or sweep.values[i] is ABSENT:
                continue
            if sweep.is_generator:
                generator = sweep.values[i]
                placed.append((sweep, ("generator",), i))
                continue
            with within(*sweep.place):
                path = assign(raw, sweep.parts, copy.deepcopy(sweep.values[i]))
            placed.append((sweep, ("params", *path), i))
        try:
            with within("params"):
                params = self._model.read(raw, context)
            with within("generator"):
                return params, validate(AnyGenerator, generator, context)
        except StudyError as error:
            for sweep, path, i in reversed(placed):
                sweep.explain(error, path, i)
            raise

    def _stream_key(
        self, params: dict[str, Any], generator: dict[str, Any], histories: int | None
    ) -> str:
        """The hash that seeds the case's streams. Changing this would change every result."""
        if self._settings.common_random_numbers:
            histories = None
            for sweep in self._sweeps:
                if sweep.is_generator:
                    generator = _DEFAULT_GENERATOR
                else:
                    remove(params, sweep.parts)
        identity: list[Any] = [self._name, params]
        if generator != _DEFAULT_GENERATOR:
            identity.append(generator)
        if histories:  # or else a case would begin with the draws of a smaller one
            identity.append(histories)
        text = json.dumps(_canonical(identity), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _file_name(self, path: Path) -> str:
        """A name that stays the same when the study's folder is moved."""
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
    """The corrections that this release has for a stored case."""
    context = Context(base, {base / name for name in case.files}, calling=case.calling)
    params = find_model(case.model, context).read(case.params, context)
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
        spec=spec,
    )


def _canonical(value: Any) -> Any:
    """Plain data in which 1e6 and 1000000 are alike."""
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, Scalar | None) else getattr(value, "__name__", "object")


def _plain(settings: ExperimentSettings, model: Any) -> dict[str, Any]:
    given = settings.settings() | {"model": model}
    if isinstance(settings.histories_per_batch, list):
        given.pop("batches", None)
    return given


def _is_numeric(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) and 0 < len(value) <= 1000 else [value]
    return all(isinstance(item, int | float) for item in items)


def _coordinates(sweep: Sweep, validated: list[Any]) -> list[Scalar]:
    """The values along a sweep's dimension, all of one type."""
    if sweep.labels:
        return list(sweep.labels)
    if sweep.in_rows:  # a row that gives no value has the default, if that can be told
        defaults = [checked if isinstance(checked, Scalar) else "" for checked in validated]
        pairs = zip(sweep.values, defaults, strict=True)
        given = [default if raw is ABSENT else raw for raw, default in pairs]
        sweep = replace(sweep, values=given)
    values = [
        checked if isinstance(checked, Scalar) and not _is_numeric(raw) else raw
        for raw, checked in zip(sweep.values, validated, strict=True)
    ]
    if all(isinstance(value, bool) for value in values):
        return values
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        whole = all(float(value).is_integer() and abs(float(value)) < 2**53 for value in values)
        return [int(value) if whole else float(value) for value in values]
    return [spell(value) for value in values]

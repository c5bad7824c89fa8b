"""Resolved experiments and their cases: plain data that jobs and result files carry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe.errors import within
from mcpipe.fields import validate
from mcpipe.provenance.digests import digest
from mcpipe.statistics.extras import Extras
from mcpipe.study.contrasts import Contrast
from mcpipe.study.schema import ExperimentSettings
from mcpipe.study.sweep import CASE, Scalar, spell


@dataclass(frozen=True)
class Case:
    """One point of a sweep, with all that is needed to simulate it."""

    experiment: str
    label: str
    model: str | Callable[..., Any]
    params: dict[str, Any]
    generator: dict[str, Any]
    seed: str  # as text: JSON readers lose the digits of a long number
    stream_key: str
    files: dict[str, str]  # digests of the user's sources and data, relative to the study
    code: str  # a constant of the model; see fingerprint.py
    fingerprint: str
    numbers: dict[str, Any]  # what `derived` and `reference` may use by name
    deterministic: bool = False
    corrections: dict[str, str] = field(default_factory=dict)  # with the fingerprint before each
    calling: dict[str, Any] = field(default_factory=dict)  # of a function, if not the usual
    histories: int | None = None  # of each batch, where that is swept
    extras: dict[str, Any] = field(default_factory=dict)  # what `summaries` and `keep` need kept
    finished: int = 0  # batches that the user has made, where nothing is simulated
    state: str = ""  # as in `Params.state`

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Case":
        """The first release listed among the `files` what the user's code imported from mcpipe."""
        files = {k: v for k, v in record["files"].items() if not k.startswith("mcpipe:")}
        known = {k: v for k, v in record.items() if k in cls.__dataclass_fields__}
        known["files"] = files
        return cls(**known)

    @property
    def row_batches(self) -> int:
        """How many of the first batches hold the rows that are to be kept."""
        return self.extras.get("row_batches", 0)

    def extras_for(self, batch: int) -> Extras:
        extras = Extras.from_json(self.extras)
        return extras if batch < self.row_batches else replace(extras, rows=0)

    @property
    def built_in(self) -> bool:
        return isinstance(self.model, str) and ":" not in self.model

    @property
    def title(self) -> str:
        """How messages name this case."""
        return f"experiment '{self.experiment}', case '{self.label}'"


@dataclass(frozen=True)
class Experiment:
    """Cases are in the C order of `dimensions`."""

    name: str
    given: dict[str, Any]  # the settings, with the study's defaults applied
    dimensions: dict[str, list[Scalar]]
    cases: list[Case]
    base: Path
    columns: dict[str, list[Scalar]] = field(default_factory=dict)  # of `cases`, along `case`
    unread: list[str] = field(default_factory=list)  # parameters that no case's method reads
    notes: list[str] = field(default_factory=list)  # on how the study's files were read

    @cached_property
    def settings(self) -> ExperimentSettings:
        return validate(ExperimentSettings, self.given)

    @property
    def notes_on_settings(self) -> list[str]:
        unread = "has no effect: the chosen `method` does not read it."
        return [*(f"`{key}` {unread}" for key in self.unread), *self.notes]

    def contrast(self, name: str) -> Contrast:
        with within("contrasts", name):
            return Contrast(self.settings.contrasts[name], self.dimensions, self.columns)

    def values_at(self, point: tuple[int, ...]) -> dict[str, Scalar]:
        """The swept values at these indices, with a row's columns in place of its number."""
        values: dict[str, Scalar] = {}
        for (name, along), i in zip(self.dimensions.items(), point, strict=True):
            if name == CASE and self.columns:
                values |= {k: column[i] for k, column in self.columns.items() if column[i] != ""}
            else:
                values[name] = along[i]
        return values

    def label_at(self, point: tuple[int, ...]) -> str:
        pairs = (f"{name}={spell(value)}" for name, value in self.values_at(point).items())
        return ", ".join(pairs) or "default"

    def batches(self, case: Case) -> int:
        """How many batches the case has, or with a target, has at least."""
        sizes = case.histories or self.settings.histories_per_batch
        if case.finished:
            return case.finished
        if case.deterministic:
            return 1
        if target := self.settings.target:
            return min(target.min_batches or max(self.settings.batches, 10), target.max_batches)
        return len(sizes) if isinstance(sizes, list) else self.settings.batches

    def sizes(self, case: Case, count: int | None = None) -> list[int]:
        """The histories in each of the case's first batches; 0 where only its files know."""
        sizes = case.histories or self.settings.histories_per_batch
        if case.finished:
            return [0] * case.finished
        if case.deterministic:
            return [sum(sizes) if isinstance(sizes, list) else sizes * self.settings.batches]
        count = self.batches(case) if count is None else count
        return sizes[:count] if isinstance(sizes, list) else [sizes] * count

    def record(self) -> dict[str, Any]:
        """The experiment as JSON holds it. Where it lies on disk is no part of that."""
        return {
            "name": self.name,
            "given": self.given,
            "dimensions": self.dimensions,
            "cases": [vars(case) for case in self.cases],
            "columns": self.columns,
            "unread": self.unread,
            "notes": self.notes,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], base: Path) -> "Experiment":
        cases = [Case.from_record(case) for case in record["cases"]]
        return cls(
            record["name"],
            record["given"],
            record["dimensions"],
            cases,
            base,
            columns=record.get("columns", {}),
            unread=record.get("unread", []),
            notes=record.get("notes", []),
        )

    @cached_property
    def recipe(self) -> str:
        """Digest of all the settings that decide the merged file."""
        scheduling = ("batches_per_job", "resources")
        given = {key: value for key, value in self.given.items() if key not in scheduling}
        return digest(self.record() | {"given": given})

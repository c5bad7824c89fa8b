"""Validated experiments and their cases, as the plain data that jobs and result files carry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mcpipe.errors import KeyPath, within
from mcpipe.fields import validate
from mcpipe.provenance.digests import digest
from mcpipe.statistics.extras import Extras
from mcpipe.study.contrasts import Contrast
from mcpipe.study.dependencies import tallies_across_cases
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
    seed: str  # text, because JSON readers lose the digits of a long number
    stream_key: str
    files: dict[str, str]  # digests of the user's sources and data, relative to the study
    code: str  # stands for the model's code in the fingerprint; see fingerprint.py
    fingerprint: str
    numbers: dict[str, Any]  # the numeric parameters that formulas may use, by name
    deterministic: bool = False
    # The corrections that apply, each with the fingerprint that the case had before it.
    corrections: dict[str, str] = field(default_factory=dict)
    # The keys such as `vectorized` and `on_failure` that are not at their defaults.
    calling: dict[str, Any] = field(default_factory=dict)
    histories: int | None = None  # the size of each batch, if a sweep or a target sets it
    extras: dict[str, Any] = field(default_factory=dict)  # what `summaries` and `keep` need kept
    finished: int = 0  # the number of finished runs that are read from the user's files
    state: str = ""  # the value of `Params.state` when the case was planned
    variables: dict[str, float] = field(default_factory=dict)  # for the formulas in `params`
    own_class: bool = False  # whether its model is a subclass of `Model` from outside mcpipe
    uncertain: dict[str, Any] = field(default_factory=dict)  # as `UncertainInputs` reads it
    # The labels that the merge must give each axis of text, even if this case never saw them.
    labels: dict[str, list[str]] = field(default_factory=dict)
    per_history: bool = False  # whether it has `common_random_numbers: per_history`

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Case":
        """Read a stored case. The first release also listed mcpipe's own sources in `files`."""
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
    def batches_key(self) -> str:
        """Cases with the same key can share their batches."""
        return f"{self.fingerprint} {self.extras} {self.histories}"

    @property
    def burn_in(self) -> int:
        return self.calling.get("burn_in", 0)

    @property
    def resumable(self) -> bool:
        return self.calling.get("resumable", False)

    @property
    def built_in(self) -> bool:
        return isinstance(self.model, str) and ":" not in self.model and not self.own_class

    @property
    def is_function(self) -> bool:
        """Whether the model is a user's function, which the merge never needs to load."""
        return not (self.built_in or self.own_class)

    @property
    def title(self) -> str:
        """How messages name this case."""
        return f"experiment '{self.experiment}', case '{self.label}'"


@dataclass(frozen=True)
class VariedParameter:
    """The parameter that a `solve` varies."""

    name: str  # as it appears in the labels of cases
    takes: Literal["whole", "real", "either"]  # the kind of number that the model asks for
    swept: bool  # if it is not swept, a search runs new cases


@dataclass(frozen=True)
class Experiment:
    """A validated experiment. Its cases are in row-major (C) order over `dimensions`."""

    name: str
    given: dict[str, Any]  # the settings, with the study's defaults applied
    dimensions: dict[str, list[Scalar]]
    cases: list[Case]
    base: Path
    columns: dict[str, list[Scalar]] = field(default_factory=dict)  # the table of `cases`
    unread: list[str] = field(default_factory=list)  # parameters that no case's method reads
    notes: list[str] = field(default_factory=list)  # on how the study's files were read
    varied: dict[str, VariedParameter] = field(default_factory=dict)  # by the name under `solve`
    # True if its own cases are not run, and are only templates for the cases of its searches.
    idle: bool = False

    @cached_property
    def settings(self) -> ExperimentSettings:
        return validate(ExperimentSettings, self.given)

    @property
    def notes_on_settings(self) -> list[str]:
        unread = "has no effect: the chosen `method` does not read it."
        return [*(f"`{key}` {unread}" for key in self.unread), *self.notes]

    @cached_property
    def across(self) -> dict[str, KeyPath]:
        """The tallies that are functions of several cases, each with the key that defines it."""
        numbers = {name for case in self.cases for name in case.numbers}
        return tallies_across_cases(self.settings, numbers)

    @cached_property
    def contrasts(self) -> dict[str, Contrast]:
        """The parsed contrasts, and the derived tallies that use a contrast, fit or solution."""
        found = {}
        for name, path in self.across.items():
            if path[0] in ("contrasts", "derived"):
                with within(*path):
                    text = str(getattr(self.settings, str(path[0]))[name])
                    found[name] = Contrast(text, self.dimensions, self.columns)
        return found

    @property
    def searches(self) -> list[str]:
        """The names under `solve` that run cases of their own."""
        return [name for name, each in self.varied.items() if not each.swept]

    @property
    def has_joint_target(self) -> bool:
        """Whether its target is a function of several cases."""
        return self.settings.target is not None and self.settings.target.tally in self.across

    @property
    def has_rounds(self) -> bool:
        """Whether it runs in rounds, in which the results so far decide what is run next."""
        return bool(self.settings.target or self.searches)

    def index_of(self, point: Mapping[str, int]) -> int:
        """Return the position in `cases` of the case with these indices along the dimensions."""
        number = 0
        for name, values in self.dimensions.items():
            number = number * len(values) + point[name]
        return number

    def values_at(self, point: tuple[int, ...]) -> dict[str, Scalar]:
        """Return the swept values at these indices. A row of `cases` gives its columns' values."""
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
        """Return the case's number of batches, or with a target, the number that it starts with."""
        sizes = case.histories or self.settings.histories_per_batch
        if self.idle:
            return 0
        if case.finished:
            return case.finished
        if case.deterministic:
            return 1
        if target := self.settings.target:
            first = target.min_batches or max(self.settings.batches, 10)
            return min(first, self.settings.most_batches)
        return len(sizes) if isinstance(sizes, list) else self.settings.batches

    def sizes(self, case: Case, count: int | None = None) -> list[int]:
        """Return the histories in each of the case's first `count` batches.

        Finished runs get 0, since only their files say how large they are.
        """
        sizes = case.histories or self.settings.histories_per_batch
        if case.finished:
            return [0] * case.finished
        count = self.batches(case) if count is None else count
        if case.deterministic and count:
            return [sum(sizes) if isinstance(sizes, list) else sizes * self.settings.batches]
        return sizes[:count] if isinstance(sizes, list) else [sizes] * count

    def record(self) -> dict[str, Any]:
        """Return the experiment as data for JSON. `base` is left out, so folders can be moved."""
        return {
            "name": self.name,
            "given": self.given,
            "dimensions": self.dimensions,
            "cases": [vars(case) for case in self.cases],
            "columns": self.columns,
            "unread": self.unread,
            "notes": self.notes,
            "varied": {name: vars(each) for name, each in self.varied.items()},
            "idle": self.idle,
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
            varied={
                name: VariedParameter(**each) for name, each in record.get("varied", {}).items()
            },
            idle=record.get("idle", False),
        )

    @cached_property
    def recipe(self) -> str:
        """A digest of all the settings on which the merged file depends."""
        scheduling = ("batches_per_job", "resources")
        given = {key: value for key, value in self.given.items() if key not in scheduling}
        return digest(self.record() | {"given": given})

"""Reads a whole study, and applies its defaults to each experiment."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError, limits, shown, suggest, within
from mcpipe.fields import check_name, fold, match_keys, texts_in, validate
from mcpipe.provenance.digests import remembered_digest
from mcpipe.study.document import Document
from mcpipe.study.experiment import Experiment
from mcpipe.study.schema import ExperimentSettings, StudySettings

StudySource = str | Path | Mapping[str, Any]

_LIKE_A_FILE = re.compile(r".*\.[A-Za-z]\w*|\.{0,2}/.+|[\w.-]+(/[\w.-]+)+")


class Study:
    """A study from a file or a mapping. Models are loaded only when an experiment is resolved."""

    def __init__(
        self,
        source: StudySource,
        overrides: Mapping[str, Any] | None = None,
        workdir: Path = Path(),
        text: str | None = None,
    ) -> None:
        """`overrides` replace the study's keys at any depth. `output` is relative to `workdir`.

        If `text` is given, it is read in place of the file, which may have been edited since.
        """
        self.path = None if isinstance(source, Mapping) else Path(source)
        self._document = Document(self.path, text) if self.path else None
        self.text = self._document.text if self._document else ""
        self.overrides = dict(overrides or {})
        self.base = (self.path.parent if self.path else Path()).resolve()
        with self.locating():
            data = self._document.data if self._document else source
            if not isinstance(data, Mapping):
                raise StudyError(f"expected keys such as seed and experiments, got {shown(data)}")
            keys = StudySettings.model_fields
            unnamed = {"study": self.path.stem} if self.path else {}
            given = _overlaid(unnamed | match_keys(data, keys), match_keys(self.overrides, keys))
            _check_experiment_count(given.get("experiments"))
            self.settings: StudySettings = validate(StudySettings, given)
            self._given = self._name_experiments()
            for item in self.settings.items():
                self.settings.experiments_of(item, self.names)
        self.name = self.settings.study
        self.output = Path(self.settings.output).expanduser() / self.name
        self.folder = workdir / self.output
        self._batches: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._given)

    @contextmanager
    def locating(self, *path: str) -> Iterator[None]:
        """Add the file, the line and the key path to any StudyError raised in this context."""
        in_file = self._document.locating() if self._document else nullcontext()
        with in_file, within(*path):
            yield

    @cached_property
    def experiments(self) -> list[Experiment]:
        return [self.resolve(name) for name in self.names]

    def resolve(self, name: str) -> Experiment:
        """Load one experiment's model and files as they are now, and build its cases."""
        from mcpipe.study.cases import resolve_experiment

        given = self._settings_of(name)
        with self.locating("experiments", name):
            experiment = resolve_experiment(name, given, self.settings.seed, self.base)
            self._batches[name] = sum(map(experiment.batches, experiment.cases))
            if sum(self._batches.values()) > limits.STUDY_BATCHES:
                message = f"takes the study over the limit of {limits.STUDY_BATCHES:,} batches"
                raise StudyError(message, "batches")
        return experiment

    def has_edited(self, ran: Experiment) -> bool:
        """Whether an experiment's settings or files differ from those with which it ran.

        No model is imported, and a file that is not here counts as unchanged.
        """
        given = self._settings_of(ran.name)
        with self.locating("experiments", ran.name):
            now = json.loads(
                json.dumps(validate(ExperimentSettings, given).settings(), default=str)
            )
        keys = (now.keys() | ran.given.keys()) - {"model", "batches_per_job", "resources"}
        if isinstance(now.get("histories_per_batch"), list):
            keys.discard("batches")
        files = {self.base / name: was for case in ran.cases for name, was in case.files.items()}
        return (
            any(now.get(key) != ran.given.get(key) for key in keys)
            or any(case.seed != str(self.settings.seed) for case in ran.cases)
            or any(path.is_file() and remembered_digest(path) != files[path] for path in files)
        )

    def select(self, names: Iterable[str], flag: str) -> list[str]:
        """Return these experiments in the study's order. `flag` is the option that named them."""
        wanted = [unicodedata.normalize("NFC", name) for name in names]
        for name in wanted:
            if name not in self._given:
                hint = suggest(name, self._given)
                raise StudyError(f"{flag}: the study has no experiment {shown(name)}; {hint}")
        return [name for name in self._given if name in wanted]

    def named_files(self, name: str) -> list[Path]:
        """Return the paths that an experiment's settings seem to name, existing or not."""
        texts = self.named_texts(name)
        return [self.base / os.path.expanduser(text) for text in texts]  # noqa: PTH111

    def named_texts(self, name: str, existing: bool = False) -> list[str]:
        """Return the same paths as the study spells them, or only the `existing` ones."""
        given = self._settings_of(name)
        texts = list(texts_in(given.get("files")))
        model = [text.rpartition(":")[0].strip() for text in texts_in(given.get("model"))]
        for text in texts_in(
            [*model, given.get("params"), *map(given.get, ("sweep", "cases", "uncertain"))]
        ):
            text = re.sub(r"(?<=\.py):\w+$", "", text)
            named = _LIKE_A_FILE.fullmatch(text) and not re.search(r"[*?]|\{\w", text)
            if named or os.path.isfile(self.base / text):  # noqa: PTH113
                texts.append(text)
        there = [t for t in texts if os.path.isfile(self.base / os.path.expanduser(t))]  # noqa: PTH111, PTH113
        return list(dict.fromkeys(there if existing else texts))

    def _settings_of(self, name: str) -> dict[str, Any]:
        with self.locating("defaults"):
            defaults = _given_keys(self.settings.defaults)
        with self.locating("experiments", name):
            return _with_defaults(_given_keys(self._given[name]), defaults)

    def _name_experiments(self) -> dict[str, Any]:
        named: dict[str, Any] = {}
        taken: dict[str, str] = {}
        for key, given in self.settings.experiments.items():
            with within("experiments", key):
                name = check_name(key)
                folded = unicodedata.normalize("NFC", name.casefold())
                if folded in taken:
                    raise StudyError(f"would share its files with '{taken[folded]}'; rename one")
            named[name], taken[folded] = given, name
        for name in self.settings.figures.experiments.keys() - named.keys():
            message = f"is not an experiment; {suggest(name, named)}"
            raise StudyError(message, "figures", "experiments", name)
        return named


def _check_experiment_count(experiments: Any) -> None:
    if isinstance(experiments, Mapping) and len(experiments) > limits.EXPERIMENTS:
        raise StudyError(
            f"has {len(experiments):,} experiments, over the limit of {limits.EXPERIMENTS:,}; "
            "make those that share a model into one, with a `sweep` or a table of `cases`",
            "experiments",
        )


def _overlaid(given: Any, changes: Any) -> Any:
    """Apply `changes` to `given`. Mappings merge at every depth, and other values are replaced."""
    if not isinstance(given, Mapping) or not isinstance(changes, Mapping):
        return changes
    merged, spelled = dict(given), {fold(key): key for key in given}
    for key, value in changes.items():
        known = key if key in given else spelled.get(fold(key), key)
        merged[known] = _overlaid(given.get(known), value)
    return merged


def _given_keys(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise StudyError(f"expected keys such as model and params, got {shown(given)}")
    matched = match_keys(given or {}, ExperimentSettings.model_fields)
    return {key: value for key, value in matched.items() if value is not None}


def _with_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    given = defaults | own
    if isinstance(own.get("params"), Mapping) and isinstance(defaults.get("params"), Mapping):
        set_here = {fold(key) for key in own["params"]} - own["params"].keys()
        inherited = {k: v for k, v in defaults["params"].items() if k not in set_here}
        given["params"] = inherited | dict(own["params"])
    if isinstance(own.get("histories_per_batch"), list | tuple) and "batches" not in own:
        given.pop("batches", None)
    if isinstance(own.get("variables"), Mapping) and isinstance(defaults.get("variables"), Mapping):
        given["variables"] = {**defaults["variables"], **own["variables"]}
    if "budget" not in own and not (given.get("target") or given.get("solve")):
        given.pop("budget", None)
    return given

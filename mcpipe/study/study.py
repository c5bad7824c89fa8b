"""Reading a whole study."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

from mcpipe import limits
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import check_name, fold, match_keys, validate
from mcpipe.study.document import Document
from mcpipe.study.experiment import Experiment
from mcpipe.study.schema import ExperimentSettings, StudySettings

StudySource = str | Path | Mapping[str, Any]


class Study:
    """A study from a file or a mapping. Its models are touched only when `experiments` is read."""

    def __init__(self, source: StudySource, overrides: Mapping[str, Any] | None = None) -> None:
        self.path = None if isinstance(source, Mapping) else Path(source)
        self._document = Document(self.path) if self.path else None
        self.text = self._document.text if self._document else ""
        self.overrides = dict(overrides or {})
        self.base = (self.path.parent if self.path else Path()).resolve()
        with self.locating():
            data = self._document.data if self._document else source
            if not isinstance(data, Mapping):
                raise StudyError(f"expected keys such as seed and experiments, got {shown(data)}")
            keys = StudySettings.model_fields
            unnamed = {"study": self.path.stem} if self.path else {}
            given = unnamed | match_keys(data, keys) | match_keys(overrides or {}, keys)
            self.settings: StudySettings = validate(StudySettings, given)
            self._given = self._name_experiments()
        self.name = self.settings.study
        self.folder = Path(self.settings.output).expanduser() / self.name

    @property
    def names(self) -> list[str]:
        return list(self._given)

    @contextmanager
    def locating(self, *path: str) -> Iterator[None]:
        """Give study errors raised inside their file, line and key."""
        with self._document.locating() if self._document else nullcontext(), within(*path):
            yield

    @cached_property
    def experiments(self) -> list[Experiment]:
        from mcpipe.study.cases import resolve_experiment

        with self.locating("defaults"):
            defaults = _given_keys(self.settings.defaults)
        experiments, batches = [], 0
        for name, own in self._given.items():
            with self.locating("experiments", name):
                given = _with_defaults(_given_keys(own), defaults)
                experiment = resolve_experiment(name, given, self.settings.seed, self.base)
                batches += sum(map(experiment.batches, experiment.cases))
                if batches > limits.STUDY_BATCHES:
                    message = f"takes the study over the limit of {limits.STUDY_BATCHES:,} batches"
                    raise StudyError(message, "batches")
            experiments.append(experiment)
        return experiments

    def _name_experiments(self) -> dict[str, Any]:
        named: dict[str, Any] = {}
        taken: dict[str, str] = {}
        for key, given in self.settings.experiments.items():
            with within("experiments", key):
                name = check_name(key)
                if (folded := unicodedata.normalize("NFC", name.casefold())) in taken:
                    raise StudyError(f"would share its files with '{taken[folded]}'; rename one")
            named[name], taken[folded] = given, name
        for name in self.settings.figures.experiments.keys() - named.keys():
            message = f"is not an experiment; {suggest(name, named)}"
            raise StudyError(message, "figures", "experiments", name)
        return named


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
    return given

"""Writing an archive."""

import codecs
import hashlib
import json
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.analysis.simulation import build_model, read_params
from mcpipe.archive import descriptions, layout
from mcpipe.archive.descriptions import Member
from mcpipe.archive.places import Places
from mcpipe.archive.requirements import requirements_text
from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StorageError, StudyError
from mcpipe.models.base import OutsideData
from mcpipe.models.files.params import FilesParams
from mcpipe.paper.build import Paper
from mcpipe.pipeline import paper as stamps
from mcpipe.pipeline.plan import manifest_of
from mcpipe.pipeline.stamps import FigureStamps
from mcpipe.storage.batch_file import read_batches, write_batches
from mcpipe.storage.files import replacing
from mcpipe.storage.merged import (
    merged_attributes,
    merged_schedule,
    read_merged,
    recorded_experiment,
    save_merged,
)
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.study import Study
from mcpipe.system.paper_files import Item
from mcpipe.system.text import exact_encoding, is_binary

LARGEST_INPUT = 500 * 10**6  # bytes
_SNIFFED = 2**16  # bytes that show whether a file is text
_WIDE_TEXT = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_METHODS = Item("methods", "methods")
_TEXTS = (".csv", ".md", ".tex", ".html", ".json")


@dataclass
class Packed:
    files: int = 0
    left_out: list[str] = field(default_factory=list)  # each as a sentence
    changed: list[str] = field(default_factory=list)  # the user's files whose paths were edited


def pack(study: Study, path: Path, batches: bool = False, licence: str | None = None) -> Packed:
    """Write the study's archive to `path`. Raises `StorageError` if its results are out of date."""
    paper = Paper.of_study(study)
    experiments = _current_experiments(study, paper)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as file,
    ):
        packer = _Packer(study, paper, experiments, file)
        packer.add_study()
        packer.add_results()
        if batches:
            packer.add_batches()
        packer.describe(batches, licence)
    return packer.packed


def _current_experiments(study: Study, paper: Paper) -> list[Experiment]:
    folder, advice = paper.folder, "run the study, and then archive it"
    folder.require_results()
    for experiment in study.experiments:
        name = experiment.name
        if not folder.merged(name).is_file():
            raise StorageError(f"'{name}' has no results; {advice}")
        if recorded_experiment(folder, name).recipe != experiment.recipe:
            raise StorageError(f"'{name}' or its files changed after it ran; {advice}")
        if {"partial", "failures"} & merged_attributes(folder.merged(name)).keys():
            raise StorageError(f"the results of '{name}' are not complete; {advice}")
    was, now = folder.read_manifest(), manifest_of(study)
    if any(was.get(key) != now.get(key) for key in ("text", "figures", "paper")):
        raise StorageError(f"the study was edited after it ran; {advice}")
    for item in paper.wanted:
        if not stamps.is_intact(paper, item):
            raise StorageError(f"'{item.name}' in {folder.paper} is not current; {advice}")
    return study.experiments


class _Packer:
    def __init__(
        self, study: Study, paper: Paper, experiments: list[Experiment], file: zipfile.ZipFile
    ) -> None:
        if study.path is None:
            raise StudyError("an archive needs a study that is a file")
        self._study, self._paper, self._folder, self._zip = study, paper, paper.folder, file
        self._file, self._experiments = study.path.name, experiments
        self._members: dict[str, Member] = {}
        self.packed = Packed()
        finished = [
            params
            for case in (case for each in experiments for case in each.cases if case.finished)
            if isinstance(params := build_model(case, study.base).params, FilesParams)
        ]
        self._outside = list(self._outside_data())
        elsewhere = {data.given: data.anywhere for data in self._outside if data.given}
        inputs = [name for name in self._input_names() if name not in elsewhere]
        names = [self._file, *inputs, *(n for each in finished for n in each.digests)]
        trees = [folder for each in finished for folder in each.folders]
        self._places = Places(study.base, self._folder.path, names, trees, elsewhere)

    def _outside_data(self) -> Iterator[OutsideData]:
        for case in (case for each in self._experiments for case in each.cases):
            if case.state and case.built_in:
                yield from filter(None, [read_params(case, self._study.base)[1].outside_data()])

    def _runs(self, experiment: Experiment) -> list[tuple[Case, int]]:
        """The cases behind the results, with those of searches, and their numbers of batches."""
        return merged_schedule(self._folder.merged(experiment.name), experiment).runs()

    def _input_names(self) -> Iterator[str]:
        study = self._study
        for experiment in self._experiments:
            for case in experiment.cases:
                yield from case.files
            yield from study.named_texts(experiment.name, existing=True)
            yield from self._untracked(experiment)
        for item in self._paper.wanted:
            yield from stamps.names_read(self._paper, item)

    def _untracked(self, experiment: Experiment) -> Iterator[str]:
        """Yield the files and programs that a model was seen to use but the study does not name."""
        store = BatchStore(self._folder, experiment.name)
        for case, _ in self._runs(experiment):
            for entry in () if case.built_in else store.entries(case)[:1]:
                for finding in map(Finding.from_json, store.read(case, entry).batches.findings):
                    if finding.code in ("untracked_file", "untracked_program"):
                        yield finding.details["path"]

    def _add(self, name: str, content: bytes, executable: bool = False) -> None:
        """Add a file with a fixed date, so that the same results give the same zip members."""
        entry = zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0))
        entry.external_attr = (0o100755 if executable else 0o100644) << 16
        self._zip.writestr(entry, content, zipfile.ZIP_DEFLATED)
        self._members[name] = Member(len(content), hashlib.sha256(content).hexdigest())

    def _leave_out(self, name: str, reason: str) -> None:
        self.packed.left_out.append(self._places.cleaned(f"{name}: {reason}."))

    def add_study(self) -> None:
        used: dict[tuple[str, str], dict[str, str]] = {}
        for data in self._outside:
            used.setdefault((data.description, data.anywhere), {}).update(data.digests)
        for (description, anywhere), digests in used.items():
            files = ", ".join(f"{name} {value[:12]}" for name, value in sorted(digests.items()))
            reason = f"the study looks for it at {anywhere}. The SHA-256 of its files begin {files}"
            self._leave_out(description, reason)
        for path in self._places.installed:
            self._leave_out(path.name, "it is part of an installed program or package")
        for path, name in self._places.members.items():
            if not path.is_file():
                self._leave_out(name, "the file is not there any more")
            elif (size := path.stat().st_size) > LARGEST_INPUT:
                self._leave_out(name, f"at {size / 1e6:,.0f} MB, it is too large")
            else:
                self._add_input(path, name)

    def _add_input(self, path: Path, name: str) -> None:
        content = original = path.read_bytes()
        if not is_binary(content[:_SNIFFED]) or content.startswith(_WIDE_TEXT):
            encoding = exact_encoding(content)
            text = content.decode(encoding)
            if (cleaned := self._places.cleaned(text)) != text:
                content = cleaned.encode(encoding)
        if self._places.has_private_path(content):
            self._leave_out(
                name, "it is a binary file that contains a private path of the author's machine"
            )
            return
        if content != original:
            self.packed.changed.append(name)
        self._add(name, content, os.access(path, os.X_OK))

    def _result_name(self, path: Path) -> str:
        return f"{layout.RESULTS}/{path.relative_to(self._folder.path).as_posix()}"

    def add_results(self) -> None:
        folder, paper = self._folder, self._paper
        paths = [*folder.summaries, *(path for item in paper.wanted for path in paper.files(item))]
        for name in paper.experiments:
            self._add(self._result_name(folder.merged(name)), self._cleaned_merged(name))
            paths += [folder.timings(name), *FigureStamps(folder, name, paper.figures).files()]
        contents = {path: path.read_bytes() for path in paths if path.is_file()}
        if _METHODS not in paper.wanted:
            contents |= paper.make(_METHODS).contents
        for path, content in contents.items():
            if path.suffix in _TEXTS:
                content = self._places.cleaned(content.decode()).encode()
            self._add(self._result_name(path), content)
        place = f"../{self._places.study}"
        manifest = folder.read_manifest() | {"file": f"{place}/{self._file}", "study_folder": place}
        self._add(self._result_name(folder.manifest), _as_json(self._cleaned(manifest)))

    def _cleaned(self, value: Any) -> Any:
        """Rewrite local paths throughout plain data, including in strings that hold JSON."""
        if isinstance(value, dict):
            return {self._cleaned(key): self._cleaned(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._cleaned(item) for item in value]
        if not isinstance(value, str):
            return value
        if re.match(r'\[?\{"', value):
            try:
                data = json.loads(value)
            except ValueError:
                return self._places.cleaned(value)
            return value if (cleaned := self._cleaned(data)) == data else json.dumps(cleaned)
        return self._places.cleaned(value)

    def _cleaned_merged(self, name: str) -> bytes:
        """Return the bytes of a merged file, rewritten only if its text holds a local path."""
        path = self._folder.merged(name)
        dataset = read_merged(path)
        cleaned = dataset.copy().assign_attrs(self._cleaned(dataset.attrs))
        for key, variable in dataset.variables.items():
            if variable.dtype.kind in "OUT":
                texts = np.array(self._cleaned(variable.values.tolist()), object)
                cleaned[key] = variable.dims, texts, variable.attrs
        if cleaned.identical(dataset):
            return path.read_bytes()
        with tempfile.TemporaryDirectory() as scratch:
            save_merged(cleaned.drop_encoding(), copy := Path(scratch, "merged.nc"))
            return copy.read_bytes()

    def add_batches(self) -> None:
        for experiment in self._experiments:
            store = BatchStore(self._folder, experiment.name)
            for case, count in self._runs(experiment):
                if count and not case.finished:
                    self._add_case(store, case, experiment.sizes(case, count))

    def _add_case(self, store: BatchStore, case: Case, sizes: list[int]) -> None:
        stretches = store.cover(case, sizes)
        if not all(stretch.entry for stretch in stretches):
            self._leave_out(case.title, "some of its batch files are not there any more")
        paths = [stretch.entry.path for stretch in stretches if stretch.entry]
        for path in [*paths, *filter(Path.is_file, store.training_files(case))]:
            if self._result_name(path) in self._members:  # cases can share their batches
                continue
            content = self._cleaned_batches(path) if path.suffix == ".nc" else path.read_bytes()
            self._add(self._result_name(path), content)

    def _cleaned_batches(self, path: Path) -> bytes:
        """Return the bytes of a batch file, rewritten because it records the study's folder."""
        file = read_batches(path)
        incidents = [replace(i, message=self._cleaned(i.message)) for i in file.batches.incidents]
        findings = self._cleaned(list(file.batches.findings))
        batches = replace(file.batches, findings=tuple(findings), incidents=tuple(incidents))
        with tempfile.TemporaryDirectory() as scratch:
            copy, place = Path(scratch, path.name), f"../{self._places.study}"
            write_batches(copy, batches, self._cleaned(file.case), place, file.attributes)
            return copy.read_bytes()

    def describe(self, batches: bool, licence: str | None) -> None:
        cases = [case for experiment in self._experiments for case in experiment.cases]
        modules = {str(case.model).partition(":")[0] for case in cases if not case.built_in}
        made_with = merged_attributes(self._folder.merged(self._study.names[0]))
        python = json.loads(made_with["versions"])["python"]
        pins = requirements_text(self._places.members, modules, made_with)
        contents = {
            "format": layout.FORMAT,
            "study": self._study.name,
            "study_file": f"{self._places.study}/{self._file}",
            "batches": batches,
            "left_out": self.packed.left_out,
            "changed": self.packed.changed,
        }
        self._add("requirements.txt", pins.encode())
        self._add("README.md", descriptions.readme(contents, python).encode())
        self._add(layout.CONTENTS, _as_json(contents))
        self._add(layout.CRATE, _as_json(descriptions.crate(contents, self._members, licence)))
        sums = "".join(f"{member.sha256}  {name}\n" for name, member in self._members.items())
        self._add(layout.CHECKSUMS, sums.encode())
        self.packed.files = len(self._members)


def _as_json(data: Any) -> bytes:
    return json.dumps(data, indent=1, ensure_ascii=False).encode() + b"\n"

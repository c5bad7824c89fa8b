"""`mcpipe merge`, which merges the batches finished so far, or pools runs with different seeds."""

import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mcpipe.analysis.case_result import CaseResult, conclude, merge_case, model_for_merge
from mcpipe.analysis.dataset import assemble
from mcpipe.analysis.labels import labels_that_differ, results_with_same_labels
from mcpipe.analysis.results import failures_of
from mcpipe.analysis.simulation import finished_batches
from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StorageError
from mcpipe.fields import validate
from mcpipe.generators.registry import AnyGenerator
from mcpipe.pipeline.inventory import Inventory
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.outputs import draw_and_summarise
from mcpipe.provenance import FORMAT_VERSION
from mcpipe.statistics.batches import Batches
from mcpipe.storage.files import write_json
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import (
    merged_attributes,
    merged_schedule,
    recorded_experiment,
    save_merged,
)
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Case
from mcpipe.study.figures import FigureSettings
from mcpipe.study.study import Study
from mcpipe.tracking.changes import setting_changes, source_changes


def merge_so_far(study: Study, target: Path | None = None) -> Folder:
    """Results from the batches that have finished. A live run is not disturbed."""
    source, folder = Folder(study.folder), Folder(target or study.folder / "partial")
    datasets = {}
    for experiment in study.experiments:
        inventory = Inventory(experiment, BatchStore(source, experiment.name))
        if inventory.reused_batches:
            own, tried = results_with_same_labels(inventory.schedule, partial(_so_far, inventory))
            dataset = assemble(experiment, own, inventory.schedule, tried)
            if inventory.missing_batches:
                dataset.attrs["partial"] = (
                    f"{inventory.reused_batches} of {inventory.batches} batches"
                )
            datasets[experiment.name] = dataset
    if not datasets:
        raise StorageError(f"no batch of this study has finished in {source.path}")
    manifest = {
        "study": study.name,
        "experiments": study.names,
        "partial": True,
        "text": study.text,
        "figures": study.settings.figures.settings(),
    }
    _publish(folder, datasets, manifest)
    return folder


def _so_far(inventory: Inventory, case: Case, count: int) -> CaseResult | None:
    need = inventory.need(case, count)
    done = len(need.sizes) - need.missing_batches
    if done == 0:
        return None
    experiment = inventory.experiment
    model = model_for_merge(experiment, case, inventory.store.training(case))
    if case.finished:
        source = partial(finished_batches, case, model)
    else:
        source = partial(inventory.store.stream, case, need.stretches)
    merged = merge_case(experiment, case, source, model)
    if need.missing:
        merged.findings.append(Finding.of("partial", value=done, limit=len(need.sizes)).to_json())
    return conclude(experiment, case, merged, model)


def merge_seeds(sources: Sequence[Folder], target: Path) -> Folder:
    """Runs of the same experiments with different seeds, as one run with all their batches."""
    names = sources[0].require_results()
    for source in sources[1:]:
        if different := set(names) ^ set(source.require_results()):
            raise StorageError(
                f"{sources[0].path} and {source.path} do not both have '{min(different)}'"
            )
    datasets = {name: _pool([_Stored(source, name) for source in sources]) for name in names}
    command = shlex.join(
        ["mcpipe", "merge", *(str(s.path) for s in sources), "--output", str(target)]
    )
    figures = sources[0].read_manifest().get("figures", {})
    manifest = {
        "study": target.resolve().name,
        "experiments": names,
        "figures": figures,
        "command": command,
    }
    _publish(Folder(target), datasets, manifest)
    return Folder(target)


class _Stored:
    """One folder's run of an experiment, as its merged file records it."""

    def __init__(self, folder: Folder, name: str) -> None:
        self.folder, self.store = folder, BatchStore(folder, name)
        self.experiment = recorded_experiment(folder, name)
        if failed := failures_of(merged_attributes(folder.merged(name))):
            raise StorageError(f"in {folder.path}, case '{min(failed)}' of '{name}' has failed")
        if self.experiment.searches:
            raise StorageError(
                f"'{name}' in {folder.path} cannot be pooled, because its `solve` chose its own "
                "cases, which differ from seed to seed; ask the `solve` for a smaller error "
                "instead"
            )
        for case in self.experiment.cases:
            if case.finished:
                fix = (
                    "list all the files under one `pattern`"
                    if "pattern" in case.params
                    else "join the files"
                )
                raise StorageError(
                    f"'{name}' in {folder.path} reads finished runs from your files; to pool them "
                    f"with others, {fix}"
                )
            if validate(AnyGenerator, case.generator).pinned and not case.deterministic:
                raise StorageError(
                    f"the generator of '{name}' has a `start`, so runs with other seeds repeat its "
                    "numbers, and the error would come out too small; raise `batches` instead"
                )
        runs = merged_schedule(folder.merged(name), self.experiment).own_runs()
        self.cases = {_point(case): (case, count) for case, count in runs}

    def batches(self, point: frozenset[str]) -> Iterator[Batches]:
        case, count = self.cases[point]
        stretches = self.store.cover(case, self.experiment.sizes(case, count))
        if not all(stretch.entry for stretch in stretches):
            raise StorageError(
                f"{self.folder.path} lacks batch files of {case.title}; merge the original folders"
            )
        return self.store.stream(case, stretches)


def _point(case: Case) -> frozenset[str]:
    """Return the case's swept values as a set, so that the order of the sweep's keys is ignored."""
    return frozenset(case.label.split(", "))


def _pool(runs: Sequence[_Stored]) -> Any:
    first = runs[0]
    seeds: dict[str, Path] = {}
    for run in runs:
        seed = run.experiment.cases[0].seed
        if seed in seeds:
            raise StorageError(
                f"{seeds[seed]} and {run.folder.path} have the same seed, {seed}: their batches "
                "repeat the same streams, and the error would come out too small"
            )
        seeds[seed] = run.folder.path
        if mismatch := next(_mismatches(first, run), None):
            name = first.experiment.name
            raise StorageError(
                f"'{name}' is not the same in {first.folder.path} and {run.folder.path}: {mismatch}"
            )
    given = {k: v for k, v in first.experiment.given.items() if k not in ("target", "budget")}
    experiment = replace(first.experiment, given=given)

    def result_at(point: frozenset[str], labels: dict[str, list[str]]) -> CaseResult:
        case = replace(first.cases[point][0], labels=labels)
        # A quadrature rule gives the same answer for every seed, so only one run of it is used.
        parts = runs[:1] if case.deterministic else runs
        model = model_for_merge(experiment, case, first.store.training(case))
        merged = merge_case(experiment, case, partial(_chained, parts, point), model)
        return conclude(experiment, case, merged, model)

    results = [result_at(point, {}) for point in first.cases]
    if labels := labels_that_differ(results):
        results = [result_at(point, labels) for point in first.cases]
    return assemble(experiment, results).assign_attrs(seed=", ".join(seeds))


def _chained(runs: Sequence[_Stored], point: frozenset[str]) -> Iterator[Batches]:
    return (batches for run in runs for batches in run.batches(point))


def _mismatches(a: _Stored, b: _Stored) -> Iterator[str]:
    if a.cases.keys() != b.cases.keys():
        yield "their sweeps differ"
    if a.experiment.settings.per_history != b.experiment.settings.per_history:
        yield "only one has `common_random_numbers: per_history`"
    for point, (ours, _) in a.cases.items():
        theirs, _ = b.cases[point]
        yield from source_changes(vars(ours), vars(theirs) | {"seed": ours.seed})
        # Equal keys prove equal parameters however they are spelled, unless streams are shared.
        if ours.stream_key != theirs.stream_key or a.experiment.settings.common_random_numbers:
            yield from setting_changes(ours.params, theirs.params, "params")
            yield from setting_changes(ours.variables, theirs.variables, "variables")
        yield from setting_changes(ours.model, theirs.model, "model")
        yield from setting_changes(ours.generator, theirs.generator, "generator")


def _publish(folder: Folder, datasets: dict[str, Any], manifest: dict[str, Any]) -> None:
    outputs = [*folder.summaries, folder.manifest, folder.path / "merged", folder.path / "figures"]
    if any(path.exists() for path in outputs) and not folder.read_manifest().get("by_merge"):
        raise StorageError(
            f"{folder.path} holds files that `mcpipe merge` did not write; name a new folder with "
            "--output"
        )
    with FolderLock(folder):
        for name in set(folder.experiments()) - set(datasets):
            folder.merged(name).unlink()
            shutil.rmtree(folder.figures(name), ignore_errors=True)
        write_json(folder.manifest, {"format_version": FORMAT_VERSION, "by_merge": True} | manifest)
        for name, dataset in datasets.items():
            save_merged(dataset, folder.merged(name))
        draw_and_summarise(folder, validate(FigureSettings, manifest["figures"]))

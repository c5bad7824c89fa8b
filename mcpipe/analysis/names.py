"""Checks the names of tallies that a study uses, if possible before any long run."""

from collections.abc import Iterable, Mapping

from mcpipe.analysis.answers import Answers
from mcpipe.analysis.expressions import derived_tallies, reference_for
from mcpipe.analysis.inputs import SD, SHARE, input_tallies
from mcpipe.analysis.summaries import computed_from_means, measured_tallies
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import Tally, name_clash
from mcpipe.study.dependencies import words_in
from mcpipe.study.experiment import Case, Experiment


def check_tally_names(
    experiment: Experiment,
    found: Iterable[tuple[Case, Mapping[str, Tally] | None]],
    complete: bool = False,
) -> None:
    """Raise a StudyError unless each tally that the settings name exists in some case.

    `found` gives each case's tallies, or None if they cannot be known yet. It is read only as far
    as needed, since learning them can mean running the model. Unless the run is `complete`, tallies
    of text may still gain labels.
    """
    unmet: dict[tuple[str, str], StudyError] | None = None
    for case, tallies in found:
        if tallies is None or (not complete and _indexes_labels(experiment, tallies)):
            return
        missing: dict[tuple[str, str], StudyError] = {}
        measured = measured_tallies(experiment, case, tallies) | input_tallies(case, tallies)
        derived = derived_tallies(experiment, case, {**tallies, **measured}, missing)
        public = {name: tally for name, tally in tallies.items() if not tally.internal} | measured
        public |= {name: definition.tally for name, definition in derived.items()}
        across = _across_cases(experiment, public, missing)
        if clash := name_clash([*public, *across], experiment.settings.reference):
            message = f"the merged file has another use for the name '{clash}'; rename that tally"
            path = ("derived", clash) if clash in derived else ("model",)
            raise StudyError(message, *path)
        for key, name in experiment.settings.named_tallies():
            if name not in public and name not in across:
                message = f"no tally is named {shown(name)}; {suggest(name, [*public, *across])}"
                missing[key, name] = StudyError(message, key, name if key != "target" else "tally")
            elif key == "summaries" and name not in tallies:
                message = computed_from_means(name, f"`{_key_defining(experiment, case, name)}`")
                missing[key, name] = StudyError(message, key)
            elif key == "reference" and name in public and not _has_open_bins(name, measured):
                may_grow = not complete and any(axis.open for axis in public[name].axes)
                if not may_grow:
                    reference_for(experiment, case, name, public[name])
        unmet = missing if unmet is None else {k: e for k, e in unmet.items() if k in missing}
        if not unmet:
            return
    if unmet:
        raise next(iter(unmet.values()))


def _key_defining(experiment: Experiment, case: Case, name: str) -> str:
    """Return the key of the study that adds a tally which is not one of the model's own."""
    if name in experiment.across:
        return str(experiment.across[name][0])
    if name in experiment.settings.derived:
        return "derived"
    return "uncertain" if case.uncertain and name.endswith((SD, SHARE)) else "summaries"


def _indexes_labels(experiment: Experiment, tallies: Mapping[str, Tally]) -> bool:
    """Whether a formula depends on the positions of labels, which are known only after the run."""
    settings = experiment.settings
    text = " ".join(map(str, [*settings.derived.values(), *settings.contrasts.values()]))
    names = [name for name, tally in tallies.items() if tally.labels]
    used = words_in(text).intersection(names)
    return len(used) > 1 or any(f"{name}[" in text for name in used)


def _has_open_bins(name: str, measured: Mapping[str, Tally]) -> bool:
    return name in measured and name.endswith(("_histogram", "_cdf"))


def _across_cases(
    experiment: Experiment, tallies: Mapping[str, Tally], missing: dict[tuple[str, str], StudyError]
) -> list[str]:
    """Return the names of the tallies across cases. Errors in them are added to `missing`."""
    answers = Answers(experiment, tallies)
    for name, path in experiment.across.items():
        try:
            if name in tallies:
                raise StudyError(f"'{name}' is a tally already; choose another name", *path)
            tally = answers.tally(name)
            if name in experiment.settings.reference and not tally.axes:  # bins may yet change
                reference_for(
                    experiment,
                    answers.case_at(dict.fromkeys(answers.dimensions(name), 0)),
                    name,
                    tally,
                )
        except StudyError as error:
            missing[str(path[0]), name] = error
    return list(experiment.across)


def check_merged_names(experiment: Experiment, merged: Iterable[tuple[Case, Merged]]) -> None:
    """Check the names after the merge, for models whose tallies are known only once they run."""

    def own_tallies(found: Merged) -> dict[str, Tally] | None:
        if found.never_defined:
            return None
        return {name: e.tally for name, e in found.estimates.items() if name not in found.added}

    check_tally_names(
        experiment, ((case, own_tallies(found)) for case, found in merged), complete=True
    )

"""A study's formulas about tallies: `derived` and `reference`."""

import re
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from mcpipe.analysis.measures import measured_tallies
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.formula import Formula, Program, symbol
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.tally import Axis, Derived, Tally, name_clash
from mcpipe.study.experiment import Case, Experiment


class MissingTally(StudyError):
    """A name that this case has no tally for, though another case may."""


def derive(formula: Formula, name: str, tallies: Mapping[str, Tally], case: Case) -> Derived:
    if name in tallies:
        raise StudyError("is a tally already; choose another name")
    # A formula writes an underscore for what its names cannot hold, as in a program's `nu-fission`.
    spelled = {re.sub(r"\W", "_", key): key for key in tallies}
    spelled = {k: key for k, key in spelled.items() if k not in case.numbers}
    spelled |= {key: key for key in tallies}
    shapes = {k: tallies[key].shape for k, key in spelled.items()}
    try:
        program = Program(formula, shapes, case.numbers)
    except StudyError as error:
        kind = MissingTally if error.message.startswith("unknown name") else StudyError
        raise kind(error.message) from None
    used = {k: key for k, key in spelled.items() if symbol(k) in formula.names}
    needs = tuple(key for key in tallies if key in used.values())
    if not needs:
        raise MissingTally(f"uses no tally; {suggest('', tallies)}")
    axes = _axes_for(name, program.shape, [tallies[key] for key in needs])
    strictest = min(tallies[key].reliable_below for key in needs)
    tally = Tally(name, axes=axes, independent=False, reliable_below=strictest)
    function = partial(_apply, program, used)
    return Derived(tally, needs, function, formula=True, kinked=formula.has_kinks)


def _axes_for(name: str, shape: tuple[int, ...], arguments: Iterable[Tally]) -> tuple[Axis, ...]:
    """The last axes of the first argument that ends in this shape, or else plain ones."""
    if not shape:
        return ()
    for tally in arguments:
        if tally.shape[-len(shape) :] == shape:
            return tally.axes[-len(shape) :]
    return tuple(Axis(f"{name}_bin{i}", size) for i, size in enumerate(shape))


def _apply(
    program: Program, used: Mapping[str, str], values: Mapping[str, np.ndarray]
) -> np.ndarray:
    arguments = {name: values[tally] for name, tally in used.items()}
    return program(arguments, next(iter(arguments.values())).shape[-1])


def derived_tallies(
    experiment: Experiment,
    case: Case,
    tallies: Mapping[str, Tally],
    missing: dict[tuple[str, str], StudyError] | None = None,
) -> dict[str, Derived]:
    """The study's derived tallies that this case has the ingredients for, in a workable order."""
    if missing is None:
        missing = {}
    known = dict(tallies)
    derived: dict[str, Derived] = {}
    waiting = dict(experiment.settings.derived)
    while waiting:
        for name, formula in waiting.items():
            try:
                with within("derived", name):
                    derived[name] = derive(formula, name, known, case)
            except MissingTally as error:
                missing["derived", name] = error
                continue
            known[name] = derived[name].tally
            missing.pop(("derived", name), None)
        if not waiting.keys() & derived.keys():
            break
        waiting = {name: f for name, f in waiting.items() if name not in derived}
    return derived


def reference_for(
    experiment: Experiment, case: Case, name: str, tally: Tally
) -> tuple[np.ndarray, np.ndarray]:
    """The reference value and its uncertainty, each in the tally's shape."""
    reference = experiment.settings.reference[name]
    grids = np.meshgrid(*(axis.coordinates for axis in tally.axes), indexing="ij")
    along = {
        axis.name: grid.ravel().astype(float)
        for axis, grid in zip(tally.axes, grids, strict=True)
        if grid.dtype.kind in "iuf"
    }

    def values(formula: Formula, size: int) -> np.ndarray:
        variables = along if size == tally.size else {}
        program = Program(formula, dict.fromkeys(variables, ()), case.numbers).scalar()
        result = program(variables, size)
        if not np.isfinite(result).all():
            raise StudyError(f"{shown(formula.text)} is not finite for case '{case.label}'")
        return result

    with within("reference", name):
        if len(reference.value) not in (1, tally.size):
            raise StudyError(f"lists {len(reference.value)} values for {tally.size} bins")
        bins_each = tally.size // len(reference.value)
        value = np.concatenate([values(formula, bins_each) for formula in reference.value])
        uncertainty = values(reference.uncertainty or Formula("0"), tally.size)
        if (uncertainty < 0).any():
            raise StudyError("cannot be negative", "uncertainty")
    return value.reshape(tally.shape), uncertainty.reshape(tally.shape)


def check_tally_names(
    experiment: Experiment, found: Iterable[tuple[Case, Mapping[str, Tally] | None]]
) -> None:
    """Raise unless some case has each tally that the settings name.

    `found` gives each case's tallies, or None if they cannot be known yet. It is read only as
    far as needed, since learning them can mean running the model.
    """
    unmet: dict[tuple[str, str], StudyError] | None = None
    for case, tallies in found:
        if tallies is None:
            return
        missing: dict[tuple[str, str], StudyError] = {}
        measured = measured_tallies(experiment, case, tallies)
        derived = derived_tallies(experiment, case, {**tallies, **measured}, missing)
        public = {name: tally for name, tally in tallies.items() if not tally.internal} | measured
        public |= {name: definition.tally for name, definition in derived.items()}
        contrasts = _contrasts_of(experiment, public, missing)
        if clash := name_clash([*public, *contrasts], experiment.settings.reference):
            message = f"the merged file has another use for the name '{clash}'; rename that tally"
            path = ("derived", clash) if clash in derived else ("model",)
            raise StudyError(message, *path)
        for key, name in experiment.settings.named_tallies():
            if name not in public and name not in contrasts:
                message = f"no tally is named {shown(name)}; {suggest(name, [*public, *contrasts])}"
                missing[key, name] = StudyError(message, key, name if key != "target" else "tally")
            elif key == "summaries" and name not in tallies:
                message = f"'{name}' has no score for each history; have the model return it"
                missing[key, name] = StudyError(message, key)
            elif key == "reference" and name in public and not _has_open_bins(name, measured):
                reference_for(experiment, case, name, public[name])
        unmet = missing if unmet is None else {k: e for k, e in unmet.items() if k in missing}
        if not unmet:
            return
    if unmet:
        raise next(iter(unmet.values()))


def _has_open_bins(name: str, measured: Mapping[str, Tally]) -> bool:
    return name in measured and name.endswith(("_histogram", "_cdf"))


def _contrasts_of(
    experiment: Experiment, tallies: Mapping[str, Tally], missing: dict[tuple[str, str], StudyError]
) -> list[str]:
    """Their names. Those that these tallies cannot make are added to `missing`."""
    for name in experiment.settings.contrasts:
        contrast = experiment.contrast(name)
        try:
            with within("contrasts", name):
                if name in tallies:
                    raise StudyError("is a tally already; choose another name")
                terms = {k: tallies[term.tally] for k, term in contrast.terms(tallies).items()}
                derive(contrast.formula, name, terms, experiment.cases[0])
        except StudyError as error:
            missing["contrasts", name] = error
    return list(experiment.settings.contrasts)


def check_merged_names(experiment: Experiment, merged: Iterable[tuple[Case, Merged]]) -> None:
    """The same check, for models whose tallies show only once they have run."""

    def own_tallies(found: Merged) -> dict[str, Tally] | None:
        if found.never_defined:
            return None
        return {name: e.tally for name, e in found.estimates.items() if name not in found.added}

    check_tally_names(experiment, ((case, own_tallies(found)) for case, found in merged))

"""Compiles the formulas under `derived`, and evaluates those under `reference`."""

import re
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from mcpipe.analysis.units import units_of
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.formula import Formula, Program, symbol
from mcpipe.models.labelled import METHOD
from mcpipe.statistics.by_bin import coordinates_by_bin
from mcpipe.statistics.tally import Axis, Derived, Tally
from mcpipe.study.experiment import Case, Experiment


class MissingTally(StudyError):
    """A formula names a tally that this case lacks. Another case may have it."""


def derive(formula: Formula, name: str, tallies: Mapping[str, Tally], case: Case) -> Derived:
    """Compile a formula of tallies into a derived tally, and work out its axes and units."""
    if name in tallies:
        raise StudyError("is a tally already; choose another name")
    # In a formula, an underscore stands for any character that a name cannot hold. For example, a
    # program's tally `nu-fission` is written `nu_fission`.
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
    arguments = [tallies[key] for key in needs]
    if fitting := _with_same_names(formula, {k: tallies[key] for k, key in used.items()}, case):
        arguments = fitting
    axes = _axes_for(name, program.shape, arguments)
    strictest = min(tallies[key].reliable_below for key in needs)
    units = units_of(formula, {symbol(k): tallies[key].units for k, key in used.items()})
    tally = Tally(name, units, axes, independent=False, reliable_below=strictest)
    function = partial(_apply, program, used)
    return Derived(tally, needs, function, formula=True, kinked=formula.has_kinks)


def _with_same_names(formula: Formula, arguments: Mapping[str, Tally], case: Case) -> list[Tally]:
    """Refuse a formula that pairs bins with different labels or methods.

    A formula pairs bins by position. To detect a mismatch, it is compiled again with a different
    length for each set of labels. The result is the arguments whose axes the formula's value has,
    or an empty list if there are not several sets of labels.
    """
    named = {a.values: a for t in arguments.values() for a in t.axes if a.open or a.name == METHOD}
    if len(named) < 2:
        return []
    longest = sorted(named.values(), key=lambda axis: -axis.size)
    lengths = {axis.values: max(longest[0].size, 2) + i for i, axis in enumerate(longest)}
    shapes = {
        name: tuple(lengths.get(axis.values, axis.size) for axis in tally.axes)
        for name, tally in arguments.items()
    }
    try:
        shape = Program(formula, shapes, case.numbers).shape
    except StudyError:
        first, second = (shown(list(axis.values or ())) for axis in longest[:2])
        raise StudyError(
            f"would pair the bins {first} with {second} by position, although their names differ. "
            "Pick them by name in `contrasts`, as in "
            f'y({longest[0].name}="{longest[0].coordinates[0]}")'
        ) from None
    return [tally for name, tally in arguments.items() if shapes[name][-len(shape) :] == shape]


def _axes_for(name: str, shape: tuple[int, ...], arguments: Iterable[Tally]) -> tuple[Axis, ...]:
    """Return the last axes of the first argument that ends in this shape, or else index axes."""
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
    """Return the study's derived tallies that this case can compute, in order of dependence.

    The error for each of the others is put into `missing`.
    """
    if missing is None:
        missing = {}
    known = dict(tallies)
    derived: dict[str, Derived] = {}
    waiting = {k: f for k, f in experiment.settings.derived.items() if k not in experiment.across}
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
    """Return a tally's reference value and its uncertainty, each in the tally's shape."""
    reference = experiment.settings.reference[name]

    def values(formula: Formula, size: int) -> np.ndarray:
        lacking = formula.names - case.numbers.keys()
        variables = coordinates_by_bin(tally, lacking) if size == tally.size else {}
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

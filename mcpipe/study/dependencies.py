"""Finds which tallies are computed from which others, from the text of the study alone."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from mcpipe.errors import KeyPath
from mcpipe.fields import texts_in
from mcpipe.formula import symbol
from mcpipe.study.schema import ExperimentSettings


def words_in(setting: Any) -> set[str]:
    """Return every name that occurs in any text of a setting, at any depth."""
    return {word for text in texts_in(setting) for word in re.findall(r"\w+", symbol(text))}


def tallies_across_cases(
    settings: ExperimentSettings, numbers: Collection[str]
) -> dict[str, KeyPath]:
    """Return the tallies that depend on several cases, each with the key that defines it.

    They are the contrasts, the parameters of fits, the solutions, and the derived tallies that use
    any of those. `numbers` names the cases' numeric parameters, which hide tallies of the same
    names.
    """
    found: dict[str, KeyPath] = {name: ("contrasts", name) for name in settings.contrasts}
    found |= {name: ("fits", fit) for name, (fit, _) in settings.fitted.items()}
    found |= {name: ("solve", name) for name in settings.solve}
    while more := {
        name: ("derived", name)
        for name, formula in settings.derived.items()
        if name not in found and formula.names.difference(numbers) & found.keys()
    }:
        found |= more
    return found


def depending_on(settings: ExperimentSettings, names: Iterable[str]) -> set[str]:
    """Return these tallies, and all that are computed from them, directly or indirectly."""
    found, ingredients = set(names), _ingredients(settings)
    while more := {name for name, parts in ingredients.items() if parts & found} - found:
        found |= more
    return found


def own_cases_are_wanted(settings: ExperimentSettings, searches: Collection[str]) -> bool:
    """Whether the cases as written must be run, in addition to those that the searches try."""
    ingredients, needed = _ingredients(settings), set(searches)
    while more := {part for name in needed for part in ingredients.get(name, ())} - needed:
        needed |= more
    needed |= {name for name, (fit, _) in settings.fitted.items() if _uses(settings, fit, needed)}
    across = {*settings.contrasts, *settings.fitted, *settings.solve} - needed
    asked = {*settings.show, *settings.reference, *across} - depending_on(settings, searches)
    return bool(asked or settings.target or settings.keep)


def _uses(settings: ExperimentSettings, fit: str, names: Collection[str]) -> bool:
    return any(f"{fit}_{parameter}" in names for parameter in settings.fits[fit].start)


def _ingredients(settings: ExperimentSettings) -> dict[str, set[str]]:
    """Return the names that each derived tally, contrast, fit and solution is computed from."""
    formulas = {**settings.derived, **settings.contrasts}
    found = {name: words_in(str(formula)) for name, formula in formulas.items()}
    found |= {name: {settings.fits[fit].tally} for name, (fit, _) in settings.fitted.items()}
    return found | {name: {solve.tally} for name, solve in settings.solve.items()}

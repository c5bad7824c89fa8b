"""Which of a study's tallies are made from which others, as far as its text shows."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from mcpipe.errors import KeyPath
from mcpipe.fields import texts_in
from mcpipe.formula import symbol
from mcpipe.study.schema import ExperimentSettings


def words_in(setting: Any) -> set[str]:
    return {word for text in texts_in(setting) for word in re.findall(r"\w+", symbol(text))}


def tallies_across_cases(
    settings: ExperimentSettings, numbers: Collection[str]
) -> dict[str, KeyPath]:
    """Contrasts, fits' parameters, solutions, and the derived tallies that use any of those.

    In a formula, the name of one of the cases' `numbers` means that number.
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
    """These tallies, and all that are made from them."""
    found, ingredients = set(names), _ingredients(settings)
    while more := {name for name, parts in ingredients.items() if parts & found} - found:
        found |= more
    return found


def own_cases_are_wanted(settings: ExperimentSettings, searches: Collection[str]) -> bool:
    """Whether any key asks for a result of the cases as written, beside those that are searched."""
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
    """The names that each definition mentions."""
    formulas = {**settings.derived, **settings.contrasts}
    found = {name: words_in(str(formula)) for name, formula in formulas.items()}
    found |= {name: {settings.fits[fit].tally} for name, (fit, _) in settings.fitted.items()}
    return found | {name: {solve.tally} for name, solve in settings.solve.items()}

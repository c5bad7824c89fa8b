"""Works out the units of a formula from the units of the tallies in it, where that is possible."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations

from mcpipe.errors import StudyError
from mcpipe.formula.parser import Call, Formula, Node
from mcpipe.tables.units import factor, powers_of

Powers = frozenset[tuple[str, float]]
_NUMBER: Powers = frozenset()
_KEEP_UNITS = ("+", "-", "negative", "abs", "sum", "mean", "min", "max", "minimum", "maximum")
# Any other factor may convert a unit, as in `rate * 3.6`, so the result then gets none.
_PLAIN_FACTORS = {above / below for above in range(1, 6) for below in range(1, 6)}


def units_of(formula: Formula, units: Mapping[str, str]) -> str:
    """Return the formula's units, or "1" if they are unknown. `units` has those of its tallies."""
    known = {name: _read(text) for name, text in units.items()}
    found = _of(formula.tree, known)
    if not found:
        return "1"
    return next((units[name] for name in known if known[name] == found), _written(found))


def _read(text: str) -> Powers:
    """Parse a unit. Text that is no known unit, such as a response's own, counts as one symbol."""
    powers = powers_of(text)
    if powers is None:
        return frozenset({(text if re.fullmatch(r"\w+", text) else f"({text})", 1)})
    return frozenset(powers.items())


def _of(node: Node, known: Mapping[str, Powers]) -> Powers | None:
    if isinstance(node, str):
        return known.get(node, _NUMBER if node in ("pi", "π") else None)
    if not isinstance(node, Call):
        return _NUMBER if abs(node) in _PLAIN_FACTORS else None
    parts = [_of(argument, known) for argument in node.arguments]
    if node.name == "[]":
        return parts[0]
    if node.name in _KEEP_UNITS:  # a number that is added has the units of the rest
        others = {
            own for own, a in zip(parts, node.arguments, strict=True) if not isinstance(a, float)
        }
        _refuse_mixed_units(node, [_written(own) for own in others if own])
        return others.pop() if len(others) == 1 else None
    if node.name == "sqrt":
        return _product([(parts[0], 0.5)])
    if node.name == "**" and isinstance(exponent := node.arguments[1], float):
        return (
            _product([(parts[0], exponent)]) if isinstance(node.arguments[0], str | Call) else None
        )
    if node.name in ("*", "/"):
        return _product([(parts[0], 1), (parts[1], 1 if node.name == "*" else -1)])
    return None


def _refuse_mixed_units(node: Call, units: list[str]) -> None:
    """Refuse to add or compare tallies in different units of one quantity, such as mm and cm."""
    for one, other in combinations(sorted(units), 2):
        if factor(one, other) not in (None, 1):
            raise StudyError(
                f"uses `{node.name}` on tallies in {one} and in {other}; give them the same `units`"
            )


def _product(factors: list[tuple[Powers | None, float]]) -> Powers | None:
    powers: dict[str, float] = defaultdict(float)
    for own, exponent in factors:
        if own is None:
            return None
        for word, power in own:
            powers[word] += power * exponent
    return frozenset((word, power) for word, power in powers.items() if power)


def _written(powers: Powers) -> str:
    if any(power % 1 for _, power in powers):
        return "1"
    above, below = (
        " ".join(
            word + f"{abs(power):g}" * (abs(power) > 1)
            for word, power in sorted(powers)
            if power * sign > 0
        )
        for sign in (1, -1)
    )
    return f"{above or 1}/{f'({below})' if ' ' in below else below}" if below else above

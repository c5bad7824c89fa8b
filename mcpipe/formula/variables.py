"""A study's `variables`, which every formula that is read inside `with_variables` may name.

Formulas are read deep inside the validation of a model's parameters, so the variables reach them
through a context variable and not as an argument.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_SCOPE: ContextVar[tuple[Mapping[str, float], set[str]] | None] = ContextVar("scope", default=None)


@contextmanager
def with_variables(variables: Mapping[str, float]) -> Iterator[set[str]]:
    """Let formulas parsed in this block use `variables`.

    It yields a set, which collects the names of those that are used.
    """
    used: set[str] = set()
    token = _SCOPE.set((variables, used))
    try:
        yield used
    finally:
        _SCOPE.reset(token)


def variables_in_scope() -> Mapping[str, float]:
    scope = _SCOPE.get()
    return scope[0] if scope else {}


def bind(names: Iterable[str]) -> dict[str, float]:
    """Return the values of those `names` that are variables, and record them as used."""
    if (scope := _SCOPE.get()) is None:
        return {}
    variables, used = scope
    bound = {name: variables[name] for name in sorted(names) if name in variables}
    used.update(bound)
    return bound

"""The models that `model:` can name. Each is imported only when it is used."""

from collections.abc import Callable
from functools import cache
from pkgutil import resolve_name
from typing import Any

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Context, fold
from mcpipe.models.base import Model

BUILT_IN = {
    "integral": "mcpipe.models.integral.model:Integral",
    "rng_test": "mcpipe.models.rng_test.model:RngTest",
    "sample": "mcpipe.models.sample:Sample",
    "propagate": "mcpipe.models.propagate.model:Propagate",
    "transport": "mcpipe.models.transport.fixed_source:Transport",
    "criticality": "mcpipe.models.transport.criticality:Criticality",
    "events": "mcpipe.models.events.model:Events",
    "toys": "mcpipe.models.toys.model:Toys",
    "process": "mcpipe.models.process.model:Process",
    "command": "mcpipe.models.command.model:Command",
    "files": "mcpipe.models.files.model:Files",
}
ENTRY_POINTS = "mcpipe.models"


def find_model(name: str | Callable[..., Any], context: Context) -> type[Model]:
    """Return the class of a built-in or registered model, or of the user's function or class."""
    if isinstance(name, str) and ":" not in name:
        if fold(name) in BUILT_IN:
            return resolve_name(BUILT_IN[fold(name)])
        name = _registered_as(name)
    from mcpipe.models.function import function_model
    from mcpipe.models.user_class import class_model
    from mcpipe.models.user_code import load_function

    code = load_function(name, context)
    if isinstance(code.function, type) and issubclass(code.function, Model):
        return class_model(code, context)
    return function_model(code, context)


def model_names() -> list[str]:
    """Return the names of the built-in models, and of those that packages have registered."""
    return list(dict.fromkeys([*BUILT_IN, *_registered()]))


@cache
def _registered() -> dict[str, set[str]]:
    """Return the classes that installed packages register under each name."""
    from importlib.metadata import entry_points

    found: dict[str, set[str]] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        found.setdefault(fold(entry.name), set()).add(f"{entry.module}:{entry.attr}")
    return found


def _registered_as(name: str) -> str:
    if fold(name) not in _registered():
        _registered.cache_clear()  # a notebook may have installed the package since
    classes = sorted(_registered().get(fold(name), ()))
    if not classes:
        own = name.endswith(".py")
        hint = f"did you mean '{name}:simulate'?" if own else suggest(name, model_names())
        raise StudyError(
            f"unknown model {shown(name)}; {hint} (name your own model as file.py:function)"
        )
    if len(classes) > 1:
        raise StudyError(
            f"several installed packages register a model {shown(name)}; name the one that you "
            f"mean in full, as {' or '.join(classes)}"
        )
    return classes[0]

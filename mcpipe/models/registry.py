"""The models that `model:` can name. Each is imported only when it is used."""

from collections.abc import Callable
from importlib import import_module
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


def find_model(name: str | Callable[..., Any], context: Context) -> type[Model]:
    """The built-in of that name, or else the user's function as a model."""
    if callable(name) or ":" in name:
        from mcpipe.models.function import function_model

        return function_model(name, context)
    if fold(name) not in BUILT_IN:
        own = name.endswith(".py")
        hint = f"did you mean '{name}:simulate'?" if own else suggest(name, BUILT_IN)
        raise StudyError(f"unknown model {shown(name)}; {hint} (your own is file.py:function)")
    module, attribute = BUILT_IN[fold(name)].split(":")
    return getattr(import_module(module), attribute)

"""Declarative Monte Carlo studies: `run` one, `load` its results, or `estimate` in this process."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, SimulationError, StorageError, StudyError
from mcpipe.provenance.version import VERSION as __version__
from mcpipe.system.moved import MOVED, FormerNames
from mcpipe.system.paths import snakefile

if TYPE_CHECKING:
    from mcpipe.analysis.estimate import estimate
    from mcpipe.notebook.frames import rows, table
    from mcpipe.notebook.plots import plot
    from mcpipe.pipeline.launcher import run
    from mcpipe.storage.merged import load

__all__ = [
    "McpipeError",
    "SimulationError",
    "StorageError",
    "StudyError",
    "__version__",
    "estimate",
    "load",
    "plot",
    "rows",
    "run",
    "snakefile",
    "table",
]

# Imported on first use, so that jobs and `mcpipe --help` do not pay for xarray.
_HOMES = {
    "estimate": "analysis.estimate",
    "run": "pipeline.launcher",
    "load": "storage.merged",
    "plot": "notebook.plots",
    "rows": "notebook.frames",
    "table": "notebook.frames",
}

sys.meta_path.append(FormerNames())


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mcpipe.{_HOMES[name]}"), name)
    if f"mcpipe.{name}" in MOVED:
        return import_module(f"mcpipe.{name}")
    raise AttributeError(f"module 'mcpipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

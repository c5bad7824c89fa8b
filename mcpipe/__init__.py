"""Declarative Monte Carlo studies: `run` one, `load` its results, or `estimate` in this process."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcpipe.errors import McpipeError, SimulationError, StorageError, StudyError
from mcpipe.system.moved import MOVED, FormerNames
from mcpipe.system.paths import snakefile

if TYPE_CHECKING:
    from mcpipe.analysis.in_process import estimate
    from mcpipe.diagnostics.codes import Code
    from mcpipe.diagnostics.finding import Finding, Review
    from mcpipe.figures.context import Chart, Figures
    from mcpipe.models.base import Model, Params
    from mcpipe.notebook.frames import rows, table
    from mcpipe.notebook.plots import plot
    from mcpipe.pipeline.launcher import run
    from mcpipe.provenance.version import VERSION as __version__
    from mcpipe.statistics.tally import Axis, Block, Derived, Tally
    from mcpipe.storage.merged import load

__all__ = [
    "Axis",
    "Block",
    "Chart",
    "Code",
    "Derived",
    "Figures",
    "Finding",
    "McpipeError",
    "Model",
    "Params",
    "Review",
    "SimulationError",
    "StorageError",
    "StudyError",
    "Tally",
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
    "estimate": "analysis.in_process",
    "run": "pipeline.launcher",
    "load": "storage.merged",
    "plot": "notebook.plots",
    "rows": "notebook.frames",
    "table": "notebook.frames",
    "Axis": "statistics.tally",
    "Block": "statistics.tally",
    "Chart": "figures.context",
    "Code": "diagnostics.codes",
    "Derived": "statistics.tally",
    "Figures": "figures.context",
    "Finding": "diagnostics.finding",
    "Model": "models.base",
    "Params": "models.base",
    "Review": "diagnostics.finding",
    "Tally": "statistics.tally",
}

sys.meta_path.insert(0, FormerNames())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("mcpipe.provenance.version").VERSION
    if name in _HOMES:
        return getattr(import_module(f"mcpipe.{_HOMES[name]}"), name)
    if f"mcpipe.{name}" in MOVED:
        return import_module(f"mcpipe.{name}")
    raise AttributeError(f"module 'mcpipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Modules under the names that earlier releases gave them, for code that imports those."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "mcpipe.blocks": "mcpipe.kernels.blocks",
    "mcpipe.compiled": "mcpipe.kernels.compiled",
    "mcpipe.digests": "mcpipe.provenance.digests",
    "mcpipe.limits": "mcpipe.errors.limits",
    "mcpipe.models.binning": "mcpipe.statistics.binning",
    "mcpipe.models.propagate.failures": "mcpipe.models.failures",
    "mcpipe.models.summaries": "mcpipe.statistics.summaries",
    "mcpipe.models.tally": "mcpipe.statistics.tally",
    "mcpipe.paths": "mcpipe.system.paths",
    "mcpipe.processes": "mcpipe.system.processes",
    "mcpipe.sources": "mcpipe.provenance.sources",
    "mcpipe.statistics.checks": "mcpipe.diagnostics.mcnp",
    "mcpipe.statistics.diagnostics": "mcpipe.diagnostics.scores",
    "mcpipe.statistics.runner": "mcpipe.models.runner",
    "mcpipe.text": "mcpipe.system.text",
    "mcpipe.version": "mcpipe.provenance.version",
}


class FormerNames:
    """For `sys.meta_path`: importing a former name gives the very module of today."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a blank one, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])

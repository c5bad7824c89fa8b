"""What mcpipe refuses, and how it says so."""

from mcpipe.errors.hints import shown, suggest
from mcpipe.errors.kinds import (
    KeyPath,
    Killed,
    McpipeError,
    SimulationError,
    StorageError,
    StudyError,
    UnusableResult,
    within,
)

__all__ = [
    "KeyPath",
    "Killed",
    "McpipeError",
    "SimulationError",
    "StorageError",
    "StudyError",
    "UnusableResult",
    "shown",
    "suggest",
    "within",
]

"""The errors and warnings that users see, and helpers for their messages."""

from mcpipe.errors.hints import shown, suggest
from mcpipe.errors.kinds import (
    KeyPath,
    Killed,
    McpipeError,
    OutputWarning,
    SimulationError,
    StorageError,
    StudyError,
    TooManyTallies,
    UnusableResult,
    output_warnings,
    within,
)

__all__ = [
    "KeyPath",
    "Killed",
    "McpipeError",
    "OutputWarning",
    "SimulationError",
    "StorageError",
    "StudyError",
    "TooManyTallies",
    "UnusableResult",
    "output_warnings",
    "shown",
    "suggest",
    "within",
]

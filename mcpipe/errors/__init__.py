"""The errors and warnings that users see, and helpers for their messages."""

from mcpipe.errors.hints import in_words, shown, suggest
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
    "in_words",
    "output_warnings",
    "shown",
    "suggest",
    "within",
]

"""Counts failed histories and Python warnings, grouped by their cause."""

import re
from dataclasses import dataclass, replace

FAILURE, PROGRAM_FAILURE, WARNING = "failure", "program failure", "warning"
_MOST_KINDS = 20
_OTHERS = "other causes"
# Matches the parts of a message that differ between occurrences: a quoted path, or a word with a
# slash or a digit, unless that word names a tally or an output.
_INCIDENTAL = re.compile(
    r"""(["'])[^"']*[/\\][^"']*\1|(?<!tally )(?<!output )(?<!\S)\S*(?:[/\\\d]|\btmp)\S*"""
)


@dataclass(frozen=True)
class Incident:
    """All the failures or warnings that have one cause."""

    category: str
    message: str  # the message of the first occurrence
    count: int = 1
    batch: int = 0  # the batch and the history of the first occurrence
    history: int = 0
    tally: str = ""  # the tally that had no value, if that is the cause

    @property
    def kind(self) -> tuple[str, ...]:
        """The key for grouping: category, message without numbers and paths, and source line."""
        text, place = self.message, ""
        if found := re.search(r" \(at [^()]*:\d+\)", text):
            text, place = text[: found.start()], found[0]
        return self.category, _INCIDENTAL.sub("#", text), place


class Incidents:
    """Merges incidents of the same kind, and keeps the kinds in order of first occurrence."""

    def __init__(self) -> None:
        self._by_kind: dict[tuple[str, ...], Incident] = {}

    def add(self, incident: Incident) -> None:
        if incident.kind not in self._by_kind and len(self._by_kind) >= _MOST_KINDS:
            incident = replace(incident, message=_OTHERS, tally="")
        if first := self._by_kind.get(incident.kind):
            incident = replace(
                first, count=first.count + incident.count, tally=first.tally or incident.tally
            )
        self._by_kind[incident.kind] = incident

    def all(self) -> tuple[Incident, ...]:
        return tuple(self._by_kind.values())

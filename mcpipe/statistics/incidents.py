"""Histories that failed, and Python's warnings, counted by kind."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

FAILURE, PROGRAM_FAILURE, WARNING = "failure", "program failure", "warning"
_MOST_KINDS = 20
_OTHERS = "other causes"
# What differs from one occurrence to the next: a quoted path, or a word with a slash or a digit
# that is not the name of a tally.
_INCIDENTAL = re.compile(
    r"""(["'])[^"']*[/\\][^"']*\1|(?<!tally )(?<!output )(?<!\S)\S*(?:[/\\\d]|\btmp)\S*"""
)


@dataclass(frozen=True)
class Incident:
    category: str
    message: str  # of the first one
    count: int = 1
    batch: int = 0  # where the first one was
    history: int = 0
    tally: str = ""  # the one that had no value, if that is the cause

    @property
    def kind(self) -> tuple[str, ...]:
        """Messages from one place that differ only in their numbers and paths have one cause."""
        text, place = self.message, ""
        if found := re.search(r" \(at [^()]*:\d+\)", text):
            text, place = text[: found.start()], found[0]
        return self.category, _INCIDENTAL.sub("#", text), place


class Incidents:
    """In the order in which their kinds first occurred."""

    def __init__(self, incidents: Iterable[Incident] = ()) -> None:
        self._by_kind: dict[tuple[str, ...], Incident] = {}
        for incident in incidents:
            self.add(incident)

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

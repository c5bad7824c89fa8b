"""Plain records that describe a run to the rules, which can read them without loading a model."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcpipe.system.paper_files import Item

TRANSIT = Path(".snakemake/mcpipe")
_SPECIAL_IN_A_PATH = re.compile(r"[{}]|<[a-z][a-z0-9_]*>")  # wildcards and path variables


@dataclass(frozen=True)
class Capacity:
    """Where jobs run. `slots` is the number of local cores, or of simultaneous cluster jobs."""

    slots: int
    remote: bool = False
    staged: bool = False  # whether the nodes share no disk with us; see parcels.py
    latency: float = 0  # seconds that a file from a node may take to appear here
    slurm: bool = False  # whether SLURM's queue shows the jobs

    def can_pause(self, resumable: bool) -> bool:
        """Whether a job that runs out of time leaves the rest to another round of jobs."""
        return self.staged or (self.remote and resumable)


@dataclass(frozen=True)
class Layout:
    """Where a run's files lie, as seen from Snakemake's working directory."""

    run: Path  # <output>/<study>/.runs/<id>
    formats: list[str] = field(default_factory=list)  # of the figures
    tags: dict[str, str] = field(default_factory=dict)  # of the experiments to make, by name
    paper: dict[Item, list[str]] = field(default_factory=dict)  # each with its experiments
    plot_formats: list[str] = field(default_factory=list)
    whole_paper: bool = False  # whether a whole run makes all of `paper`

    @property
    def results(self) -> Path:
        return self.run.parent.parent

    @property
    def logs(self) -> Path:
        return self.results / "logs" / self.run.name

    @property
    def transit(self) -> Path:
        """The folder for files sent to and from nodes. Its path holds no text from the user."""
        return TRANSIT / self.run.name


@dataclass(frozen=True)
class JobOutline:
    name: str
    seconds: float  # expected; 0 where unknown
    batches: int
    resources: dict[str, Any]  # as the study requests them


@dataclass(frozen=True)
class Outline:
    """The jobs that one experiment needs, and which of its outputs are up to date."""

    jobs: list[JobOutline] = field(default_factory=list)
    rounds: bool = False  # whether more jobs may follow these
    many_cases: bool = False  # whether its merge gains from several processes
    merged: bool = False  # whether the merged file is current
    listed: bool = False  # whether its list of figures is current
    drawn: dict[str, str] = field(default_factory=dict)  # the current figures' captions, by name


def queue_name(results: Path) -> str:
    """Return the text that the names of a study's cluster jobs contain, to find them by."""
    return f"mcpipe-{hashlib.sha256(bytes(results.resolve())).hexdigest()[:10]}"


def tags_of(names: Iterable[str]) -> dict[str, str]:
    """Return a unique, shell-safe tag for each experiment's name.

    Tags are used as wildcards, which executors put into shell commands.
    """
    tags: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        tag = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40] or "experiment"
        while tag.lower() in taken:
            tag += "_"
        tags[name] = tag
        taken.add(tag.lower())
    return tags


def tag_of(job: str) -> str:
    """Return the experiment's tag from a job's name, which is `<tag>.<round>.<number>`."""
    return job.partition(".")[0]


def can_be_a_target(name: str) -> bool:
    """Whether Snakemake reads a path with this experiment's name in it as plain text."""
    return not _SPECIAL_IN_A_PATH.search(name)

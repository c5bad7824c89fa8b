"""The table of codes, which codes.toml holds and explains."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, get_args

Severity = Literal["note", "warning", "doubt"]


@dataclass(frozen=True)
class Code:
    """A kind of finding. `{tally}`, `{value}`, `{limit}` and a finding's details fill its words."""

    name: str
    severity: Severity
    wording: str
    remedy: str = ""
    passes_to: Literal["all", "functions", "nothing"] = "functions"
    quality: str = ""
    about: str = ""
    rank: int = -1  # its place in the table, where the gravest comes first; a model's own lead

    def __post_init__(self) -> None:
        if self.severity not in get_args(Severity):
            raise ValueError(f"a severity is 'note', 'warning' or 'doubt', not {self.severity!r}")


@cache
def codes() -> dict[str, Code]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: Code(name, **table[name], rank=rank) for rank, name in enumerate(table)}

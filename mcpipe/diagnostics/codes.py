"""The table of codes, which codes.toml holds and explains."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

Severity = Literal["note", "warning", "doubt"]


@dataclass(frozen=True)
class Code:
    rank: int  # its place in the table, where the gravest comes first
    severity: Severity
    wording: str
    remedy: str = ""
    passes_to: Literal["all", "functions", "nothing"] = "functions"
    quality: str = ""
    about: str = ""


@cache
def codes() -> dict[str, Code]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: Code(rank, **entry) for rank, (name, entry) in enumerate(table.items())}

"""The kinds of finding, which are read from codes.toml."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, get_args

Severity = Literal["note", "warning", "doubt"]


@dataclass(frozen=True)
class Code:
    """A kind of finding that a model's own check can report.

    Parameters
    ----------
    name
        A short identifier, which appears in the column `verdict_code` of `mcpipe.table`.
    severity
        `"doubt"` marks the tally as doubtful. A `"warning"` or a `"note"` is only shown.
    wording
        A clause that says what was found. `{tally}`, `{value}`, `{limit}` and the names of a
        finding's details are filled in, as by `str.format`.
    remedy
        A clause that says what to do about it.
    passes_to
        Which results inherit a doubt about a tally. `"functions"` means those computed from its
        mean, `"all"` adds its quantiles, histogram and coverage, and `"nothing"` means none.

    Examples
    --------
    >>> cut_short = mcpipe.Code(
    ...     "cut_short", "doubt", "{value:.0%} of the games were cut short", "allow more bets"
    ... )
    >>> mcpipe.Finding.of(cut_short, "ruined", value=0.2).severity
    'doubt'
    """

    name: str
    severity: Severity
    wording: str
    remedy: str = ""
    passes_to: Literal["all", "functions", "nothing"] = "functions"
    quality: str = ""
    about: str = ""
    # Its position in codes.toml, most serious first; a model's own codes precede all.
    rank: int = -1

    def __post_init__(self) -> None:
        if self.severity not in get_args(Severity):
            raise ValueError(f"a severity is 'note', 'warning' or 'doubt', not {self.severity!r}")


@cache
def codes() -> dict[str, Code]:
    """Return mcpipe's own codes by name, the most serious first."""
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: Code(name, **table[name], rank=rank) for rank, name in enumerate(table)}

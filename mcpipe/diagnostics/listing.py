"""Writes the tables of codes in the manual.

Usage: python -m mcpipe.diagnostics.listing docs/reference/findings.md
"""

import sys
from pathlib import Path
from string import Formatter

from mcpipe.diagnostics.codes import codes

MARKER = (
    "<!-- `make generated` writes the rest of this page from mcpipe/diagnostics/codes.toml. -->"
)
_HEADINGS = {"doubt": "Doubts", "warning": "Warnings", "note": "Notes"}


def _cell(template: str) -> str:
    """Return a template as a Markdown table cell, with an ellipsis in place of each field."""
    parts = Formatter().parse(template)
    text = "".join(words + ("" if field is None else "…") for words, field, _, _ in parts)
    return text.replace("|", r"\|")


def listing() -> str:
    lines = []
    for severity, heading in _HEADINGS.items():
        lines += [
            "",
            f"## {heading}",
            "",
            "| code | what was found | what to do |",
            "|---|---|---|",
        ]
        for name, code in codes().items():
            if code.severity == severity:
                lines.append(
                    f"| `{name}` | {code.about or _cell(code.wording)} | {_cell(code.remedy)} |"
                )
    return "\n".join([*lines, ""])


def with_listing(page: str) -> str:
    return f"{page.partition(MARKER)[0]}{MARKER}\n{listing()}"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_listing(path.read_text(encoding="utf-8")), encoding="utf-8")

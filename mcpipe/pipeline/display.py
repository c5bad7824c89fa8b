"""What a run prints. Users' text goes in as Text, so that brackets in it are never markup."""

import math
from collections.abc import Collection, Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from mcpipe.analysis.notices import remarks_of
from mcpipe.analysis.results import Row, leading_rows
from mcpipe.analysis.rounding import CHAIN_HEADINGS, readable
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_for_rows

_ROWS_PER_EXPERIMENT = 24
_REMARKS_PER_EXPERIMENT = 8
_ALIGNED_RIGHT = (
    "R", "FOM", "z", "cases", "batches", "histories", "jobs", "done",
    "CPU time", "CPU spent", "CPU left", *CHAIN_HEADINGS,
)  # fmt: skip


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Never cuts or folds a cell: a number in two pieces is worse than a long line."""
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    width, names = 0, []
    for name in rows[0]:
        cells = [row.get(name, "") for row in rows]
        if all(cell in ("", "-") for cell in cells):
            continue
        justify: JustifyMethod = "right" if name in _ALIGNED_RIGHT else "left"
        table.add_column(Text(name), justify=justify, no_wrap=True)
        names.append(name)
        width += max(map(cell_len, [name, *cells])) + 3  # with the gap to the next
    for row in rows:
        table.add_row(*(Text(row.get(name, "")) for name in names))
    out = console()
    out.width = width
    out.print(table)


def print_results(
    folder: Folder,
    most_rows: int | None = _ROWS_PER_EXPERIMENT,
    names: Collection[str] | None = None,
    every: bool = False,
) -> None:
    """Of all the folder's experiments, or of those with these `names`.

    Unless `every` row is asked for, an experiment that has `show` is cut to those tallies. It may
    then have three times `most_rows`.
    """
    table: list[dict[str, str]] = []
    notes: list[str] = []
    for name in folder.experiments():
        if names is not None and name not in names:
            continue
        dataset = read_for_rows(folder.merged(name))
        leading, others = leading_rows(dataset)
        rows = leading + others
        shown = rows if every else leading or others
        if most_rows is not None:
            shown = leading[: 3 * most_rows] or _foremost(others, most_rows)
        table += readable(shown)
        if len(shown) < len(rows):
            notes.append(f"{name}: {len(rows) - len(shown)} more rows are in summary.csv")
        if not rows:
            notes.append(f"{name}: its tallies are arrays; see its figures and its merged file")
        remarks = remarks_of(dataset)
        for kind, cases, text in remarks[:_REMARKS_PER_EXPERIMENT]:
            subject = f"{name} ({cases})" if cases else name
            notes.append(f"{kind}: {subject}: {text}")
        more = len(remarks) - _REMARKS_PER_EXPERIMENT
        if more > 0:
            notes.append(f"{name}: {more} more warnings and notes are in report.html")
    print_table(table)
    console().print("\n".join(["", *notes]))


def _foremost(rows: list[Row], most: int) -> list[Row]:
    """In their order. Answers give way last, and arrays' bins without a reference first."""

    def minor(i: int) -> tuple[bool, bool]:
        row = rows[i]
        return not row.is_answer, row.tally != row.variable and math.isnan(row.reference)

    kept = sorted(range(len(rows)), key=minor)[:most]
    return [rows[i] for i in sorted(kept)]


def print_outputs(folder: Folder, warnings: Sequence[str] = ()) -> None:
    for text in warnings:
        console().print(f"warning: {text}")
    names = [name for name in ("report.html", "summary.csv") if (folder.path / name).exists()]
    names += [
        f"{name}/" for name in ("paper", "figures", "merged") if (folder.path / name).exists()
    ]
    if names:
        console().print(f"Outputs are in {folder.path}: {', '.join(names)}")

"""Printing tables and results on the terminal.

Markup is turned off, so that square brackets in a user's text are printed as they are.
"""

from collections.abc import Collection, Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from mcpipe.analysis.rounding import CHAIN_HEADINGS
from mcpipe.pipeline.stamps import synopsis_of
from mcpipe.pipeline.synopsis import table_and_notes
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_for_rows

_ALIGNED_RIGHT = (
    "R", "FOM", "z", "cases", "batches", "histories", "jobs", "done",
    "CPU time", "CPU spent", "CPU left", *CHAIN_HEADINGS,
)  # fmt: skip


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Print rows as a table, without empty columns.

    Cells are never cut or wrapped, since a number in two pieces is worse than a long line.
    """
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


def print_results(folder: Folder, names: Collection[str] | None = None) -> None:
    """Print the main rows of the experiments in `names`, or by default of all of them."""
    wanted = [name for name in folder.experiments() if names is None or name in names]
    synopses = (synopsis_of(folder, name) for name in wanted)
    _print_parts([(synopsis.table, synopsis.notes) for synopsis in synopses])


def print_all_results(folder: Folder, every: bool) -> None:
    """Print the full table. With `every`, include the tallies that `show` leaves out."""
    names = folder.experiments()
    _print_parts([table_and_notes(read_for_rows(folder.merged(n)), n, every=every) for n in names])


def _print_parts(parts: Sequence[tuple[list[dict[str, str]], list[str]]]) -> None:
    print_table([row for table, _ in parts for row in table])
    console().print("\n".join(["", *(note for _, notes in parts for note in notes)]))


def print_outputs(folder: Folder, warnings: Sequence[str] = ()) -> None:
    for text in warnings:
        console().print(f"warning: {text}")
    names = [name for name in ("report.html", "summary.csv") if (folder.path / name).exists()]
    names += [
        f"{name}/" for name in ("paper", "figures", "merged") if (folder.path / name).exists()
    ]
    if names:
        console().print(f"Outputs are in {folder.path}: {', '.join(names)}")

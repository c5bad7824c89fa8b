"""Reads the key `cases`, a table with one row of parameters for each case, inline or from CSV."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mcpipe.errors import StudyError, limits, shown, within
from mcpipe.fields import Context
from mcpipe.study.sweep import ABSENT, Scalar, Sweep, read_sweeps
from mcpipe.tables import read_sheet
from mcpipe.tables.records import Expected, read_records


def read_case_table(
    cases: Any, context: Context, expects: Callable[[str], Expected]
) -> list[Sweep]:
    """Return one `Sweep` for each column of the table, with a value for each row."""
    if isinstance(cases, str):
        sheet = read_sheet(Context(context.base).track(cases), cases, labels=True)
        cases = read_records(sheet, expects)
        context.notes += sheet.notes
    if not isinstance(cases, list) or not cases:
        raise StudyError(
            f"expected a list of rows such as {{size: 10}}, or a CSV file, got {shown(cases)}"
        )
    if len(cases) > limits.CASES:
        raise StudyError(f"has {len(cases):,} rows, over the limit of {limits.CASES:,}")
    for i, row in enumerate(cases):
        with within(i):
            _check_row(row)
    keys = dict.fromkeys(key for row in cases for key in row)
    sweeps = read_sweeps({key: [None] for key in keys})
    return [
        replace(sweep, values=[row.get(sweep.key, ABSENT) for row in cases], in_rows=True)
        for sweep in sweeps
    ]


def _check_row(row: Any) -> None:
    if not isinstance(row, Mapping) or not row:
        raise StudyError(f"expected a row such as {{size: 10, delta: 0}}, got {shown(row)}")
    for key, value in row.items():
        if not isinstance(key, str) or not re.search(r"\w", key):
            raise StudyError(
                f"{shown(key)} cannot be a column of `cases`; use the name of a parameter or a "
                "variable"
            )
        if not isinstance(value, Scalar | list | Mapping | None):
            raise StudyError(f"expected a number, a word or a list, got {shown(value)}", key)

"""`cases`: rows of parameters, from the study or from a CSV file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcpipe.distributions.spreadsheet import read_records
from mcpipe.errors import StudyError, limits, shown, within
from mcpipe.fields import Context
from mcpipe.study.sweep import ABSENT, Scalar, Sweep, read_sweeps


def read_design(cases: Any, base: Path) -> list[Sweep]:
    """A sweep for each column. They all run along the rows."""
    if isinstance(cases, str):
        path = Context(base).track(cases)
        try:
            cases = read_records(path)
        except StudyError as error:
            where = error.place.replace(str(path), cases) or cases
            raise StudyError(f"{where}: {error.message}") from None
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
            raise StudyError(f"{shown(key)} cannot name a parameter")
        if not isinstance(value, Scalar | list | Mapping | None):
            raise StudyError(f"expected a number, a word or a list, got {shown(value)}", key)

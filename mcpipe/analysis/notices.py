"""What a reader of a merged Dataset is told beside its table."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from mcpipe.analysis.references import agreements
from mcpipe.analysis.results import (
    CaseView,
    cases_of,
    failures_of,
    names_with_role,
    parts_of,
    rows_of,
)

if TYPE_CHECKING:
    import xarray as xr


def untrusted_bins(dataset: "xr.Dataset") -> dict[str, tuple[int, int]]:
    """For each array that has no rows: its bins that are not reliable, and all, over the cases."""
    found = {}
    for part in parts_of(dataset):
        for name in names_with_role(part, "tally"):
            if f"{name}_quality" not in part.variables and f"{name}_trusted" in part.variables:
                there = ~np.isnan(part.variables[name].values)
                trusted = part.variables[f"{name}_trusted"].values == 1
                found[name] = int((there & ~trusted).sum()), int(there.sum())
    return found


def remarks_of(dataset: "xr.Dataset") -> list[tuple[str, str, str]]:
    """Failures, warnings, doubts about error bars, and notes, as (kind, cases, text)."""
    cases, failures = cases_of(dataset), failures_of(dataset.attrs)
    found: dict[tuple[str, str], list[str]] = defaultdict(list)  # cases, by kind and text
    for label, cause in failures.items():
        found["failed", cause.partition("\n")[0]].append(label)
    doubts = _doubts_by_case(dataset, cases)
    for case in cases:
        for text in case.warnings + doubts.pop(case.label, []):
            found["warning", text].append(case.label)
        for text in str(case["case_notes"]).splitlines():
            found["note", text].append(case.label)
    for label, texts in doubts.items():  # of contrasts
        for text in texts:
            found["warning", text].append(label)

    def named(labels: list[str]) -> str:
        if labels == ["default"]:
            return ""
        if len(labels) == len(cases) + len(failures):
            return "all cases" if len(cases) > 1 else ""
        return "; ".join(labels) if len(labels) < 8 else f"{len(labels)} cases"

    notes_last = sorted(found, key=lambda remark: remark[0] == "note")
    return [(kind, named(found[kind, text]), text) for kind, text in notes_last]


def _doubts_by_case(dataset: "xr.Dataset", cases: list[CaseView]) -> dict[str, list[str]]:
    """About error bars, unless the case's own warnings tell of them, and about references."""
    warned = {case.label: case.warnings for case in cases}
    doubts: dict[str, list[str]] = defaultdict(list)
    for row in rows_of(dataset):
        verdict, _, reason = row.verdict.partition(": ")
        own = warned.get(row.case, [])
        told = reason.lower() in " ".join(own).lower() or reason.startswith("it rests on fewer")
        if verdict == "doubtful" and row.std_error > 0 and not told:
            doubts[row.case].append(f"Do not trust the error of '{row.tally}': {reason}.")
    for agreement in agreements(dataset):
        if agreement.warning:
            doubts[agreement.case].append(agreement.warning)
    return doubts

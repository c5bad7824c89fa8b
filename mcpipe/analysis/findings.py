"""Collects the warnings and notes of a merged Dataset, which are shown beside its table."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from mcpipe.analysis.references import agreements
from mcpipe.analysis.results import (
    UNRECORDED,
    cases_of,
    failures_of,
    has_verdict_code,
    names_with_role,
    parts_of,
    rows_of,
    tallies_in_rows,
)
from mcpipe.statistics.quality import FEWEST_BATCHES

if TYPE_CHECKING:
    import xarray as xr


def untrusted_bins(dataset: "xr.Dataset") -> dict[str, tuple[int, int]]:
    """Count the unreliable bins and all the bins of each array that is too large for the table.

    The counts are summed over the cases.
    """
    found = {}
    for part in parts_of(dataset):
        for name in names_with_role(part, "tally"):
            if f"{name}_quality" not in part.variables and f"{name}_trusted" in part.variables:
                there = ~np.isnan(part.variables[name].values)
                trusted = part.variables[f"{name}_trusted"].values == 1
                found[name] = int((there & ~trusted).sum()), int(there.sum())
    return found


def messages_of(dataset: "xr.Dataset") -> list[tuple[str, str, str]]:
    """Return the failures, warnings, doubts and notes, each as (kind, cases, text).

    A doubt has the kind "warning". A text that several cases share appears once.
    """
    cases, failures = cases_of(dataset), failures_of(dataset.attrs)
    found: dict[tuple[str, str], list[str]] = defaultdict(list)  # cases, by kind and text
    for label, cause in failures.items():
        found["failed", cause.partition("\n")[0]].append(label)
    for part in parts_of(dataset):
        for case in cases_of(part):
            for text in case.doubts + case.warnings:
                found["warning", text].append(case.label)
            for text in str(case["case_notes"]).splitlines():
                found["note", text].append(case.label)
    # An earlier release left a tally's doubts out of the warnings.
    coded = all(has_verdict_code(p, name) for p in parts_of(dataset) for name in tallies_in_rows(p))
    for row in () if coded else rows_of(dataset):
        if row.verdict_code == UNRECORDED and row.std_error > 0 and row.batches >= FEWEST_BATCHES:
            found["warning", f"'{row.tally}' is {row.verdict}."].append(row.case)
    for agreement in agreements(dataset):
        if agreement.warning:
            found["warning", agreement.warning].append(agreement.case)

    def named(labels: list[str]) -> str:
        labels = list(dict.fromkeys(labels))
        if labels == ["default"]:
            return ""
        if len(labels) == len(cases) + len(failures) and cases:
            return "all cases" if len(cases) > 1 else ""
        return "; ".join(labels) if len(labels) < 8 else f"{len(labels)} cases"

    notes_last = sorted(found, key=lambda message: message[0] == "note")
    return [(kind, named(found[kind, text]), text) for kind, text in notes_last]

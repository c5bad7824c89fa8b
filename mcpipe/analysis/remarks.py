"""What a case's batches show beside their tallies: failures, warnings, chains, repeats, biases."""

import shlex
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcpipe.statistics.chains import judge_chain, segments_tally
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.grading import is_small
from mcpipe.statistics.incidents import FAILURE, Incident
from mcpipe.statistics.merge import Merged
from mcpipe.statistics.repeats import (
    BY_POSITION,
    count_repeats,
    positions_differ,
    repeats_are_suspect,
)
from mcpipe.study.experiment import Case

_RICH = 10  # histories that make up a batch's variance, for its mean to be near normal


def incident_warnings(case: Case, merged: Merged) -> list[str]:
    n, texts = int(merged.histories.sum()), []
    for incident in merged.incidents:
        message = " ".join(incident.message.split())
        if incident.category == FAILURE:
            texts.append(
                f"{incident.count:,} of {n:,} histories failed and are left out, which may bias "
                f"the result: {message}. To debug the first: {debug_command(case, incident)}"
            )
        else:
            texts.append(f"The model gave a {message}.")
    return texts


def debug_command(case: Case, incident: Incident) -> str:
    words = ["mcpipe", "debug", "STUDY", case.experiment]
    if case.label != "default":
        words += ["--case", case.label]
    return shlex.join([*words, "--batch", str(incident.batch), "--history", str(incident.history)])


def repeat_doubts(merged: Merged) -> list[str]:
    """Batches that are copies of one another make the error too small."""
    copies = max(map(_copies, merged.estimates.values()))
    if not copies:
        return []
    return [
        f"{copies} of {len(merged.histories)} batches repeat another's scores, as when a model "
        "sets a fixed seed inside its function; draw from `rng`."
    ]


def _copies(estimate: Estimate) -> int:
    each = estimate.batch_moments
    if estimate.copies or each is None or len(each.n) < 3:
        return estimate.copies
    # Whole numbers do repeat by chance. Their batches' means must do so more often than that.
    totals = each.mean * each.n
    rich = (each.std > 0) & (each.n >= _RICH * each.kurtosis)
    if not (rich.all() and np.allclose(totals, np.rint(totals), rtol=0, atol=1e-6)):
        return 0
    rows = np.column_stack([each.mean, each.std])
    if not (repeats := count_repeats(rows)):
        return 0
    same = repeats == len(rows) - 1 and len(rows) >= _RICH
    return repeats if same or repeats_are_suspect(rows[:, :1], each.n) else 0


def doubt_frozen_noise(merged: Merged) -> None:
    """A part of the noise that is the same in every batch biases the mean, and adds no error."""
    if (positions := merged.estimates.get(BY_POSITION)) is None:
        return
    names = positions.tally.axes[0].values or ()
    for name, means, errors in zip(names, positions.mean, positions.std_error, strict=True):
        if name not in merged.estimates:
            continue
        if positions_differ(means, errors, len(merged.histories)) < 1e-4:
            merged.estimates[str(name)].doubts[0] = (
                "calls with different streams share a component, as when a fixed seed is used "
                "inside the function; draw everything from `rng`, or if the rows are in a planned "
                "order, set `correlated: true`"
            )


def array_warnings(estimates: Mapping[str, Estimate]) -> list[str]:
    """The doubts about large arrays, which have no verdicts to carry them."""
    return [
        f"Do not trust the errors of '{name}' in {bins:,} of its bins: {reason}."
        for name, estimate in estimates.items()
        if not (is_small(estimate.tally) or estimate.tally.internal)
        for reason, bins in Counter(estimate.doubts.values()).items()
    ]


def correction_notes(estimates: Mapping[str, Estimate]) -> list[str]:
    notes = []
    for name, estimate in estimates.items():
        if estimate.correction is not None and estimate.correction.any():
            amount = "" if estimate.tally.axes else f", by {float(estimate.correction):+.2g}"
            notes.append(f"'{name}' is corrected for the bias of a function of means{amount}.")
    return notes


def judge_chains(merged: Merged) -> tuple[dict[str, tuple[Any, str]], list[str], list[str]]:
    """Facts, notes and doubts."""
    facts: dict[str, tuple[Any, str]] = {}
    notes, drifting = [], []
    for name, estimate in merged.estimates.items():
        if not estimate.tally.chain or estimate.batch_std is None:
            continue
        segments = merged.estimates.get(segments_tally(name))
        chain = judge_chain(estimate, segments.batch_means if segments else None)
        time, size = chain.autocorrelation_time, chain.effective_size
        facts[f"{name}_autocorrelation_time"] = (time, f"autocorrelation time of {name}, in rows")
        facts[f"{name}_effective_size"] = (size, f"independent histories that {name} is worth")
        if np.isfinite(time * size):
            rounded = f"{_two_digits(size):,.0f}" if size < 1e12 else f"{size:.2g}"
            notes.append(
                f"'{name}' has an autocorrelation time of {_two_digits(time):g} rows, and an "
                f"effective size of {rounded}."
            )
        if chain.remembers_start:
            drifting.append(f"'{name}'")
    doubts = []
    if drifting:
        doubts.append(
            f"The chains have not forgotten their start: early rows of {', '.join(drifting)} "
            "differ from late ones. Raise `burn_in`; or shuffle rows that are points in order."
        )
    return facts, notes, doubts


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")

"""Checks on another program's runs that need only their outputs."""

from mcpipe.diagnostics.finding import Review
from mcpipe.models.base import Results
from mcpipe.models.readers.bins import CHECKSUM
from mcpipe.statistics.chains import is_systematic
from mcpipe.statistics.repeats import count_repeats, repeats_are_suspect

# An internal tally with the `early_excess` of k and of the entropy over the active generations.
DRIFT = "source_drift"


def review_repeats(results: Results, found: Review) -> None:
    """Flag batches with identical values.

    Each tally is checked separately, since two copies of a run may differ in their timings.
    """
    for name, means in results.batch_means.items():
        if name == CHECKSUM:
            continue
        rows = means.reshape(len(means), -1)
        scored = rows.any(axis=1)
        if scored.any() and repeats_are_suspect(rows[scored], results.histories[scored]):
            found.add(
                "identical_values", name, value=count_repeats(rows[scored]), batches=len(rows)
            )


def review_source(results: Results, found: Review) -> None:
    """Flag an eigenvalue calculation whose fission source had not converged."""
    if DRIFT not in results.batch_means or "k_eff" not in results.means:
        return
    for i, what in enumerate(("k", "the source's entropy")):
        if is_systematic(results.batch_means[DRIFT][:, i]):
            found.add("program_source_drifts", quantity=what)
            return

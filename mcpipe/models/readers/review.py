"""What can be told about another program's runs from their outputs."""

from mcpipe.diagnostics.finding import Review
from mcpipe.models.base import Results
from mcpipe.models.readers.bins import CHECKSUM
from mcpipe.statistics.chains import is_systematic
from mcpipe.statistics.repeats import count_repeats, repeats_are_suspect

DRIFT = "source_drift"  # for k and the entropy: early active generations less the last half


def review_repeats(results: Results, found: Review) -> None:
    """Tally by tally, since a run's copy may differ in its timings."""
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
    if DRIFT not in results.batch_means or "k_eff" not in results.means:
        return
    for i, what in enumerate(("k", "the source's entropy")):
        if is_systematic(results.batch_means[DRIFT][:, i]):
            found.add("program_source_drifts", quantity=what)
            return

"""Checks on Markov chains."""

from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.diagnostics.wording import listed
from mcpipe.statistics.chains import judge_chain, segments_tally
from mcpipe.statistics.merge import Merged


def review_chains(merged: Merged, review: Review) -> dict[str, tuple[Any, str]]:
    """Adds its findings, and returns facts for the merged file."""
    facts: dict[str, tuple[Any, str]] = {}
    drifting = []
    for name, estimate in merged.estimates.items():
        if not estimate.tally.chain or estimate.batch_std is None:
            continue
        segments = merged.estimates.get(segments_tally(name))
        chain = judge_chain(estimate, segments.batch_means if segments else None)
        time, size = chain.autocorrelation_time, chain.effective_size
        facts[f"{name}_autocorrelation_time"] = (time, f"autocorrelation time of {name}, in rows")
        facts[f"{name}_effective_size"] = (size, f"independent histories that {name} is worth")
        if np.isfinite(time * size):
            review.add("chain_length", name, value=float(f"{time:.2g}"), size=f"{size:,.0f}")
        if chain.remembers_start:
            drifting.append(name)
    if drifting:
        review.add("chain_start", tallies=listed(drifting))
    return facts

"""How often a result is trusted although its 95% interval misses the truth.

    python -m validation.trust [word ...]

With words, it runs only the studies whose name or group heading contains one of them.
"""

import sys
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import mcpipe
from mcpipe.analysis.results import rows_of
from validation import bias_studies, chain_studies, propagation_studies, trust_studies
from validation.trust_studies import Experiment, Trial

KINDS = trust_studies.KINDS | propagation_studies.KINDS | chain_studies.KINDS | bias_studies.KINDS
MOST_MISSED, MOST_FLAGGED = 0.08, 0.05
# A result's name, and whether it is trusted, is flagged, and covers the truth.
_Outcome = tuple[str, bool, bool, bool]


def outcomes(experiment: Experiment, seed: int) -> list[_Outcome]:
    found = mcpipe.estimate(experiment, seed=seed)
    factor = stats.t.ppf(0.975, found.sizes["batch"] - 1)
    judged = [
        (
            row.variable if row.variable.endswith("_order") else row.tally,  # pooled over inputs
            row.verdict == "trusted" and row.quality in ("reliable", "compatible with zero"),
            row.verdict != "trusted",
            abs(row.mean - row.reference) <= factor * row.std_error,
        )
        for row in rows_of(found)
        if np.isfinite(row.reference)
    ]
    for name in (name for name in experiment["reference"] if f"{name}_quality" not in found):
        covers = (
            abs(found[name] - found[f"{name}_reference"]) <= factor * found[f"{name}_std_error"]
        )
        bins = zip(found[f"{name}_trusted"].values, covers.values, strict=True)
        judged += [(name, bool(trusted), not trusted, bool(hit)) for trusted, hit in bins]
    return judged


def report(trial: Trial) -> bool:
    """Run one study on all its seeds, and print a row for each of its results.

    Return False if a rate exceeds its limit by more than chance can explain.
    """
    by_result, within_limits = defaultdict(list), True
    for run in Parallel(-1)(delayed(outcomes)(trial.experiment, s) for s in range(trial.seeds)):
        for name, *outcome in run:
            by_result[name].append(outcome)
    for name, runs in by_result.items():
        trusted, flagged, covers = np.array(runs).T
        cells = []
        for events, limit, binding in (
            (trusted & ~covers, MOST_MISSED, trial.knowable),
            (flagged, MOST_FLAGGED, trial.sound),
        ):
            mark = "**" * bool(binding and events.mean() > limit)
            cells.append(f"{mark}{100 * events.mean():.1f}{mark}")
            within_limits &= not binding or events.sum() <= stats.binom.isf(0.01, len(runs), limit)
        cells.append(f"{100 * covers[trusted].mean():.1f}" if trusted.any() else "-")
        title = trial.name + f": `{name}`" * (len(by_result) > 1)
        print(
            f"| {title} | {'yes' * trial.sound} | {trial.seeds} |",
            " | ".join(cells),
            "|",
            flush=True,
        )
    return within_limits


def main(words: list[str]) -> int:
    print("| study | sound | runs | trusted misses, % | flagged, % | coverage if trusted, % |")
    print("|---" * 6 + "|")
    passed = []
    for kind, trials in KINDS.items():
        chosen = [t for t in trials() if not words or any(w in f"{kind} {t.name}" for w in words)]
        if chosen:
            print(f"| **{kind}** | | | | | |")
        passed += map(report, chosen)
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Record the verdicts on the validation studies, to see what a change to the checks does to them.

python -m validation.verdicts record FILE [seeds]
python -m validation.verdicts compare BEFORE AFTER
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import mcpipe
from mcpipe.analysis.results import names_with_role, rows_of
from validation import own_models, trust
from validation.trust_studies import Experiment

Record = dict[str, list[Any]]  # a label and its reason, for each study, seed and result


def studies() -> Iterator[tuple[str, Experiment]]:
    for kind, trials in trust.KINDS.items():
        for number, trial in enumerate(trials()):
            yield f"{kind} {number}, {trial.name}", trial.experiment
    for name, experiment in own_models.STUDIES.items():
        yield name, {"histories_per_batch": 2000} | experiment


def verdicts(name: str, experiment: Experiment, seed: int) -> Record:
    found = mcpipe.estimate(experiment, seed=seed)
    record: Record = {
        f"{name} / seed {seed} / {row.case} / {row.tally}": [
            f"{row.quality}, {row.verdict.partition(':')[0]}",
            row.verdict,
        ]
        for row in rows_of(found)
    }
    for tally in names_with_role(found, "tally"):
        if f"{tally}_quality" not in found:
            bins = np.flatnonzero(found[f"{tally}_trusted"].values).tolist()
            record[f"{name} / seed {seed} / {tally}"] = [f"trusted in bins {bins}", ""]
    return record


def record(path: Path, seeds: int) -> None:
    tasks = (delayed(verdicts)(*study, seed) for study in studies() for seed in range(seeds))
    found = {key: value for part in Parallel(-1)(tasks) for key, value in part.items()}
    path.write_text(json.dumps(found, indent=0))


def compare(before: Record, after: Record) -> int:
    """Print the results whose quality or verdict differs. The wording of reasons is ignored."""
    changes = Counter(
        (key.partition(" / ")[0], key.rpartition(" / ")[2], before[key][0][:40], after[key][0][:40])
        for key in before
        if key in after and before[key][0] != after[key][0]
    )
    for (study, result, old, new), count in changes.items():
        print(f"{study}: {result} went from '{old}' to '{new}' in {count} runs")
    unmatched = len(before.keys() ^ after.keys())
    print(f"{changes.total()} of {len(before):,} labels differ, and {unmatched} have no match.")
    return int(bool(changes or unmatched))


def main(command: str, first: str, second: str = "10") -> int:
    if command == "record":
        record(Path(first), int(second))
        return 0
    return compare(*(json.loads(Path(name).read_text()) for name in (first, second)))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

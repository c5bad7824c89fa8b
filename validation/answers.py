"""How often the 95% intervals of solutions and of fitted parameters hold the truth, over 400 seeds.

python -m validation.answers [--seeds N] [part of a problem's name ...]
"""

import argparse
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from mcpipe import estimate
from mcpipe.analysis.results import Row, rows_of
from validation.answer_studies import FITS, SOLUTIONS, sample_size

EACH, TOGETHER = (91.5, 98), (93, 97)  # the limits on coverage, in per cent
REPLICATES, MOST_RMS = 13_000, 0.7


def answers(study: dict[str, Any], name: str, seed: int) -> list[Row]:
    rows = rows_of(estimate(study, seed=seed, name=name.replace("'", "")))
    return [row for row in rows if row.variable in study["reference"]]


def covers(row: Row) -> bool:
    """Whether the printed error, times Student's t, covers the truth. No answer is a miss."""
    return bool(abs(row.z) < stats.t.ppf(0.975, row.batches - 1))


def within(rows: Iterable[Row], limits: tuple[float, float]) -> str:
    share = 100 * np.mean([covers(row) for row in rows])
    return f"{share:.1f}" + ("" if limits[0] <= share <= limits[1] else " (outside the limits)")


def main(seeds: int, names: list[str]) -> None:
    problems = {k: v for k, v in (SOLUTIONS | FITS).items() if any(n in k for n in names or [""])}
    print("| problem | tally | covered, % | mean z | r.m.s. z | flagged, % |\n" + "|---" * 6 + "|")
    every = []
    with ProcessPoolExecutor() as pool:
        for name, study in problems.items():
            runs = pool.map(partial(answers, study, name), range(seeds), chunksize=5)
            for rows in zip(*runs, strict=True):
                z, flagged = np.array([row.z for row in rows]), [bool(r.verdict_code) for r in rows]
                cells = [name, rows[0].tally, within(rows, EACH), f"{np.nanmean(z):+.2f}"]
                cells += [f"{np.nanmean(z**2) ** 0.5:.2f}", f"{100 * np.mean(flagged):.1f}"]
                print(f"| {' | '.join(cells)} |", flush=True)
                every += rows
        print(f"\nTogether: {within(every, TOGETHER) if every else 0}%")
        if any(n in "replicates" for n in names or [""]):
            study = sample_size(absolute_error=0.1, max_batches=REPLICATES // 100)
            rows = [run[0] for run in pool.map(partial(answers, study, "size"), range(seeds))]
            rms = np.mean([(row.mean - row.reference) ** 2 for row in rows]) ** 0.5
            print(
                f"The t test's sample size from at most {max(row.histories for row in rows):,} "
                f"replicates: r.m.s. error {rms:.3f}{'' if rms <= MOST_RMS else ' (too large)'}, "
                f"mean stated error {np.mean([row.std_error for row in rows]):.3f}, "
                f"{within(rows, EACH)}% covered"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("names", nargs="*")
    main(**vars(parser.parse_args()))

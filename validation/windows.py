"""Check weight windows for speed on a concrete maze, and for bias against long analog runs.

    python -m validation.windows [maze] [floor_plan] [analog]

The results are in docs/methods/validation-transport.md and docs/performance.md.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import mcpipe
from mcpipe.fields import validate
from mcpipe.models.transport.params import TransportParams
from mcpipe.study.document import Document

_STUDY = Document(Path(__file__).with_name("shields.yaml")).data["experiments"]
PROBLEMS = {name: {"model": "transport"} | each for name, each in _STUDY.items()}
# The histories of the analog run, and those of each run with windows.
_SIZES = {
    "round_a_corner": (4e7, 1e5),
    "cask": (4e7, 2e5),
    "bent_duct": (1e8, 1e5),
    "rack": (5e7, 5e4),
    "target": (6e6, 1e5),
}
_SEEDS = 200
_SHORT_TRAINING = {"mesh": [16, 16, 12]}  # so that so many runs are quick
_FLOOR_PLAN_SECONDS = 570


def run(name: str, histories: float, seed: int, biasing: dict[str, Any] | None = None) -> Any:
    experiment = PROBLEMS[name] | {"histories_per_batch": int(histories / 20), "batches": 20}
    if biasing is not None:
        experiment["params"] = experiment["params"] | {"biasing": biasing}
    return mcpipe.estimate(experiment, seed=seed)


def seconds_of(found: Any) -> float:
    """The CPU seconds of a run, including its training."""
    return float(found.batch_cpu_seconds.sum() + found.get("case_training_seconds", 0))


def maze() -> None:
    """The histories are doubled until both tallies are trusted and within 5%."""
    print("| seed | CPU seconds | door, µSv/h | wall, µSv/h |\n|---|---|---|---|")
    for seed in range(1, 11):
        runs = (run("maze", 1e6 * 2**doublings, seed) for doublings in range(6))
        found = next(
            (each for each in runs if _is_done(each, "door") and _is_done(each, "wall")), None
        )
        if found is None:
            print(f"| {seed} | never | | |")
            continue
        cells = [f"{found[t]:.3f} ± {found[f'{t}_std_error']:.3f}" for t in ("door", "wall")]
        print(f"| {seed} | {seconds_of(found):.0f} | {' | '.join(cells)} |", flush=True)


def _is_done(found: Any, name: str) -> bool:
    return _verdict(found, name) == "trusted" and bool(found[f"{name}_rel_error"] <= 0.05)


def _verdict(found: Any, name: str) -> str:
    return str(found[f"{name}_verdict_code"].item() or "trusted")


def floor_plan() -> None:
    """Map the dose rate in a fixed CPU time, and count the cells whose error is within 20%.

    A short run with the same windows measures how many histories fit in that time.
    """
    short = run("floor_plan", 5e5, 1)
    left = _FLOOR_PLAN_SECONDS - float(short.case_training_seconds)
    found = run("floor_plan", 5e5 * left / float(short.batch_cpu_seconds.sum()), 1)
    errors = (found.rate_std_error / found.rate).squeeze()
    x, y = np.meshgrid(*(errors[name] for name in errors.dims), indexing="ij")
    geometry = validate(TransportParams, PROBLEMS["floor_plan"]["params"]).laid_out()
    cells = geometry.owner(np.array([x.ravel(), y.ravel(), np.zeros(x.size)]))
    outside = errors.values.ravel()[~geometry.made_of("concrete")[cells]]
    print(
        f"{(outside <= 0.2).mean():.1%} of the {len(outside):,} cells outside the concrete are "
        f"within 20% after {seconds_of(found):.0f} CPU seconds; the median error is "
        f"{np.median(np.nan_to_num(outside, nan=1)):.1%}."
    )


def analog() -> None:
    """Compare many short runs with windows against one long analog run, for each problem.

    As in `validation.trust`, trusted misses are a percentage of all the runs.
    """
    print(
        "| problem | tally | windows over analog | z | trusted misses, % | flagged, % "
        "| coverage if trusted, % | gain in FOM |\n|---|---|---|---|---|---|---|---|"
    )
    counts = []
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(_against_analog, _SIZES):
            for row, trusted, missed in rows:
                print(row, flush=True)
                counts.append((trusted, missed))
    trusted, missed = np.sum(counts, axis=0)
    print("| all | | | |", _shares(_SEEDS * len(counts), trusted, missed), "| |")


def _against_analog(name: str) -> list[tuple[str, int, int]]:
    long, short = _SIZES[name]
    truth = run(name, long, 0, {})
    runs = [run(name, short, s, {"windows": _SHORT_TRAINING}) for s in range(1, _SEEDS + 1)]
    return [_compare(name, tally, truth, runs) for tally in PROBLEMS[name]["params"]["tallies"]]


def _compare(name: str, tally: str, truth: Any, runs: list[Any]) -> tuple[str, int, int]:
    """A row of the table, the number of trusted runs, and how many of those miss."""
    means, errors = (
        np.array([each[key] for each in runs]) for key in (tally, f"{tally}_std_error")
    )
    exact, exact_error = float(truth[tally]), float(truth[f"{tally}_std_error"])
    pooled_error = means.std(ddof=1) / np.sqrt(len(runs))
    error = np.hypot(pooled_error, exact_error)
    # The analog run alone is too noisy to serve as the truth, so it is averaged with all the runs.
    best = np.average([means.mean(), exact], weights=[pooled_error**-2, exact_error**-2])
    trusted = np.array([_verdict(each, tally) == "trusted" for each in runs])
    missed = trusted & (abs(means - best) > stats.t.ppf(0.975, 19) * errors)
    seconds = np.mean([float(each.batch_cpu_seconds.sum()) for each in runs])
    gain = exact_error**2 * seconds_of(truth) / (np.mean(errors**2) * seconds)
    cells = (
        name,
        tally,
        f"{means.mean() / exact:.4f} ± {error / exact:.4f}",
        f"{(means.mean() - exact) / error:+.1f}",
        _shares(len(runs), trusted.sum(), missed.sum()),
        f"{gain:.3g}",
    )
    return f"| {' | '.join(cells)} |", trusted.sum(), missed.sum()


def _shares(runs: int, trusted: int, missed: int) -> str:
    shares = missed / runs, 1 - trusted / runs, 1 - missed / trusted
    return " | ".join(f"{100 * share:.1f}" for share in shares)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (maze, floor_plan, analog)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

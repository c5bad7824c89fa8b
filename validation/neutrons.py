"""Compare neutron transport with OpenMC's, on the library that OPENMC_CROSS_SECTIONS names.

    python -m validation.neutrons [assemblies] [spheres]

The results are in docs/methods/validation-transport.md.
"""

import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

import mcpipe
from benchmarks.peer import experiments_of, run_neutrons_in_openmc

ASSEMBLIES = experiments_of(Path(__file__).with_name("assemblies.yaml"))
SPHERES = experiments_of(Path(__file__).with_name("spheres.yaml"))
_ERROR = 33e-5  # the error of k that each code aims at, for a combined error under 50 pcm
_GENERATION, _ACTIVE = 10_000, 50
_THEIR_RUNS, _THEIR_SIZES = 16, {"particles": 5000, "inactive": 30}
_BATCHES = 20
_FEWEST_SCORES = 0.2  # the relative error beyond which a bin is too empty to be compared


def _our_k(experiment: dict[str, Any]) -> tuple[float, float]:
    """mcpipe's k and its error. A short run with another seed sets the number of batches."""
    params = experiment["params"] | {"generations": {"active": _ACTIVE}}
    sized = experiment | {"params": params, "histories_per_batch": _GENERATION * _ACTIVE}
    short = mcpipe.estimate(sized | {"batches": 30, "histories_per_batch": 500 * _ACTIVE}, seed=2)
    variance = short.k_eff_std_error.item() ** 2 * short.batch_histories.sum().item()
    batches = max(math.ceil(variance / _ERROR**2 / (_GENERATION * _ACTIVE)), _BATCHES)
    found = mcpipe.estimate(sized | {"batches": batches}, seed=1)
    return found.k_eff.item(), found.k_eff_std_error.item()


def _their_k(experiment: dict[str, Any]) -> tuple[float, float]:
    """OpenMC's k and its error, from independent runs.

    The error that a single run reports ignores the correlation between its generations.
    """
    short = run_neutrons_in_openmc(experiment, 2, particles=1000, inactive=20, active=100)
    histories = (short["k_eff"][1] / _ERROR) ** 2 * 1e5
    sizes = _THEIR_SIZES | {
        "active": math.ceil(histories / _THEIR_RUNS / _THEIR_SIZES["particles"])
    }
    runs = [run_neutrons_in_openmc(experiment, 201 + i, **sizes) for i in range(_THEIR_RUNS)]
    values = np.array([run["k_eff"][0] for run in runs])
    return values.mean(), values.std(ddof=1) / math.sqrt(_THEIR_RUNS)


def assemblies() -> None:
    print("| assembly | measured | mcpipe | OpenMC | difference, pcm | z |\n" + "|---" * 6 + "|")
    differences = []
    for name, experiment in ASSEMBLIES.items():
        ours, theirs, measured = _our_k(experiment), _their_k(experiment), experiment["reference"]
        difference, error = 1e5 * (ours[0] - theirs[0]), 1e5 * math.hypot(ours[1], theirs[1])
        differences.append((difference, error))
        cells = [
            name.upper().replace("_", "-"),
            "{value:.4f} ± {uncertainty:.4f}".format(**measured["k_eff"]),
            *(f"{mean:.5f} ± {own:.5f}" for mean, own in (ours, theirs)),
            f"{difference:+.0f} ± {error:.0f}",
            f"{difference / error:+.1f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    values, errors = np.transpose(differences)
    print(
        f"\nMean difference: {values.mean():+.0f} ± {np.linalg.norm(errors) / len(errors):.0f} pcm"
    )


def compared(experiment: dict[str, Any]) -> dict[str, np.ndarray]:
    """For each tally, rows of our means and errors, and of OpenMC's."""
    ours = mcpipe.estimate(experiment | {"batches": _BATCHES}, seed=1)
    histories = int(ours.batch_histories.sum())
    theirs = run_neutrons_in_openmc(
        experiment, 1, particles=histories // 100, inactive=0, active=100
    )
    return {
        name: np.array(
            [np.ravel(ours[name]), np.ravel(ours[f"{name}_history_std_error"]), *theirs[name]]
        )
        for name in experiment["params"]["tallies"]
    }


def z_scores(rows: np.ndarray) -> np.ndarray:
    """The z score of each bin in which either code has a relative error under 20%."""
    ours, our_error, theirs, their_error = rows
    kept = (our_error < _FEWEST_SCORES * ours) | (their_error < _FEWEST_SCORES * theirs)
    return (ours - theirs)[kept] / np.hypot(our_error, their_error)[kept]


def spheres() -> None:
    print("| sphere | tally | sum over its bins | over OpenMC's | bins | rms z | largest z |")
    print("|---" * 7 + "|")
    for name, experiment in SPHERES.items():
        for tally, rows in compared(experiment).items():
            z, ours, theirs = z_scores(rows), rows[0].sum(), rows[2].sum()
            cells = f"{ours:.4g} | {ours / theirs:.4f} | {len(z)} | {np.sqrt(np.mean(z**2)):.2f}"
            print(f"| {name} | {tally} | {cells} | {z[np.argmax(abs(z))]:+.1f} |", flush=True)
            if name == "die_away":
                _print_decay_constants(experiment["params"]["tallies"][tally]["time_bins"], rows)


def _print_decay_constants(edges: list[Any], rows: np.ndarray) -> None:
    """Fit the bins after 0.1 ms, which are equally wide. They are correlated, so give no error."""
    starts = np.array(edges, float)[:-1]
    late = starts >= 1e-4
    for code, (means, errors) in (("mcpipe", rows[:2, late]), ("OpenMC", rows[2:, late])):
        slope, _ = np.polyfit(starts[late], np.log(means), 1, w=means / errors)
        print(f"\nThe decay constant of {code} is {-slope:.0f} /s.")


if __name__ == "__main__":
    if "OPENMC_CROSS_SECTIONS" not in os.environ:
        print("These need a library of nuclear data: set OPENMC_CROSS_SECTIONS.")
        sys.exit()
    for part in (assemblies, spheres):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

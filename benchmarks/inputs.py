"""The cost of random inputs: rebuilding a problem for each draw, or running a program for each."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from itertools import count
from pathlib import Path
from typing import Any

from benchmarks.measure import Figure, best_seconds
from mcpipe.analysis.simulation import Simulation, build_model
from mcpipe.study.cases import resolve_experiment
from mcpipe.study.document import Document
from mcpipe.study.experiment import Case
from mcpipe.study.uncertain import UncertainInputs
from validation.uncertain_studies import wall

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
_DRAWS = _RUNS = 20


def _case(experiment: dict[str, Any]) -> Case:
    return resolve_experiment("bench", experiment, 1, EXAMPLES).cases[0]


def _example(name: str) -> dict[str, Any]:
    (experiment,) = Document(EXAMPLES / f"{name}.yaml").data["experiments"].values()
    return experiment


def drawing(what: str, experiment: dict[str, Any], target: float | None) -> Figure:
    inputs, batches = UncertainInputs(_case(experiment), EXAMPLES), count()

    def draw() -> None:
        for _ in range(_DRAWS):
            build_model(inputs.case_at(inputs.draw(next(batches))), EXAMPLES)

    (seconds,) = best_seconds(draw, rounds=3)
    return Figure(f"a new draw of the inputs: {what}", 1e3 * seconds / _DRAWS, "ms", None, target)


def program() -> Figure:
    """Compare a program under `propagate` with a loop that only writes its deck and starts it."""
    simulation = Simulation(_case(_example("solver")), EXAMPLES)

    def plain() -> None:
        for _ in range(_RUNS):
            Path("rod.inp").write_text("POWER 150\nCOOLING 50\n")
            subprocess.run(["sh", EXAMPLES / "models/rod.sh"], capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        ours, theirs = best_seconds(lambda: simulation.run(0, _RUNS), plain)
    detail = f"{1e3 * ours / _RUNS:.3g} ms against {1e3 * theirs / _RUNS:.3g} ms"
    return Figure(
        "time to run a trivial program, relative to a plain loop", ours / theirs, detail=detail
    )


def figures() -> Iterator[Figure]:
    photons = _example("tolerance")
    coupled = photons | {"params": photons["params"] | {"physics": "coupled"}}
    yield drawing("a multigroup slab", wall(20), 20)
    yield drawing("a lead wall, for photons", photons, 20)
    yield drawing("the same, with charged particles", coupled, None)
    yield program()

"""Compare the figure of merit of weight windows, training included, with `layers` and OpenMC."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import Figure
from benchmarks.peer import OPENMC, ROOT, run_openmc
from mcpipe import estimate
from mcpipe.study.document import Document

BENT_DUCT = Document(ROOT / "benchmarks/bent_duct.yaml").data["experiments"]["bent_duct"]
_PHOTONS = {"physics": "photon", "source": {"direction": [0, 0, 1], "energy": 1.25}}
_GROUP = {"physics": "multigroup", "source": {"direction": [0, 0, 1]}}
_SLABS = {  # the particles, the material, and the thickness in cm
    "30 cm of lead": (_PHOTONS, {"element": "Pb"}, 30),
    "2 m of concrete": (_PHOTONS, {"nist": "Concrete, Portland"}, 200),
    "40 mean free paths of one group": (_GROUP, {"capture": [0.1], "scatter": [[0.9]]}, 40),
}
_SLAB_SECONDS, _DUCT_SECONDS = 4, 60
_SEEDS = (1, 2, 3)


class Run(NamedTuple):
    mean: float
    error: float
    seconds: float  # CPU time, including training


def _ours(experiment: dict[str, Any], tally: str, seconds: float, seed: int) -> Run:
    """Simulate for about `seconds`. A short run with the same training sets the histories."""
    short = estimate(experiment | {"histories_per_batch": 2000, "batches": 10}, seed=seed)
    histories = int(1000 * seconds / short.batch_cpu_seconds.sum())
    found = estimate(experiment | {"histories_per_batch": histories, "batches": 20}, seed=seed)
    spent = found.batch_cpu_seconds.sum() + found.case_training_seconds
    return Run(found[tally].item(), found[f"{tally}_history_std_error"].item(), spent.item())


def _pooled(runs: Sequence[Run]) -> Run:
    """Combine runs into one, because a heavy tail makes most single runs look too precise."""
    means, errors, seconds = np.transpose(runs)
    return Run(means.mean(), np.linalg.norm(errors) / len(runs), seconds.sum())


def _compared(what: str, ours: Sequence[Run], theirs: Sequence[Run], target: float) -> Figure:
    a, b = _pooled(ours), _pooled(theirs)
    merits = [(run.mean / run.error) ** 2 / run.seconds for run in (a, b)]
    z = (a.mean - b.mean) / math.hypot(a.error, b.error)
    detail = f"{merits[0]:.3g} against {merits[1]:.3g} /s, z = {z:.1f}"
    return Figure(what, merits[0] / merits[1], at_least=target, detail=detail)


def _slabs() -> Iterator[Figure]:
    for name, (particles, material, thickness) in _SLABS.items():
        wall = {"name": "wall", "shape": "slab", "z": [0, thickness], "material": "m"}
        params = particles | {"materials": {"m": material}, "geometry": [wall]}
        params |= {"tallies": {"through": {"score": "escape", "face": "z_max"}}}
        runs = []
        for biasing in ({"windows": {"for": "through"}}, {"layers": {"direction": [0, 0, 1]}}):
            experiment = {"model": "transport", "params": params | {"biasing": biasing}}
            runs.append([_ours(experiment, "through", _SLAB_SECONDS, seed) for seed in _SEEDS])
        yield _compared(f"{name}, against layers", runs[0], runs[1], 0.5)


def _bent_duct() -> Figure:
    ours, theirs = [], []
    for seed in _SEEDS:  # alternate, so that other load on the machine affects both
        ours.append(_ours(BENT_DUCT, "dose", _DUCT_SECONDS, seed))
        peer = run_openmc(BENT_DUCT, seed, "openmc_windows_peer", seconds=_DUCT_SECONDS)
        theirs.append(Run(peer["mean"], peer["error"], peer["seconds"] + peer["training_seconds"]))
    return _compared("a bent duct, against OpenMC's FW-CADIS", ours, theirs, 10)


def figures() -> Iterator[Figure]:
    yield from _slabs()
    if OPENMC.exists():
        yield _bent_duct()

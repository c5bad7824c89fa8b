"""Neutrons on one thread, against OpenMC on the library that OPENMC_CROSS_SECTIONS names."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from benchmarks.measure import Figure, histories_a_second
from benchmarks.peer import OPENMC, ROOT, experiments_of, run_neutrons_in_openmc
from mcpipe import estimate

_ASSEMBLIES = experiments_of(ROOT / "validation/assemblies.yaml")
_SPHERE = experiments_of(ROOT / "benchmarks/neutrons.yaml")["polyethylene"]
_GENERATIONS = 20  # inactive, and as many active
_PROBLEMS = {  # each experiment, and the neutrons in one generation or one batch of OpenMC
    "Godiva": (_ASSEMBLIES["heu_met_fast_001"], 20_000),
    "the uranium solution": (_ASSEMBLIES["heu_sol_therm_001_3"], 4000),
    "the polyethylene sphere": (_SPHERE, 4000),
    "the sphere with photons": (_SPHERE | {"params": _SPHERE["params"] | {"photons": True}}, 4000),
}
_ROUNDS = 3
# This script loads ten of the largest nuclides, with their photon data. It prints the seconds spent
# on reading them, and on compiling.
_FIRST_USE = """
import time
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.compiled import load_compiler
from mcpipe.models.transport.fixed_source import Transport
names = "U233 U234 U235 U236 U238 Fe54 Fe56 O16 Al27 Si28".split()
params = {
    "physics": "neutron", "photons": True, "source": {"energy": 2},
    "materials": {"m": {"nuclides": dict.fromkeys(names, 1e-3)}},
    "geometry": [{"name": "ball", "shape": "sphere", "radius": 5, "material": "m"}],
    "tallies": {"near": {"score": "point_flux", "at": [0, 0, 9]}},
}
compiler, began = load_compiler().compiler_time, time.perf_counter()
model = Transport(validate(Transport.Params, params), Sfc64())
loading = time.perf_counter() - began
list(model.simulate(Sfc64().stream(Seed(0)), 10))
print(loading, compiler.seconds)
"""


def _against_openmc(name: str, experiment: dict[str, Any], size: int) -> Figure:
    """Compare the best rates of alternating runs. Both rates include inactive generations."""
    inactive = _GENERATIONS if experiment["model"] == "criticality" else 0
    ours = experiment | {"histories_per_batch": size * _GENERATIONS, "batches": 2}
    if inactive:
        ours["params"] = ours["params"] | {"generations": {"inactive": inactive}}
    sizes = {"particles": size, "inactive": inactive, "active": _GENERATIONS}
    own = peer = 0.0
    for seed in range(1, _ROUNDS + 1):
        own = max(own, histories_a_second(estimate(ours, seed=seed)) * (2 if inactive else 1))
        peer = max(peer, run_neutrons_in_openmc(experiment, seed, **sizes)["rate"])
    detail = f"{own:.3g} against {peer:.3g} neutrons/s"
    return Figure(f"{name}, against OpenMC", own / peer, at_least=3, detail=detail)


def _first_use() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"MCPIPE_CACHE": cache}
        command = [sys.executable, "-c", _FIRST_USE]
        (first, compiling), (later, _) = (
            map(float, subprocess.check_output(command, env=environment).split()) for _ in range(2)
        )
    detail = f"the first job takes {first:.1f} s"
    yield Figure("loading ten nuclides, in a later job", later, "s", at_most=1, detail=detail)
    yield Figure("compiling, with point detectors", compiling, "s", at_most=45)


def figures() -> Iterator[Figure | str]:
    if "OPENMC_CROSS_SECTIONS" not in os.environ:
        yield "These need a library of nuclear data: set OPENMC_CROSS_SECTIONS."
        return
    yield from _first_use()
    if not OPENMC.exists():
        yield "OpenMC is not installed; run `make bench-peers`."
        return
    for name, (experiment, size) in _PROBLEMS.items():
        yield _against_openmc(name, experiment, size)

"""Multigroup and photon transport on one thread. `make bench-peers` installs OpenMC to compare."""

import json
import math
import os
import tempfile
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measure import Figure, histories_a_second, run_process
from benchmarks.peer import C5G7, OPENMC, ROOT, run_openmc
from mcpipe import estimate, load
from mcpipe.study.document import Document

CASES = Document(ROOT / "validation/transport.yaml").data["experiments"]
SPHERE = {k: v for k, v in CASES["sphere"].items() if k != "sweep"}


def ours(experiment: dict[str, Any], **changes: Any) -> float:
    """mcpipe's histories per second, in the fastest of five runs."""
    found = [estimate(experiment | {"batches": 10} | changes, seed=seed) for seed in range(5)]
    return max(map(histories_a_second, found))


def _with(experiment: dict[str, Any], **params: Any) -> dict[str, Any]:
    return experiment | {"params": experiment["params"] | params, "reference": {}}


def _against_openmc() -> Iterator[Figure]:
    """Compare histories per second. For k, both count 20 inactive generations and 20 active."""
    generations = {"generations": {"inactive": 20, "active": 20}}
    core = _with(C5G7, **generations) | {"histories_per_batch": 4e4, "batches": 4}
    for name, experiment, peer_case, particles, target in (
        ("sphere", SPHERE, SPHERE, 20_000, 8),
        ("plutonium_sphere", CASES["plutonium_sphere"], CASES["plutonium_sphere"], 10_000, 5),
        ("C5G7", core, core, 2000, 4),
        ("C5G7 as 1,157 plain bodies", _with(core, **_written_out()), core, 2000, None),
    ):
        critical = experiment["model"] == "criticality"
        sizes = {"particles": particles, "inactive": 20 * critical, "active": 20}
        rates, peers, tally = [], [], "k_eff" if critical else "path"
        for seed in range(1, 6):  # alternate, so that other load on the machine affects both
            found = estimate({"batches": 10} | experiment, seed=seed)
            rates.append(histories_a_second(found) * (1 + critical))
            peers += [run_openmc(peer_case, seed, **sizes)] if OPENMC.exists() else []
        if not peers:
            yield Figure(f"{name}; `make bench-peers` adds OpenMC", max(rates) / 1e6, "M/s")
            continue
        rate, peer = max(rates), max(peers, key=lambda run: run["rate"])
        error = math.hypot(found[f"{tally}_std_error"], peer["error"])
        z = (found[tally].item() - peer["mean"]) / error
        detail = f"{rate / 1e6:.3g} against {peer['rate'] / 1e6:.3g} M/s, z = {z:.1f}"
        yield Figure(f"{name}, against OpenMC", rate / peer["rate"], at_least=target, detail=detail)


def _written_out() -> dict[str, Any]:
    """C5G7 without lattices."""
    world, core = C5G7["params"]["geometry"]
    bodies = [world]
    for (row, column), letter in np.ndenumerate([list(line) for line in core["map"]]):
        (assembly,) = core["cells"][letter]
        for (j, i), pin in np.ndenumerate([line.split() for line in assembly["map"].splitlines()]):
            centre = [1.26 * (17 * column + i + 0.5), 1.26 * (33.5 - 17 * row - j), 0]
            bodies.append(assembly["cells"][pin] | {"name": len(bodies), "center": centre})
    mesh = dict.fromkeys("xy", {"from": 0, "to": 42.84, "count": 34})
    return {"geometry": bodies, "tallies": {"power": {"score": "fission", "mesh": mesh}}}


def _many_bodies() -> Iterator[Figure]:
    """The cost of more bodies. They are made of the surrounding material, so no flight changes."""
    points = np.random.default_rng(1).uniform(-1, 1, (3000, 3))
    points = 4.8 * points[np.linalg.norm(points, axis=1) < 1]

    def rate(count: int, radius: Any) -> float:
        ball = {"shape": "sphere", "material": "medium"}
        more = [
            ball | {"name": i, "radius": radius} | {"center": points[i]}
            if radius
            else ball | {"name": i, "radius": 5 * (1 - i / count)}
            for i in range(1, count)
        ]
        geometry = SPHERE["params"]["geometry"] + more
        return ours(_with(SPHERE, geometry=geometry), histories_per_batch=1e4)

    yield Figure(
        "cost of 1,000 scattered spheres, relative to 10",
        rate(10, 0.1) / rate(1000, 0.1),
        at_most=3,
    )
    yield Figure("cost of 1,000 concentric shells, relative to 10", rate(10, 0) / rate(1000, 0))


def _phantom(folder: Path) -> Iterator[Figure]:
    """A trunk with lungs and a spine, in a broad beam. `densities` differ in every voxel."""
    x, y, z = np.meshgrid(*[np.linspace(-16, 16, 128)] * 3, indexing="ij", sparse=True)
    kinds = ((x / 15) ** 2 + (z / 11) ** 2 < 1) + 0 * y.astype(np.uint8)
    kinds[((abs(x) - 7) / 5) ** 2 + (y / 11) ** 2 + (z / 7) ** 2 < 1] = 2
    kinds[x**2 + (z - 7) ** 2 + 0 * y < 4] = 3
    noise = np.random.default_rng(1).uniform(0.95, 1.05, kinds.shape)
    np.save(folder / "kinds.npy", kinds)
    np.save(folder / "densities.npy", np.array([0.0012, 1.03, 0.3, 1.85])[kinds] * noise)
    names = [
        "Air, Dry (near sea level)",
        "Tissue, Soft (ICRP)",
        "Lung (ICRP)",
        "Bone, Cortical (ICRP)",
    ]
    for what, score, more, histories, target in (
        ("dose", "dose", {}, 4e6, 0.5),
        ("dose and densities", "dose", {"densities": "densities.npy"}, 4e6, 0.5),
        ("kerma and densities", "kerma", {"densities": "densities.npy"}, 1e5, None),
    ):
        body, name = (
            {"name": "trunk", "shape": "voxels", "file": "kinds.npy"} | more,
            what.replace(" ", "_"),
        )
        params = {
            "physics": "photon",
            "materials": {name: {"nist": name} for name in names},
            "geometry": [body | {"materials": names} | dict.fromkeys("xyz", [-16, 16])],
            "source": {"position": [0, 0, -100], "direction": [0, 0, 1], "energy": 0.06}
            | {"field": {"x": 26, "y": 26, "at": 100}},
            "tallies": {score: {"score": score, "mesh": dict.fromkeys("xyz", 128)}},
        }
        experiment = {"model": "transport", "params": params, "histories_per_batch": histories}
        _, peak = _run(folder, name, experiment | {"batches": 4})
        rate = histories_a_second(load(folder / "results" / name, "case"))
        yield Figure(f"128^3 phantom at 60 keV, with {what}", rate / 1e6, "M/s", at_least=target)
        yield Figure("  its largest process", peak, "MB", at_most=1000)


def _run(folder: Path, name: str, experiment: Any, command: str = "run") -> tuple[float, float]:
    study = {"study": name, "seed": 1, "experiments": {"case": experiment}}
    (folder / f"{name}.yaml").write_text(json.dumps(study))
    return run_process("mcpipe", command, f"{name}.yaml", "--cores", 1, cwd=folder)


def _compilation(folder: Path) -> Iterator[Figure]:
    """Time `mcpipe check`, which compiles all that a batch needs, with a cold and a warm cache."""
    everything = _with(deepcopy(CASES["caesium_in_sodium_iodide"]), biasing={"layers": [0, 0, 1]})
    everything["params"]["geometry"][1]["rotate"] = {"axis": [1, 0, 0], "angle": 5}
    everything["params"]["tallies"] = {"t": {"score": "kerma", "mesh": {"z": 9}}}
    everything["params"]["tallies"]["point"] = {"score": "point_flux", "at": [0, 0, 25]}
    for what, experiment in (
        ("one sphere", SPHERE),
        ("C5G7", C5G7),
        ("photons, with every option", everything),
    ):
        times = []
        for _ in range(2):
            with patch.dict(os.environ, MCPIPE_CACHE=tempfile.mkdtemp(dir=folder)):
                times.append([_run(folder, "tiny", experiment, "check")[0] for _ in range(2)])
        cold, warm = np.min(times, axis=0)
        yield Figure(f"compilation: {what}", cold - warm, "s", at_most=30)


def figures() -> Iterator[Figure]:
    yield from _against_openmc()
    yield from _many_bodies()
    rate = ours(CASES["caesium_in_sodium_iodide"])
    yield Figure("photons of 662 keV, with a sodium iodide detector", rate / 1e6, "M/s", at_least=1)

    def with_bins(count: int) -> float:
        mesh = {"score": "collisions", "mesh": dict.fromkeys("xyz", count)}
        return ours(_with(SPHERE, tallies={"t": mesh}), batches=2, histories_per_batch=1e6)

    yield Figure(
        "cost of a history with 1e6 mesh bins, relative to 1e3", with_bins(10) / with_bins(100)
    )
    with tempfile.TemporaryDirectory() as folder:
        yield from _phantom(Path(folder))
        yield from _compilation(Path(folder))

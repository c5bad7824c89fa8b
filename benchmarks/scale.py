"""Planning and merging at scale. The batch files are written directly, not simulated."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import Figure, frozen_session, run_process
from mcpipe.analysis.simulation import Simulation
from mcpipe.statistics.batches import concatenate
from mcpipe.storage.batch_file import write_batches
from mcpipe.study.study import Study

WIDE = "def simulate(rng, n):\n    return {'t': rng.random((n, 1000, 1000))}"


def figures() -> Iterator[Figure]:
    integral = {"model": "integral", "params": {"f": "x", "over": {"x": [0, 1]}}}
    found = {}
    for batches in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            study = _study(Path(folder), integral | {"batches": batches, "batches_per_job": 100})
            plan = run_process(
                "mcpipe", "run", study, "--", "--dry-run", "--quiet", cwd=Path(folder)
            )
            found[batches] = plan, _merge(study, per_file=100)
    (plan, merge), (small_plan, small_merge) = found[100_000], found[10_000]
    yield Figure(
        "100,000 batches in 1,000 jobs: plan, with Snakemake's dry run", plan[0], "s", None, 10
    )
    yield Figure("100,000 batches in 1,000 files: merge", merge[0], "s", at_most=30)
    yield Figure("ten times the batches: planning time", plan[0] / small_plan[0], at_most=10)
    yield Figure("ten times the batches: merging time", merge[0] / small_merge[0], at_most=10)
    yield Figure("ten times the batches: merging memory", merge[1] / small_merge[1], at_most=10)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "wide.py").write_text(WIDE)
        wide = {"model": "wide.py:simulate", "batches": 200, "histories_per_batch": 2}
        seconds, memory = _merge(_study(Path(folder), wide), per_file=1)
    yield Figure("1,000,000 bins, 200 batches: merge", memory, "MB", None, 1000, f"{seconds:.0f} s")
    yield from finished_runs()


def finished_runs() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for i in range(10_000):
            record = {"histories": 1000, "dose": rng.random(), "depth": rng.random(20).tolist()}
            (Path(folder) / f"run{i}.json").write_text(json.dumps(record))
        study = _study(Path(folder), {"model": "files", "params": {"pattern": "run*.json"}})
        seconds, _ = run_process("mcpipe", "run", study, cwd=Path(folder))
    yield Figure("10,000 small files of JSON: a whole run", seconds, "s", at_most=30)
    with tempfile.TemporaryDirectory() as folder:
        for i in range(200):
            dose = xr.DataArray(rng.random((100, 100, 100)), dims=("x", "y", "z"), name="dose")
            dose.to_netcdf(Path(folder) / f"run{i}.nc")
        params = {"pattern": "run*.nc", "histories": 1000}
        session = frozen_session(Study(_study(Path(folder), {"model": "files", "params": params})))
        seconds, memory = run_process("mcpipe.pipeline.worker", session.run.path, "merge", "e")
    yield Figure("200 files of 1,000,000 bins: merge", memory, "MB", None, 1000, f"{seconds:.0f} s")


def _study(folder: Path, experiment: dict[str, object]) -> Path:
    study = {"seed": 1, "output": str(folder), "experiments": {"e": experiment}}
    (path := folder / "s.yaml").write_text(json.dumps(study))
    return path


def _merge(path: Path, per_file: int) -> tuple[float, float]:
    session = frozen_session(Study(path))
    inventory, rng = session.plan.work["e"].inventory, np.random.default_rng(1)
    (need,) = inventory.needs
    case, size = need.case, need.sizes[0]
    template = concatenate([Simulation(case, path.parent).run(0, size)] * per_file)
    for first in range(0, len(need.sizes), per_file):
        values = {
            key: x + 1e-3 * rng.random(x.shape) if key[1] == "mean" else x
            for key, x in template.values.items()
        }
        name = f"{first:06d}-{first + per_file - 1:06d}-n{size}.nc"
        write_batches(
            inventory.store.case_folder(case) / name,
            replace(template, first=first, values=values),
            vars(case),
            ".",
        )
    return run_process("mcpipe.pipeline.worker", session.run.path, "merge", "e")

"""Run one of our experiments in OpenMC, which `make bench-peers` installs."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from mcpipe.fields import Context
from mcpipe.models.registry import find_model
from mcpipe.study.document import Document

ROOT = Path(__file__).resolve().parent.parent
OPENMC = ROOT / ".venv-openmc/bin/python"
C5G7 = Document(ROOT / "examples/core.yaml").data["experiments"]["c5g7"]


def run_openmc(
    experiment: dict[str, Any], seed: int = 1, script: str = "openmc_peer", **sizes: int
) -> dict[str, Any]:
    """Run `script` in OpenMC's environment. `sizes`, such as `particles`, go to its `run`."""
    context = Context(ROOT)
    params = find_model(experiment["model"], context).read(experiment["params"], context)
    request = json.dumps({"params": params.settings(), "seed": seed, **sizes}).encode()
    with tempfile.TemporaryDirectory() as scratch:
        command = [OPENMC, ROOT / f"benchmarks/{script}.py"]
        return json.loads(
            subprocess.check_output(command, input=request, cwd=scratch).splitlines()[-1]
        )


def run_neutrons_in_openmc(experiment: dict[str, Any], seed: int, **sizes: int) -> dict[str, Any]:
    """Run on the library that OPENMC_CROSS_SECTIONS names. Return each tally's means and errors."""
    library = str(Path(os.environ["OPENMC_CROSS_SECTIONS"]).absolute())
    params = experiment["params"] | {"library": library}
    return run_openmc(experiment | {"params": params}, seed, "openmc_neutrons_peer", **sizes)


def experiments_of(path: Path) -> dict[str, dict[str, Any]]:
    """Read the experiments of a study file, and apply the study's defaults to each."""
    study = Document(path).data
    defaults = study.get("defaults", {})
    return {
        name: defaults | own | {"params": defaults.get("params", {}) | own["params"]}
        for name, own in study["experiments"].items()
    }

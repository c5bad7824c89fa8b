"""The CPU time of merging, checks and probes, as a percentage of up to a minute of simulation."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import Figure
from mcpipe.analysis.case_result import conclude, merge_case, model_for_merge
from mcpipe.analysis.simulation import Simulation
from mcpipe.study.cases import resolve_experiment
from validation import slabs
from validation.trust_studies import LINE, NORMAL, cube, integral, pushed

_MINUTE = 60.0
_SLOW = "sum(" + " + ".join(f"sin({k} * x)^2" for k in range(1, 40)) + ")"
STUDIES: dict[str, dict[str, Any]] = {
    "vegas in 8 dimensions": integral("exp(-sum(x^2))", 0, "vegas", 1, over=cube(8, LINE)),
    "sobol in 100 dimensions": integral("prod(1 + (x - 0.5) / 9)", 0, "sobol", 1, over=cube(100)),
    "a slow integrand": integral(_SLOW, 0, "latin_hypercube", 1, over=cube(20)),
    "propagate": pushed("sum(x^2)", "sobol", 1, {}, inputs={"x": NORMAL}, sizes={"x": 20}),
    "criticality, two slabs": slabs.experiment([(10, 2.5), (10, 0), (10, 2.55)], 1),
}


def figures() -> Iterator[Figure]:
    """A short batch measures the cost of a history, so that 20 batches can be sized to a minute."""
    for name, study in STUDIES.items():
        experiment = resolve_experiment(name, study | {"histories_per_batch": 2**14}, 1, Path())
        (case,) = experiment.cases
        simulation = Simulation(case, Path())
        size = int(_MINUTE / 20 / simulation.run(0, 2**14).cpu_seconds[0] * 2**14)
        batches = [simulation.run(i, size) for i in range(20)]
        began = time.process_time()
        model = model_for_merge(experiment, case)
        conclude(experiment, case, merge_case(experiment, case, batches.__iter__, model), model)
        seconds = time.process_time() - began
        simulated = sum(batch.cpu_seconds[0] for batch in batches)
        detail = f"{seconds:.2f} s after {simulated:.0f} s"
        yield Figure(f"merge and checks: {name}", 100 * seconds / simulated, "%", None, 5, detail)

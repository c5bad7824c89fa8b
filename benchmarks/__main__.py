"""Run the benchmarks, each in a fresh process, and print every figure beside its target."""

import subprocess
import sys
from importlib import import_module

from mcpipe.provenance import provenance

BENCHMARKS = (
    "fast_path",
    "samplers",
    "integrators",
    "propagation",
    "transport",
    "windows",
    "neutrons",
    "charged",
    "own_models",
    "checks",
    "answers",
    "inputs",
    "scale",
    "workflow",
    "everyday",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    if len(names) == 1:
        for figure in import_module(f"benchmarks.{names[0]}").figures():
            print(figure, flush=True)
        return
    print(provenance()["cpu_model"], provenance()["versions"])
    for name in names or BENCHMARKS:
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)


main(sys.argv[1:])

"""Run the transport benchmarks, and print each result with its reference and its z score."""

from pathlib import Path

import numpy as np

from benchmarks.peer import C5G7
from mcpipe import estimate
from mcpipe.analysis.results import rows_of
from mcpipe.analysis.rounding import cells
from mcpipe.study.document import Document


def main() -> None:
    study = Document(Path(__file__).with_name("transport.yaml")).data
    study["experiments"]["c5g7"] = C5G7 | {"batches": 20}
    print("| benchmark | tally | mcpipe | reference | z |\n|---|---|---|---|---|")
    for name, experiment in study["experiments"].items():
        for row in rows_of(estimate(experiment, seed=study["seed"], name=name)):
            if np.isfinite(row.z):
                shown = cells(row)
                where = ", ".join(filter(None, [name, shown["case"]]))
                print(
                    "|",
                    " | ".join(
                        [where, row.tally, shown["value"], f"{row.reference:.6g}", shown["z"]]
                    ),
                    "|",
                )


if __name__ == "__main__":
    main()

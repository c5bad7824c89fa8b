"""A simulation study through the pipeline: what an edit costs, and what is shown."""

import json

import pandas as pd
import pytest

import mcpipe
from mcpipe.study.document import Document

pytestmark = pytest.mark.slow  # each starts Snakemake, most of them several times

MODEL = """
def one(rng, size, delta):
    x = rng.normal(delta, 1, size)
    if rng.random() < 0.05:
        raise ValueError("<b>no fit</b>")
    return {"est": x.mean(), "se": x.std(ddof=1) / size**0.5}
"""
STUDY = """
seed: 3
figures: {formats: []}
experiments:
  e:
    model: m.py:one
    vectorized: false
    on_failure: skip
    cases: d.csv
    batches: 10
    histories_per_batch: 100
    keep: all
    summaries:
      est: {truth: delta, std_error: se, df: size - 1, quantiles: [0.5]}
"""


def simulated(project):
    project.call("run", "s.yaml", "--cores", 2)
    last = (project.path / "results/s/history.jsonl").read_text().splitlines()[-1]
    return json.loads(last)["experiments"]["e"]["simulated"]


def test_only_a_new_row_is_simulated_and_every_entry_point_agrees(project):
    project.write("m.py", MODEL)
    project.write("d.csv", "size,delta\n5,0\n10,1\n")
    project.write("s.yaml", STUDY)
    assert simulated(project) == 20

    project.edit("d.csv", "5,0\n", "20,2\n5,0\n")
    assert simulated(project) == 10

    project.edit("s.yaml", "[0.5]}", "[0.1, 0.9], level: 0.9}\n      se: {shortfall: 0.9}")
    more = "contrasts: {d: est(size=10) - est(size=5)}\n    show: [est_coverage]\n    keep"
    project.edit("s.yaml", "keep", more)
    assert simulated(project) == 0

    experiment = Document(project.path / "s.yaml").data["experiments"]["e"]
    here = mcpipe.estimate(experiment, seed=3, name="e")
    assert here.digest == mcpipe.load("results/s", "e").digest
    rows = mcpipe.rows("results/s", "e")
    pd.testing.assert_frame_equal(rows, mcpipe.rows(here))
    assert len(rows) == 3000 and not rows.duplicated(["case", "batch", "history"]).any()

    summary = pd.read_csv("results/s/summary.csv")
    assert summary["mean"].tolist() == pytest.approx(mcpipe.table("results/s")["mean"].tolist())
    assert summary.tally.str.startswith("est_quantile").sum() == 6
    report = (project.path / "results/s/report.html").read_text()
    assert "&lt;b&gt;no fit" in report and "<b>no fit" not in report
    assert report.index("est_coverage") < report.index("est_bias")


def test_pooling_two_runs_of_a_model_that_ignores_its_seed_is_doubted(project):
    project.write(
        "m.py",
        """
        import itertools
        import numpy as np

        calls = itertools.count()

        def f(rng, n):
            return {"y": np.random.default_rng(next(calls)).normal(5, 1, n)}
        """,
    )
    experiment = "{model: 'm.py:f', batches: 10, batches_per_job: 10, histories_per_batch: 100}"
    for seed in (1, 2):
        study = f"{{seed: {seed}, figures: {{formats: []}}, experiments: {{e: {experiment}}}}}"
        project.call("run", project.write(f"s{seed}.yaml", study))
    assert mcpipe.load("results/s1", "e").y_verdict == "trusted"
    project.call("merge", "results/s1", "results/s2", "-o", "both")
    assert "repeat" in mcpipe.load("both", "e").y_verdict.item()

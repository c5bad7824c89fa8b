"""One case that fails costs only itself, and is tried again only if that may help."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mcpipe
from mcpipe.pipeline.resources import JobResources
from mcpipe.pipeline.snapshot import JobProgress, RunSnapshot
from mcpipe.storage.summary import read_csv

pytestmark = pytest.mark.slow  # each starts Snakemake, most of them several times

MODEL = """
    import os, signal

    def simulate(rng, n, fault):
        if fault != "none" and n == 16 and "MCPIPE_RUN_1" in os.environ:  # not in a trial run
            with open(f"../{fault}", "a") as attempts:
                attempts.write("x")
            if fault == "bug":
                raise KeyError("<oops>")
            if fault == "crash":
                os.abort()
            if fault == "memory":
                raise MemoryError
            if os.path.getsize("../killed") == 1:
                os.kill(os.getpid(), signal.SIGKILL)
        return {"t": rng.random(n)}
"""
STUDY = """
    seed: 1
    figures: {dpi: 30}
    experiments:
      e:
        model: model.py:simulate
        sweep: {fault: [FAULTS]}
        histories_per_batch: 16
        batches_per_job: 1000
"""
TARGET = "target: {tally: t, relative_error: 0.025}"


@pytest.fixture
def study(project):
    project.write("model.py", MODEL)
    return project


def attempts(fault):
    return len(Path("..", fault).read_text())


@pytest.mark.parametrize("target", ["", TARGET])
def test_the_other_cases_are_merged_and_drawn(study, agrees, target):
    study.write("config.yaml", STUDY.replace("FAULTS", "bug, crash, none") + f"        {target}")
    shown = study.call("run", "--", "--retries", 2, status=1)
    assert "case 'fault=bug', batch 0: KeyError: '<oops>' (at model.py" in shown.stderr
    assert "case 'fault=crash': the job died at or after batch 0, by signal 6" in shown.stderr
    assert (attempts("bug"), attempts("crash")) == (1, 1)
    found = mcpipe.load("results/config", "e")
    agrees(found.sel(fault="none"), "t", 0.5)
    assert found.sizes["batch"] > 20 if target else found.sizes["batch"] == 20
    assert np.isnan(found.t[:2]).all()
    assert list(json.loads(found.failures)) == ["fault=bug", "fault=crash"]
    rows = read_csv(Path("results/config/summary.csv"))
    assert [row["quality"] for row in rows] == ["failed", "failed", "reliable"]
    assert "&lt;oops&gt;" in Path("results/config/report.html").read_text()
    assert Path("results/config/figures/e/convergence.png").exists()
    assert "case 'fault=bug' failed" in study.say("status")

    batches = study.files()
    study.edit("config.yaml", "bug, crash, ", "")
    study.call("run")
    assert study.files() == batches
    assert "failed" not in Path("results/config/summary.csv").read_text()


def test_what_may_pass_is_tried_again_with_capped_growth(study):
    study.write(
        "config.yaml", STUDY.replace("FAULTS", "killed, memory, none") + f"        {TARGET}"
    )
    shown = study.call("run", "--", "--retries", 4, status=1)
    assert "MemoryError" in shown.stderr
    assert attempts("memory") == 5
    assert list(mcpipe.load("results/config", "e").t_quality) == ["reliable", "failed", "reliable"]
    (log,) = study.path.glob("results/config/logs/*/snakemake.log")
    requests = [line for line in log.read_text().splitlines() if "runtime=" in line]
    expected = [2000, 4000, 8000, 8000, 8000]
    for line, memory in zip(requests[:5], expected, strict=True):
        assert f"mem_mb={memory}," in line
        assert "runtime=240" in line


@pytest.mark.parametrize(("seconds", "expected"), [(590, [10, 20, 20]), (30, [10, 10, 10])])
def test_only_a_job_that_used_up_its_time_gets_more(tmp_path, seconds, expected):
    run = RunSnapshot(tmp_path)
    run.write("progress/j", JobProgress("e", state="terminated", seconds=seconds))
    requests = JobResources({}, run, lambda job: {"time": 10}).resources()
    asked = {
        name: [requests[name](SimpleNamespace(job="j"), [], k, 1, "", None) for k in (1, 2, 3)]
        for name in ("runtime", "mem_mb")
    }
    assert asked == {"runtime": expected, "mem_mb": [2000] * 3}

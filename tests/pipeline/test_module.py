"""The workflow as a module of the user's own Snakefile."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import mcpipe

pytestmark = pytest.mark.slow  # each starts Snakemake, most of them several times


def snakemake(project, *words, status=0):
    return project.call("-c", 2, *words, module="snakemake", status=status)


def mean_energy():
    low, high, counts, background = np.loadtxt("measured.csv", delimiter=",", skiprows=1).T
    return np.average((low + high) / 2, weights=counts - background)


def test_the_example_follows_edits_to_its_data_and_to_its_study(project, agrees):
    def quoted():
        snakemake(project)
        found = mcpipe.load("results/dose", "mean_energy")
        agrees(found, "value", mean_energy())
        assert f"{found.value.item():.5f}" in Path("paper/energy.tex").read_text()
        return found

    shutil.copytree(project.root / "examples/module", project.path, dirs_exist_ok=True)
    snakemake(project, "-n")
    assert not Path("results").exists()
    quoted()
    assert "Nothing to be done" in snakemake(project).stderr
    project.edit("measured.csv", "850", "1850")
    quoted()
    project.edit("dose.yaml", "model: sample", "model: sample\n    batches: 30")
    shutil.rmtree(".snakemake")
    assert quoted().sizes["batch"] == 30
    batches = project.files()
    snakemake(project, "--forcerun", "subtract_background")
    assert project.files() == batches
    assert "Nothing to be done" in snakemake(project).stderr


SNAKEFILE = """
    import mcpipe

    module one:
        snakefile: mcpipe.snakefile()
        config: {"mcpipe_study": "s.yaml"}

    module two:
        snakefile: mcpipe.snakefile()
        config: {"mcpipe_study": "s.yaml", "study": "t", "seed": 2, "for_my_rules": True}

    use rule * from one as one_*
    use rule * from two as two_*
    use rule simulate_batches from one as one_simulate_batches with:
        threads: 2
        resources: mem_mb=500

    checkpoint pick:
        output: "choice"
        shell: "echo t > {output}"

    def picked(wildcards):
        name = open(checkpoints.pick.get().output[0]).read().strip()
        return f"results/{name}/summary.csv"

    rule late:
        input: picked
        output: "late.csv"
        shell: "cp {input} {output}"

    rule early:
        input: "results/s/merged/e.nc"
        output: touch("early")

    onsuccess:
        print("the user's own hook")
"""
STUDY = """
    seed: 1
    figures: {formats: []}
    experiments:
      e:
        model: model.py:simulate
        histories_per_batch: 16
        target: {tally: t, relative_error: 0.03}
"""
MODEL = """
    import os, time

    def simulate(rng, n):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return {"t": rng.random(n) / int(os.environ.get("DIVISOR", 1))}
"""


@pytest.fixture
def workflow(project):
    project.write("Snakefile", SNAKEFILE)
    project.write("s.yaml", STUDY)
    project.write("model.py", MODEL)
    return project


def test_two_studies_an_overridden_rule_and_the_users_checkpoint_and_hook(workflow):
    assert "the user's own hook" in snakemake(workflow, "late.csv").stdout
    assert "reliable" in Path("late.csv").read_text()
    assert not Path("results/s").exists()
    assert "threads: 2" in snakemake(workflow, "early").stderr
    found = [mcpipe.load(f"results/{name}", "e") for name in "st"]
    assert [(f.seed, f.target_stopped_on) for f in found] == [("1", "target"), ("2", "target")]


def test_the_users_rule_does_not_run_on_a_failed_experiment(workflow, monkeypatch):
    monkeypatch.setenv("DIVISOR", "0")
    assert "got a score that is infinite" in snakemake(workflow, "early", status=1).stderr
    assert not Path("early").exists()


def test_a_kill_needs_no_unlocking(workflow):
    command = workflow.command("-c", 2, "early", module="snakemake")
    options = {"env": os.environ | {"PAUSE": "0.3"}, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **options) as run:
        while not workflow.files():
            assert run.poll() is None
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGKILL)
    assert workflow.files(".snakemake/locks/*")
    snakemake(workflow, "early")
    assert Path("early").exists()


def test_a_wildcard_rule_makes_a_file_once_and_an_imported_module_is_awaited(project):
    project.write(
        "Snakefile",
        SNAKEFILE.partition("    module two")[0]
        + """
    use rule * from one

    rule convert:
        input: "{name}.raw"
        output: "{name}.{kind,dat|py}"
        shell: "cat {input} >> {output}"
    """,
    )
    model = "import h\ndef f(rng, n, file): return {'t': [h.K + len(open(file).read())] * n}"
    experiment = "{model: 'm.py:f', params: {file: w.dat}, histories_per_batch: 2}"
    project.write(
        "s.yaml", f"{{seed: 1, figures: {{formats: []}}, experiments: {{e: {experiment}}}}}"
    )
    for name, text in {"m.py": model, "w.raw": "abc", "h.py": "K = 10", "h.raw": "K = 20"}.items():
        project.write(name, text)
    snakemake(project)
    assert mcpipe.load("results/s", "e").t == 23


def test_the_locks_of_a_live_snakemake_stay(workflow):
    lock = workflow.write(".snakemake/locks/0.output.lock", "results/s/mine.txt\nearly\n")
    assert "cannot be locked" in snakemake(workflow, "early", status=1).stderr
    assert lock.exists()

"""Through a real SLURM. `make test-cluster` starts one and runs this."""

import os
import shlex
import shutil
import subprocess
import time

import pytest

import mcpipe

pytestmark = pytest.mark.skipif(
    "MCPIPE_TEST_SLURM" not in os.environ, reason="needs `make test-cluster`"
)

STUDY = """
    seed: 5
    figures: {formats: []}
    experiments:
      slow:
        model: model.py:simulate
        histories_per_batch: 16
        batches_per_job: 30
        target: {tally: t, relative_error: 0.024}
        resources: {memory: 1500MB, time: 10min, partition: asked}
      quick:
        model: integral
        params: {f: x, over: {x: [0, 1]}}
"""
MODEL = """
    import os, time

    def simulate(rng, n):
        if "SLURM_JOB_ID" in os.environ:
            time.sleep(0.3)
            with open("../calls", "a") as calls:
                calls.write("x")
        return {"t": rng.random(n)}
"""
# There is no accounting database to ask.
FLAGS = (
    *("--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", 2),
    *("--seconds-between-status-checks", 2),
)
TWO_REQUESTS = """
    seed: 5
    figures: {formats: []}
    defaults: {model: model.py:simulate, batches: 2, histories_per_batch: 16}
    experiments:
      own: {resources: {memory: 1500MB, time: 10min, partition: usual, threads: 2}}
      "plain $(x)": {}
"""


@pytest.fixture
def submitted(project, tmp_path, monkeypatch):
    """Gives the options of each call of sbatch so far, which a script before it writes down.

    Each call has its own file, since several run at once.
    """
    scripts = {
        "sbatch": f'printf "%q " "${{@/#--wrap=*/}}" >{tmp_path}/sbatch-$$.log\n'
        f'exec {shutil.which("sbatch")} "$@"',
        "sacctmgr": "echo lab",  # there is no database of accounts either
    }
    for name, text in scripts.items():
        project.write(f"../bin/{name}", f"#!/bin/bash\nset -e\n{text}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    project.write("model.py", MODEL)

    def calls(word=""):
        lines = [log.read_text() for log in tmp_path.glob("sbatch-*.log")]
        return [f" {' '.join(shlex.split(line))} " for line in lines if word in line]

    return calls


def jobs():
    words = ["squeue", "--noheader", "--states=all", "--format=%i %P %m %l %T"]
    return sorted(
        (line.split() for line in subprocess.check_output(words, text=True).splitlines()),
        key=lambda j: int(j[0]),
    )


def test_a_cancelled_job_is_retried_to_the_numbers_of_a_local_run(project):
    project.write("model.py", MODEL)
    project.write("config.yaml", STUDY)
    earlier, calls = len(jobs()), project.path.parent / "calls"
    command = project.command("run", "--profile", "slurm", "--", *FLAGS, "--slurm-no-account")
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        try:
            deadline = time.monotonic() + 120
            while not calls.exists() or calls.stat().st_size < 6:
                assert run.poll() is None, run.stdout.read()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            assert not project.files("results/*/batches/slow/*/*")  # it saves once a minute
            project.edit("config.yaml", "seed: 5", "seed: 6")  # jobs must not notice
            (running,) = (job for job in jobs()[earlier:] if job[1] == "asked")
            subprocess.run(["scancel", running[0]], check=True)
            shown = run.communicate(timeout=900)[0]
        finally:
            run.kill()
    assert run.returncode == 0, shown

    asked = [job[2:] for job in jobs()[earlier:] if job[1] == "asked"]
    assert asked[:2] == [["1500M", "10:00", "CANCELLED"], ["1500M", "10:00", "COMPLETED"]]
    assert len(asked) > 2  # the target's later rounds
    assert [job[2:4] for job in jobs()[earlier:] if job[1] == "usual"] == [
        ["2000M", "4:00:00"]
    ]  # merges stay local
    batches = mcpipe.load("results/config", "slow").sizes["batch"]
    assert calls.stat().st_size <= batches + 1  # the cancelled job saved what it had
    project.edit("config.yaml", "seed: 6", "seed: 5\noutput: local")
    project.call("run")
    assert mcpipe.load("results/config", "slow").target_stopped_on == "target"
    project.call("compare", "--identical", "results/config", "local/config")


def test_sbatch_gets_the_studys_resources_and_else_those_of_the_flags(project, submitted):
    project.write("config.yaml", TWO_REQUESTS)
    defaults = ["slurm_partition=asked", "slurm_account=lab", "mem_mb=300*threads+attempt"]
    project.call("run", "--profile", "slurm", "--", *FLAGS, "--default-resources", *defaults)
    (own,), (plain,) = submitted("own"), submitted("plain")
    for option in (" -p usual ", " -A lab ", " --mem 1500 ", " -t 10 ", " --cpus-per-task=2 "):
        assert option in own
    for option in (" -p asked ", " -A lab ", " --mem 301 ", " -t 240 ", " --cpus-per-task=1 "):
        assert option in plain


def test_a_sites_profile_with_arrays_and_memory_per_cpu(project, submitted, monkeypatch):
    project.write("config.yaml", TWO_REQUESTS.replace("batches: 2", "batches: 4"))
    project.write(
        "site/config.yaml",
        """
        executor: slurm
        jobs: 10
        slurm-array-jobs: all
        default-resources: {slurm_partition: asked, mem_mb_per_cpu: 700, cpus_per_task: 1}
        """,
    )
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(project.path / "site"))
    monkeypatch.setenv("SLURM_JOB_ID", "")  # makes the planner's trial as slow as a job
    planned = project.call("run", "-c", 2, "--", "-n").stdout
    assert planned.count("rule simulate_batches") == 2  # a local run would spread them over four
    monkeypatch.delenv("SLURM_JOB_ID")
    assert "not submitted as arrays" in project.call("run", "--", *FLAGS).stderr
    (own,), (plain,) = submitted("own"), submitted("plain")
    assert all(option in own for option in (" -p usual ", " --mem 1500 ", " --cpus-per-task=2 "))
    assert all(option in plain for option in (" -p asked ", " --mem-per-cpu 700 "))


def test_a_refusal_reaches_the_screen_and_neither_it_nor_a_bug_is_retried(project, submitted):
    project.write(
        "config.yaml", TWO_REQUESTS.replace("partition: usual", "partition: absent, gpus: 1")
    )
    project.edit("model.py", "rng.random(n)", "rng.random(n) + {}['bug']")
    shown = project.call("run", "--profile", "slurm", "--", *FLAGS, status=1).stderr
    assert "sbatch: error" in shown.partition("error: experiment")[0]
    assert "KeyError: 'bug'" in shown
    assert " --gpus=1 " in submitted("own")[0]
    jobs = [call.partition("wildcards_")[2].split()[0] for call in submitted()]
    assert len(jobs) == len(set(jobs)) > 1


def test_the_module_example_on_the_cluster(project, submitted):
    shutil.copytree(project.root / "examples/module", project.path, dirs_exist_ok=True)
    project.call("--executor", "slurm", "--jobs", 4, *FLAGS, module="snakemake")
    assert len(submitted("mc_")) == len(submitted("mc_simulate_batches")) == 1
    value = mcpipe.load("results/dose", "mean_energy").value.item()
    assert f"{value:.5f}" in (project.path / "paper/energy.tex").read_text()


LONG_CHAIN = """
    import os, time
    import numpy as np

    def chain(rng, n, state):
        if "SLURM_STEP_ID" in os.environ:  # in a job, but not in the coordinator's trial
            time.sleep(n * 0.1)
        steps = (state or 0.0) + np.cumsum(rng.normal(size=n))
        return {"x": np.sin(steps)}, float(steps[-1])
"""
LONG_STUDY = """
    seed: 5
    figures: {formats: []}
    experiments:
      walk:
        model: model.py:chain
        correlated: true
        resumable: true
        batches: 1
        burn_in: 100
        histories_per_batch: 1700
        resources: {time: 1min}
"""


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(1)


def queued():
    return subprocess.check_output(["squeue", "--noheader", "--format=%j %T"], text=True)


def test_a_submitted_chain_outlasts_its_jobs_and_its_coordinator(project):
    """The chain takes three minutes, a job may take one, and a coordinator two."""
    project.write("model.py", LONG_CHAIN)
    project.write("config.yaml", LONG_STUDY)
    earlier = len(jobs())
    flags = ("--profile", "slurm", "--sbatch=--time=2", "--", *FLAGS, "--slurm-no-account")
    assert "SLURM job" in project.call("submit", *flags, "--retries", 0).stdout
    project.edit("config.yaml", "seed: 5", "seed: 6")  # no coordinator must notice
    wait_for(lambda: not queued(), 900)
    project.edit("config.yaml", "seed: 6", "seed: 5")
    log = (project.path / "results/config/logs/coordinator.log").read_text()
    assert "handed over to job" in log
    assert ": finished." in project.say("status"), log
    limits = [job[3] for job in jobs()[earlier:]]
    assert limits.count("1:00") >= 3
    assert limits.count("2:00") >= 2
    project.call("run", "--", "--config", "output=local")
    project.call("compare", "--identical", "results/config", "local/config")


def test_two_submitted_studies_have_their_own_queues_and_are_cancelled_apart(project, submitted):
    project.write("model.py", LONG_CHAIN)
    for name in ("one", "two"):
        project.write(f"{name}.yaml", LONG_STUDY.replace("1min", "10min"))
    flags = ("--profile", "slurm", "--", *FLAGS, "--slurm-no-account")
    project.call("submit", "one.yaml", *flags)
    wait_for(lambda: queued().count("RUNNING") == 2, 120)
    project.call("submit", "two.yaml", *flags)  # the node's two cores are taken
    assert "1 simulation job running" in project.say("status", "one.yaml")
    assert "1 coordinator job pending" in project.say("status", "two.yaml")
    assert "mcpipe cancel" in project.call("run", "two.yaml", status=1).stderr
    project.call("cancel", "one.yaml")
    assert "In the queue" not in project.say("status", "one.yaml")
    wait_for(lambda: len(submitted("wildcards")) == 2, 120)
    project.call("cancel", "results/two")
    assert not queued()
    folders = {
        call.partition("slurm_logs")[0].rpartition("mcpipe/")[2] for call in submitted("wildcards")
    }
    assert len(folders) == 2
    assert ": cancelled." in project.say("status", "two.yaml")

"""Through a real SLURM. `make test-cluster` starts one and runs this."""

import os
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
        time.sleep(0.3 * ("SLURM_JOB_ID" in os.environ))
        return {"t": rng.random(n)}
"""
# There is no accounting database to ask.
FLAGS = (
    "--slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 2"
)


def jobs():
    words = ["squeue", "--noheader", "--states=all", "--format=%i %P %m %l %T"]
    return sorted(
        (line.split() for line in subprocess.check_output(words, text=True).splitlines()),
        key=lambda j: int(j[0]),
    )


def test_a_cancelled_job_is_retried_to_the_numbers_of_a_local_run(project):
    project.write("model.py", MODEL)
    project.write("config.yaml", STUDY)
    command = project.command(
        "run", "--profile", "slurm", "--", *FLAGS.split(), "--seconds-between-status-checks", 2
    )
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        try:
            deadline = time.monotonic() + 120
            while len(project.files("results/*/batches/slow/*/*.nc")) < 3:
                assert run.poll() is None, run.stdout.read()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            project.edit("config.yaml", "seed: 5", "seed: 6")  # jobs must not notice
            (running,) = (job for job in jobs() if job[1] == "asked")
            subprocess.run(["scancel", running[0]], check=True)
            shown = run.communicate(timeout=900)[0]
        finally:
            run.kill()
    assert run.returncode == 0, shown

    asked = [job[2:] for job in jobs() if job[1] == "asked"]
    assert asked[:2] == [["1500M", "10:00", "CANCELLED"], ["3000M", "20:00", "COMPLETED"]]
    assert len(asked) > 2  # the target's later rounds
    assert [job[2:4] for job in jobs() if job[1] == "usual"] == [
        ["2000M", "4:00:00"]
    ]  # merges stay local
    project.edit("config.yaml", "seed: 6", "seed: 5\noutput: local")
    project.call("run")
    assert mcpipe.load("results/config", "slow").target_stopped_on == "target"
    project.call("compare", "--identical", "results/config", "local/config")

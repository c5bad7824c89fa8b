"""Time limits, late files and nodes without our disk, on a toy cluster."""

import shutil
import subprocess
import time

import pytest

import mcpipe
from mcpipe.pipeline import parcels
from mcpipe.pipeline.outline import Capacity
from mcpipe.pipeline.session import Session
from mcpipe.study.study import Study

pytestmark = pytest.mark.slow

CHAIN = """
    import os, pathlib, time
    import numpy as np

    def chain(rng, n, state):
        if job := os.environ.get("TOY_JOB"):
            with open(f"{job}/simulating", "a") as rows:
                rows.write("x" * n)
            time.sleep(n * 0.004)
        steps = (state or 0.0) + np.cumsum(rng.normal(size=n))
        return {"x": np.sin(steps)}, float(steps[-1])
"""
CHAIN_STUDY = """
    seed: 3
    figures: {formats: []}
    experiments:
      walk:
        model: chain.py:chain
        correlated: true
        resumable: true
        batches: 2
        histories_per_batch: 300
"""
# A model, a module and data above the study's folder, a program, and a model that needs training.
MIXED_STUDY = """
    seed: 3
    figures: {formats: []}
    defaults: {batches: 4, histories_per_batch: 100}
    experiments:
      own: {model: ../../code/own.py:simulate, params: {table: data/scale.txt}}
      program: {model: command, params: {run: [./solver.sh, "{seed}"], save: [out.txt]}}
      trained:
        model: integral
        params: {f: ../../code/own.py:peak, over: {x: [0, 1]}, method: vegas}
"""
OWN = """
    import numpy as np
    from helper import SHIFT

    def simulate(rng, n, table):
        return {"x": SHIFT + np.loadtxt(table) * rng.random(n)}

    def peak(x):
        return np.exp(-9 * x**2)
"""


def equals_a_local_run(project, study="config.yaml"):
    project.call("run", study, "--", "--config", "output=local")
    project.say("compare", "--identical", "results/config", "local/config")


def rows_made(cluster):
    return sum(path.stat().st_size for path in cluster.jobs("simulating"))


@pytest.fixture
def apart(project, cluster):
    """The flags for nodes that cannot see the user's folder."""
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"]).returncode:
        pytest.skip("this machine cannot hide a folder from a process")
    cluster.set(hidden=str(project.path))
    return [*cluster.flags, "--shared-fs-usage", "none"]


@pytest.fixture
def through_a_folder(apart, tmp_path):
    if not shutil.which("rsync"):
        pytest.skip("the fs storage plugin needs rsync")
    prefix = tmp_path / "store"
    return [*apart, "--default-storage-provider", "fs", "--default-storage-prefix", prefix]


@pytest.fixture
def s3(monkeypatch):
    """A server on loopback, and made-up keys, so that nothing is asked of any other host."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    for name in ("SNAKEMAKE_STORAGE_S3_ACCESS_KEY", "SNAKEMAKE_STORAGE_S3_SECRET_KEY"):
        monkeypatch.setenv(name, "test")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ENDPOINT_URL", address)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    bucket = boto3.resource("s3", endpoint_url=address).create_bucket(Bucket="bucket")
    flags = ["--default-storage-provider", "s3", "--default-storage-prefix", "s3://bucket/study"]
    yield bucket, [*flags, "--storage-s3-endpoint-url", address]
    server.stop()


def test_a_chain_goes_on_past_time_limits_without_retries_and_repeats_no_row(project, cluster):
    project.write("chain.py", CHAIN)
    project.write("config.yaml", CHAIN_STUDY)
    cluster.set(limit=1.4)
    shown = project.call("run", "--", *cluster.flags, "--retries", 0).stderr
    assert len(cluster.jobs("failed")) >= 1
    assert "warning" not in shown
    assert 600 <= rows_made(cluster) <= 600 + 17  # at most one last, short call is made twice
    equals_a_local_run(project)


def test_a_job_that_is_killed_before_it_saves_anything_has_failed(project, cluster):
    project.write("chain.py", CHAIN)
    project.write("config.yaml", CHAIN_STUDY)
    cluster.set(limit=0.2, signal=9)
    shown = project.call("run", "--", *cluster.flags, "--retries", 0, status=1).stderr
    assert "the job died" in shown
    assert len(cluster.jobs()) == 1


def test_batch_files_that_appear_late_are_waited_for(project, cluster):
    project.write("chain.py", CHAIN)
    project.write("config.yaml", CHAIN_STUDY.replace("300", "10"))
    project.write(
        "late.sh",
        """
        sh "$1" >/dev/null 2>&1
        for file in results/config/batches/*/*/*.nc; do
            mv "$file" "$file.late"
            (sleep 5; mv "$file.late" "$file") >/dev/null 2>&1 &
        done
        echo submitted >>submitted
        """,
    )
    flags = ["--executor", "cluster-generic", "--jobs", 1, "--seconds-between-status-checks", 1]
    flags += ["--cluster-generic-submit-cmd", "sh late.sh"]
    project.call("run", "--", *flags, "--latency-wait", 60)
    assert mcpipe.load("results/config", "walk").sizes["batch"] == 2
    assert (project.path / "submitted").read_text() == "submitted\n"


def test_nodes_that_cannot_see_the_study_give_the_bits_of_a_local_run(
    project, cluster, through_a_folder, tmp_path
):
    study = "studies/one/config.yaml"
    project.write(study, MIXED_STUDY)
    project.write("code/own.py", OWN)
    project.write("code/helper.py", "SHIFT = 5")
    project.write("studies/one/data/scale.txt", "3")
    project.write("studies/one/solver.sh", "#!/bin/sh\necho x $1 | tee out.txt").chmod(0o755)
    project.call("run", study, "--", *through_a_folder)
    assert len(cluster.jobs("success")) == len(cluster.jobs()) >= 4  # training has a job too
    assert len(project.files("results/config/batches/program/*/saved/*/out.txt")) == 4
    assert project.files("results/config/logs/*/simulate-own.*.log")
    assert [path.name for path in (tmp_path / "store").rglob("*") if path.is_file()] == ["keep"]
    equals_a_local_run(project, study)
    (batch,) = project.files("results/config/batches/own/*/000000-*.nc")
    assert "identical" in project.say("replay", batch)


def test_a_chain_goes_on_through_s3_and_a_bug_on_a_node_is_reported(project, cluster, apart, s3):
    bucket, storage = s3
    project.write("chain.py", CHAIN)
    project.write("bug.py", "def simulate(rng, n):\n    return {'x': {}['bug']}")
    project.write("config.yaml", CHAIN_STUDY + "      broken: {model: bug.py:simulate, batches: 1}")
    cluster.set(hidden=str(project.path), limit=1.7)
    shown = project.call("run", "--", *apart, *storage, status=1).stderr
    assert "KeyError: 'bug' (at bug.py:2" in shown
    assert cluster.jobs("failed")
    assert rows_made(cluster) <= 600 + 17
    assert len(project.files("results/config/batches/walk/*/chains/*")) == 2
    assert [file.key for file in bucket.objects.all()] == ["study/.snakemake/mcpipe/keep"]
    project.edit("config.yaml", "  broken: {model: bug.py:simulate, batches: 1}", "")
    equals_a_local_run(project)


def test_a_node_with_another_file_at_an_absolute_path_gives_no_result(project, tmp_path):
    """A job from parcels, without Snakemake. The model's file stands for a node's older copy."""
    model = project.write("model.py", "def simulate(rng, n):\n    return {'x': rng.random(n)}")
    project.write("config.yaml", f"seed: 1\nexperiments: {{e: {{model: '{model}:simulate'}}}}")
    session = Session(Study("config.yaml"))
    session.open(Capacity(1, remote=True, staged=True), executing=True)
    try:
        (job,) = session.outlines(["e"])["e"].jobs
        session.begin()
        session.add(["e"])
        sources, given, returned = (tmp_path / f"{name}.zip" for name in "abc")
        parcels.pack_sources(session.run, "e", sources)
        parcels.pack_job(session.run, job.name, given)
        project.edit("model.py", "rng.random(n)", "100 + rng.random(n)")
        project.call(job.name, 10, 1, sources, given, returned, module=parcels.__name__)
        parcels.collect(session.run, job.name, returned)
        failure = session.run.progress_of(job.name).failures["default"]
    finally:
        session.end("failed")
    assert f"on this node, {model} is not the file" in failure
    assert not project.files()


def test_a_submitted_study_is_followed_and_cancelled_with_its_jobs(project, cluster):
    project.write("chain.py", CHAIN)
    project.write("config.yaml", CHAIN_STUDY.replace("300", "1e5"))
    project.call("submit", "--", *cluster.flags)
    try:
        deadline = time.monotonic() + 120
        while rows_made(cluster) < 100:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert "its coordinator is process" in project.say("status")
        for command in ("run", "submit"):
            assert "mcpipe cancel" in project.call(command, status=1).stderr
    finally:
        assert "Cancelled" in project.say("cancel")
    while len(cluster.jobs("failed")) < len(cluster.jobs()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    shown = project.say("status")
    assert ": cancelled." in shown
    assert f"saved {rows_made(cluster):,} of" in shown
    assert "Nothing is running" in project.say("cancel")

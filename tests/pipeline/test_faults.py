"""Real kills, a full disk and damaged files: the same command must resume to the same numbers."""

import contextlib
import os
import random
import resource
import shutil
import signal
import subprocess
import time

import pytest

import mcpipe
from mcpipe.pipeline import history
from mcpipe.storage.batch_file import read_batches
from mcpipe.storage.folder import Folder
from mcpipe.study.document import Document

pytestmark = pytest.mark.slow  # each starts Snakemake, most of them several times

STUDY = """
    seed: 9
    figures: {formats: []}
    experiments:
      slow:
        model: model.py:simulate
        params: {pause: 0.05}
        histories_per_batch: 16
        batches_per_job: 20
      aimed:
        model: integral
        params: {f: exp(x), over: {x: [0, 1]}}
        histories_per_batch: 500
        target: {tally: integral, relative_error: 2.5e-3}
"""
ALONE = STUDY[: STUDY.index("      aimed")]
MODEL = """
    import os, time

    def simulate(rng, n, pause):
        if n == 16 and "NO_PAUSE" not in os.environ:
            time.sleep(pause)
            with open("../calls", "a") as calls:
                calls.write("x")
        return {"t": rng.random(n), "wide": rng.random((n, 300))}
"""
FOLDER = "results/config"


@pytest.fixture
def study(project):
    project.write("model.py", MODEL)
    project.write("config.yaml", STUDY)
    return project


def assert_right_numbers(study):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NO_PAUSE", "1")
        for name, experiment in Document(study.path / "config.yaml").data["experiments"].items():
            assert (
                mcpipe.load(FOLDER, name).digest
                == mcpipe.estimate(experiment, seed=9, name=name).digest
            )
    assert not study.files("results/**/.tmp-*")


def finished(study):
    ranges = [
        name.rpartition("/")[2].split("-")[:2]
        for name in study.files("results/*/batches/slow/*/*.nc")
    ]
    return {i for first, last in ranges for i in range(int(first), int(last) + 1)}


def wait_for_batches(study, run, count):
    while len(finished(study)) < count:
        assert run.poll() is None, run.stderr.read()
        time.sleep(0.02)


def test_sigkill_at_twenty_random_moments(study):
    study.call("check")  # compiles, which is no part of a run's usual duration
    began = time.monotonic()
    study.call("run", "-c", 2)
    duration, chance, kills = time.monotonic() - began, random.Random(1), 0
    shutil.rmtree("results")
    plain = study.command(
        "-s", study.root / "Snakefile", "-c", 2, "--configfile", "config.yaml", module="snakemake"
    )
    while kills < 20:
        before = finished(study)
        command = plain if chance.random() < 0.3 else None
        with study.started(command) as run, contextlib.suppress(subprocess.TimeoutExpired):
            assert run.wait(chance.uniform(0.05, 0.7) * duration) == 0, run.stderr.read()
        assert finished(study) >= before
        for name in study.files():
            read_batches(study.path / name)  # whole, or not there
        if run.returncode == 0:
            assert_right_numbers(study)
            shutil.rmtree("results")
        else:
            kills += 1
    study.call("run", "-c", 2)
    assert_right_numbers(study)


@pytest.mark.parametrize("how", ["Ctrl-C", "SIGKILL", "SIGKILL of the launcher alone"])
def test_a_stopped_run_loses_only_unfinished_batches(study, how):
    study.write("config.yaml", ALONE.replace("0.05}", "0.3}\n        batches: 10"))
    with study.started() as run:
        wait_for_batches(study, run, 1)
        with pytest.raises(mcpipe.StorageError, match="another run is using"):
            mcpipe.run(quiet=True)
        wait_for_batches(study, run, 3)
        (os.kill if "alone" in how else os.killpg)(
            run.pid, signal.SIGINT if how == "Ctrl-C" else signal.SIGKILL
        )
        assert run.wait() == (130 if how == "Ctrl-C" else -9)
        assert "Traceback" not in run.stderr.read()
        study.call("run")
    assert_right_numbers(study)
    if "alone" not in how:  # an orphaned job may go on for a moment beside the new run
        assert len((study.path.parent / "calls").read_text()) <= 11
    outcomes = [entry["outcome"] for entry in history.read(Folder(study.path / FOLDER))]
    assert outcomes == ["interrupted" if how == "Ctrl-C" else "unfinished", "finished"]


def test_a_full_disk(study):
    study.write("config.yaml", ALONE)
    mcpipe.estimate(
        {"model": "integral", "params": {"f": 1, "over": {"x": [0, 1]}}}, seed=1
    )  # compiles
    limit = (150_000, 150_000)  # bytes in a file: enough for pieces, but not for joining them
    shown = study.call(
        "run", status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    assert "cannot write" in shown.stderr
    assert finished(study)
    study.call("run")
    assert_right_numbers(study)


def test_damaged_batch_files_are_named_set_aside_and_simulated_again(study, monkeypatch):
    monkeypatch.setenv("NO_PAUSE", "1")
    study.edit("config.yaml", "batches_per_job: 20", "batches_per_job: 5")
    study.call("run")
    files = sorted(study.path.glob("results/*/batches/slow/*/*.nc"))
    data, stamps = bytearray(files[1].read_bytes()), files[1].stat()
    data[-1000] ^= 1
    files[1].write_bytes(data)
    os.utime(files[1], ns=(stamps.st_atime_ns, stamps.st_mtime_ns))
    shutil.copy(files[0], files[2])
    files[0].write_bytes(files[0].read_bytes()[:-3000])
    shutil.copy(next(study.path.glob("results/*/batches/aimed/*/*.nc")), files[3])
    (study.path / FOLDER / "merged/aimed.nc").write_bytes(b"\x89HDF")
    lines = study.call("run").stderr.splitlines()
    for file, reason in zip(
        files, ("altered", "altered", "not those in its name", "another case"), strict=True
    ):
        assert any(file.name in line and reason in line for line in lines)
    assert len(study.files("results/*/damaged/**/*")) == 4
    assert_right_numbers(study)


def test_a_job_stops_if_its_model_changes_and_a_crash_is_named(study):
    study.edit("config.yaml", "pause: 0.05", "pause: 0.3")
    with study.started() as run:
        wait_for_batches(study, run, 1)
        study.edit("model.py", "    if n == 16", "    os.abort()\n    if n == 16")
        assert run.wait() == 1
        assert "model.py changed after the run began" in run.stderr.read()
    shown = study.call("run", status=1)
    assert "experiment 'slow', case 'default': the job died at or after batch 0" in shown.stderr
    assert mcpipe.load(FOLDER, "aimed").target_stopped_on == "target"

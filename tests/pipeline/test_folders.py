"""Starting a run in a folder that others have used, or are using."""

import errno
import fcntl
import time

import pytest

import mcpipe

pytestmark = pytest.mark.slow

STUDY = """
    seed: 1
    figures: {formats: []}
    experiments:
      e: {model: integral, params: {f: x, over: {x: [0, 1]}}, histories_per_batch: 100}
"""


def test_what_other_runs_left_is_cleared_only_where_a_lock_shows_that_they_have_ended(
    project, monkeypatch, capsys
):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    project.write("config.yaml", STUDY)
    names = (".runs/other/settings.json", "batches/e/c-0/saved/.tmp-0-n10/out", "batches/.tmp-1")
    others = [project.write(f"results/config/{name}", "{}") for name in names]
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", no_locks)
        mcpipe.run(quiet=True)
    assert "has no locks" in capsys.readouterr().err
    assert all(path.exists() for path in others)
    project.edit("config.yaml", "100", "200")
    mcpipe.run(quiet=True)
    assert not list(project.path.glob("results/config/**/.tmp-*")) and not others[0].exists()


def test_immediate_submit_is_refused(project):
    project.write("config.yaml", STUDY)
    flags = ("--immediate-submit", "--notemp", "--cores", 1)
    for done in (
        project.call("run", "--", *flags, status=2),
        project.snakemake("--configfile", "config.yaml", *flags, status=2),
    ):
        assert "mcpipe submit" in done.stderr
    assert not (project.path / "results").exists()


def test_a_submitted_study_ends_by_itself_and_status_tells_how(project):
    project.write("config.yaml", STUDY.replace("f: x", "f: y"))
    assert "config.yaml:5" in project.say("submit", status=2)
    project.write("bug.py", "def simulate(rng, n):\n    return {'x': {}['bug']}")
    project.write("config.yaml", STUDY + "      broken: {model: bug.py:simulate}")
    project.call("submit")
    deadline = time.monotonic() + 120
    while "has ended" not in (project.path / "results/config/logs/coordinator.log").read_text():
        assert time.monotonic() < deadline
        time.sleep(0.2)
    shown = project.say("status")
    assert ": failed." in shown and "KeyError: 'bug'" in shown
    assert mcpipe.load("results/config", "e").sizes["batch"] == 20

"""The hand-over from one coordinator to the next, with stand-ins for SLURM and the launcher."""

from types import SimpleNamespace

import pytest

from mcpipe.errors import SimulationError
from mcpipe.pipeline import coordinator, launcher, slurm
from mcpipe.pipeline.outline import queue_name
from mcpipe.pipeline.submission import COORDINATOR, Submission
from mcpipe.provenance.digests import file_digest
from mcpipe.storage.folder import Folder


@pytest.fixture
def site(project, monkeypatch):
    """Job 1 is a coordinator with ten seconds left, and job 2 simulates."""
    folder, model = Folder(project.path / "results/config"), project.write("model.py", "")
    files = {str(model): file_digest(model)}
    given = ("config.yaml", "", str(project.path), None, [], None, [], ["e"], ["--time=60"], "now")
    Submission(*given, files).save(folder)
    name = queue_name(folder.path)
    jobs = [("1", "RUNNING", "", name + COORDINATOR), ("2", "PENDING", "", f"{name}_run")]
    site = SimpleNamespace(folder=folder, submitted=[], cancelled=[], refusals=0)

    def submit(options, script):
        if site.refusals:
            site.refusals -= 1
            raise SimulationError("Socket timed out")
        site.submitted.append(options)
        return "3"

    def run():
        return coordinator._Coordinator(folder, Submission.of(folder)).run()

    site.run = run
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setattr(coordinator, "_SECONDS_BETWEEN_TRIES", 0)
    monkeypatch.setattr(coordinator.signal, "signal", lambda *arguments: None)
    monkeypatch.setattr(launcher, "launch", lambda *arguments, watch, **keywords: watch(True))
    monkeypatch.setattr(slurm, "seconds_left", lambda job: (10, 3600))
    monkeypatch.setattr(slurm, "queue", lambda name: [slurm.QueuedJob(*job) for job in jobs])
    monkeypatch.setattr(slurm, "cancel", lambda jobs: site.cancelled.extend(j.id for j in jobs))
    monkeypatch.setattr(slurm, "submit", submit)
    return site


def test_the_successor_waits_for_the_jobs_and_a_busy_controller_is_asked_again(site):
    site.refusals = 2
    assert site.run() == 0
    (options,) = site.submitted
    assert "--dependency=afterany:1:2" in options and "--time=60" in options
    record = Submission.of(site.folder)
    assert (record.outcome, record.redo, site.cancelled) == ("", [], [])


def test_hand_overs_end_when_nothing_new_is_saved(site, project):
    assert [site.run() for _ in range(3)] == [0, 0, 0]
    project.write("results/config/batches/e/case/chains/000000-r40.npz", "")
    assert [site.run() for _ in range(4)] == [0, 0, 0, 1]
    assert "nothing new was saved" in Submission.of(site.folder).error
    assert site.cancelled == ["2"]


def test_a_successor_does_not_begin_again_with_an_edited_model(site, project):
    project.write("model.py", "edited = True")
    assert site.run() == 1
    assert "model.py changed after the study was submitted" in Submission.of(site.folder).error


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("0:59 2:00", (59, 120)), ("1-02:03:04 UNLIMITED", (93784, float("inf")))],
)
def test_slurms_times_are_read(monkeypatch, shown, expected):
    monkeypatch.setattr(slurm, "_call", lambda words: shown)
    assert slurm.seconds_left("1") == expected

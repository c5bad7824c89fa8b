"""A case is trained once, and its jobs, later runs and replays read the outcome."""

from pathlib import Path

import pytest

import mcpipe
from mcpipe.study.study import Study

MODEL = """
import os

def margin(x):
    with open(os.environ["CALLS"], "a") as log:
        print(x.shape[1], file=log)
    return 4 - x[0]
"""
STUDY = """
study: s
seed: 1
figures: {formats: []}
experiments:
  e:
    model: propagate
    params:
      inputs: {x: normal}
      sizes: {x: 2}
      outputs: {g: "m.py:margin"}
      event: {output: g, below: 0}
      method: rare_event
    batches: 4
    batches_per_job: 1
    histories_per_batch: 100
"""


@pytest.fixture
def evaluations(project, tmp_path, monkeypatch):
    """Runs the study, and tells how many that took."""
    monkeypatch.setenv("CALLS", str(log := tmp_path / "calls"))
    project.write("m.py", MODEL)
    project.write("s.yaml", STUDY)

    def run():
        log.write_text("")
        mcpipe.run("s.yaml", quiet=True, cores=2)
        return sum(map(int, log.read_text().split()))

    return run


@pytest.mark.slow
def test_training_is_done_once_for_all_jobs_and_runs(project, evaluations):
    spent, first = evaluations(), mcpipe.load("results/s", "e")
    assert spent == first.training_evaluations + 400
    assert (
        first.digest == mcpipe.estimate(Study("s.yaml").resolve("e").given, seed=1, name="e").digest
    )
    project.edit("s.yaml", "batches: 4", "batches: 6")
    assert evaluations() == 200
    assert "identical" in project.say("replay", min(project.files()))
    assert "Every stored batch is in use" in project.say("prune", "s.yaml")


@pytest.mark.slow
def test_damaged_training_is_made_again_and_an_edit_gets_its_own(project, evaluations):
    training = evaluations() - 400
    (file,) = map(Path, project.files("**/training.npz"))
    file.write_bytes(file.read_bytes()[:-200])
    project.edit("s.yaml", "batches: 4", "batches: 6")
    assert evaluations() == training + 200
    project.edit("m.py", "4 - x[0]", "4 - x[1]")
    evaluations()
    assert mcpipe.load("results/s", "e").design_point[0, 1] == pytest.approx(4, abs=0.05)
    project.say("prune", "s.yaml", "--delete")
    assert len(project.files("**/training.npz")) == 1
    assert not file.exists()


@pytest.mark.slow
def test_a_target_follows_training(project, evaluations):
    project.edit(
        "s.yaml",
        "batches: 4\n    batches_per_job: 1",
        "target: {tally: probability, relative_error: 0.015}",
    )
    spent, found = evaluations(), mcpipe.load("results/s", "e")
    assert found.probability_rel_error <= 0.015
    assert spent < 1.5 * found.training_evaluations + found.batch_histories.sum()


@pytest.mark.slow
def test_a_case_that_fails_in_training_leaves_the_others_their_results(project, evaluations):
    project.edit("m.py", "margin(x):", "margin(x, limit):\n    assert limit > 0")
    project.edit(
        "s.yaml", "    batches: 4", "    sweep: {constants.limit: [1, -1]}\n    batches: 4"
    )
    with pytest.raises(mcpipe.SimulationError, match="limit=-1.*in its training.*AssertionError"):
        evaluations()
    assert mcpipe.load("results/s", "e").probability[0] > 0

"""Resumable chains in a results folder."""

import signal
import time

import pytest

import mcpipe

pytestmark = pytest.mark.slow

MODEL = """
    import os, time
    import numpy as np

    def chain(rng, n, state):
        with open("../rows", "a") as rows:
            rows.write(f"{n}\\n" if "MCPIPE_RUN_1" in os.environ else "")
        time.sleep(float(os.environ.get("PAUSE", 0)))
        steps = (state or 0.0) + np.cumsum(rng.normal(size=n))
        return {"x": np.sin(steps)}, float(steps[-1])
"""
STUDY = """
    seed: 3
    figures: {formats: []}
    experiments:
      walk:
        model: model.py:chain
        correlated: true
        resumable: true
        batches: 10
        histories_per_batch: 2000
        keep: 50
"""


@pytest.fixture
def made(project):
    """Gives the rows that the model has made since it was last asked."""
    project.write("model.py", MODEL)
    project.write("config.yaml", STUDY)
    log = project.path.parent / "rows"

    def rows():
        count = sum(map(int, log.read_text().split())) if log.exists() else 0
        log.unlink(missing_ok=True)
        return count

    return rows


def assert_equals_a_fresh_estimate(**keys):
    stored = mcpipe.load("results/config", "walk")
    given = {"model": "model.py:chain", "correlated": True, "resumable": True, "batches": 10}
    fresh = mcpipe.estimate(given | {"keep": 50} | keys, seed=3, name="walk")
    assert stored.attrs["digest"] == fresh.attrs["digest"]
    assert stored.case_warnings.item() == ""
    assert mcpipe.rows(stored).equals(mcpipe.rows(fresh))


def test_a_stopped_run_and_a_longer_one_go_on_from_the_stored_chains(project, made, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.05")
    with project.started() as run:
        while made() == 0:
            assert run.poll() is None
            time.sleep(0.5)
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 130
    monkeypatch.delenv("PAUSE")
    assert "will go on from there" in project.say("status")
    mcpipe.run(quiet=True)
    assert_equals_a_fresh_estimate(histories_per_batch=2000)

    project.edit("config.yaml", "2000", "3000")
    min(project.path.glob("results/config/batches/walk/*/chains/*")).write_bytes(b"damaged")
    made()
    mcpipe.run(quiet=True)
    assert 12_000 <= made() <= 12_000 + 9 * 44  # one from its start; a last call has up to 44 rows
    assert_equals_a_fresh_estimate(histories_per_batch=3000)
    project.say("prune", "--delete")
    assert len(project.files("results/config/batches/walk/*/chains/*")) == 10


def test_a_target_lengthens_stored_chains_and_pruning_keeps_what_it_rests_on(project, made):
    target = {"tally": "x", "absolute_error": 0.003}
    project.write("config.yaml", f"{STUDY}        target: {target}")
    mcpipe.run(quiet=True)
    assert_equals_a_fresh_estimate(histories_per_batch=2000, target=target)
    assert mcpipe.load("results/config", "walk").batch_histories.min() > 10_000
    project.say("prune", "--delete")
    (project.path / "results/config/merged/walk.nc").unlink()
    made()
    mcpipe.run(quiet=True)
    assert made() == 0

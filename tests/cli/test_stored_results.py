"""Commands that read a results folder: what they give, and when they refuse."""

import csv
import shutil

import numpy as np
import pytest

import mcpipe
from mcpipe.archive.resimulation import ResimulatedSample

pytestmark = pytest.mark.slow  # they share two whole runs

MODEL = """\
def simulate(rng, n, a):
    return {"y": a * rng.random(n)}
"""
STUDY = """\
study: s
seed: 1
figures: {formats: []}
defaults: {model: "model.py:simulate", histories_per_batch: 100, batches_per_job: 20}
experiments:
  e:
    sweep: {a: [1, 2]}
    summaries: {y: {histogram: [0, 0.5, 1, 2]}}
"""


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "model.py").write_text(MODEL)
    (folder / "config.yaml").write_text(STUDY)
    other = STUDY.replace("seed: 1", "seed: 2\noutput: other").replace("[1, 2]}", "[1]}")
    (folder / "other.yaml").write_text(other.replace("0.5, 1, 2]", "0.25, 1]"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name in ("config.yaml", "other.yaml"):
            mcpipe.run(name, quiet=True)
    return folder


@pytest.fixture
def study(project, two_runs):
    shutil.copytree(two_runs, project.path, dirs_exist_ok=True)
    return project


@pytest.mark.parametrize(("values", "bins"), [([0.1], [0]), ([0.5], [1]), ([0, 2], [0, 2])])
def test_export_writes_the_bins_that_hold_the_selected_values(study, values, bins):
    select = [word for value in values for word in ("-s", f"y_value={value}")]
    words = ["export", "config.yaml", "e", "y_histogram", "-o", "y.csv", "-s", "a = 2", *select]
    assert "Wrote y.csv" in study.say(*words)
    rows = list(csv.DictReader((study.path / "y.csv").read_text("utf-8-sig").splitlines()))
    stored = mcpipe.load("results/s", "e").sel(a=2)
    for column, name in (("value", "y_histogram"), ("std_error", "y_histogram_std_error")):
        assert [float(row[column]) for row in rows] == pytest.approx(stored[name].values[bins])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export results/s e y -o y.csv -s a", "expected NAME=VALUE"),
        ("export results/s e y -o y.vtk", "is not a mesh"),
        ("archive -o s.tar", "must end in .zip"),
        ("run --cores 0", "a positive number or 'all'"),
        ("debug config.yaml e --case a=3 --batch 0 --history 0", "has no case 'a=3'"),
        ("debug config.yaml e --case a=1 --batch 0 --history 100", "has no history 100"),
    ],
)
def test_a_refused_command_says_why_and_writes_nothing(study, command, message):
    before = study.files("*")
    assert message in " ".join(study.say(*command.split(), status=2).split())
    assert study.files("*") == before


def test_runs_of_different_sweeps_are_not_pooled(study):
    said = study.say("merge", "results/s", "other/s", "-o", "both", status=1)
    assert "their sweeps differ" in said and not (study.path / "both").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("formats: []", "formats: [png]", "the study was edited after it ran"),
        ("experiments:\n", "experiments:\n  f: {params: {a: 3}}\n", "'f' has no results"),
    ],
)
def test_results_that_are_not_those_of_the_study_are_not_archived(study, old, new, message):
    study.edit("config.yaml", old, new)
    assert message in study.say("archive", status=1)
    assert not (study.path / "s.zip").exists()


def test_verifying_finds_a_mean_that_does_not_follow_from_its_batches(study):
    def differences(results):
        sample = ResimulatedSample()
        sample.add(results, study.path, np.random.default_rng(1))
        assert sample.identical
        return sample.differences

    results = mcpipe.load("results/s", "e").copy(deep=True)
    assert differences(results) == []
    results["y"].values[1] *= 1.000001
    (found,) = differences(results)
    assert "a=2" in found and "not that of its batches" in found


def test_comparing_names_what_has_no_counterpart(study):
    said = study.say("compare", "results/s", "other/s", status=None)
    assert "y_histogram has different bins" in said and "is only in results/s" in said


def test_a_damaged_line_of_the_history_hides_no_run(study):
    whole = study.say("status")
    history = study.path / "results/s/history.jsonl"
    history.write_text('{"cut sho\n' + history.read_text())
    assert study.say("status") == whole and "finished" in whole

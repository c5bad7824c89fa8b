import json
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import scipy.stats

import mcpipe
from mcpipe.storage.merged import save_merged
from mcpipe.tracking.compare import compare

pytestmark = pytest.mark.slow  # each needs whole runs

STUDY = """\
study: s
seed: 1
figures: {formats: []}
experiments:
  e:
    model: model.py:simulate
    params: {shift: 0}
    sweep: {width: [2, 3]}
    histories_per_batch: 400
    batches_per_job: 20
    batches: 20
"""
MODEL = """\
def simulate(rng, n, shift, width):
    x = rng.random((n, width)) + shift
    return {"t": x[:, 0], "bins": x}
"""


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "model.py").write_text(MODEL)
    (folder / "config.yaml").write_text(STUDY)
    (folder / "other.yaml").write_text(STUDY.replace("seed: 1", "seed: 2\noutput: other"))
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        subprocess.run(["git", *words], cwd=folder, check=True, capture_output=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name in ("config.yaml", "other.yaml"):
            mcpipe.run(name, quiet=True)
    return folder


@pytest.fixture
def study(project, two_runs):
    """A copy, which also shows that a study's folder can be moved."""
    shutil.copytree(two_runs, project.path, dirs_exist_ok=True)
    return project


def test_each_run_is_in_the_history(study):
    study.edit("config.yaml", "batches: 20", "batches: 25")
    mcpipe.run(quiet=True)
    first, second = map(
        json.loads, (study.path / "results/s/history.jsonl").read_text().splitlines()
    )
    counts = [
        (run["experiments"]["e"]["simulated"], run["experiments"]["e"]["reused"])
        for run in (first, second)
    ]
    assert counts == [(40, 0), (10, 40)]
    assert [run["git"]["study"]["modified"] for run in (first, second)] == [False, True]
    assert first["study_digest"] != second["study_digest"]
    assert second["experiments"]["e"]["results"][0]["mean"] == mcpipe.load("results/s", "e").t[0]


def test_status_says_what_is_stale_and_why(study):
    assert all(word in study.say("status") for word in ("40 / 40", "up to date", "finished"))
    assert "out of date" not in study.say("status") + study.say("status", "results/s")
    study.edit("config.yaml", "batches: 20", "batches: 30")
    assert all(
        word in study.say("status", "results/s") for word in ("40 / 60", "batches: 20 -> 30")
    )
    study.edit("model.py", "+ shift", "- shift")
    study.edit("config.yaml", "seed: 1", "seed: 3")
    assert all(
        word in study.say("status")
        for word in ("0 / 60", "the file model.py changed", "seed: 1 -> 3")
    )


def test_merging_what_has_finished_is_marked_partial(study):
    whole = mcpipe.load("results/s", "e")
    study.edit("config.yaml", "[2, 3]", "[2, 3, 4]")
    study.edit("config.yaml", "batches: 20", "batches: 50")
    assert "Partial: 20 of 50 batches" in study.say("merge")
    partial = mcpipe.load("results/s/partial", "e")
    assert partial.partial == "40 of 150 batches"
    np.testing.assert_array_equal(partial.t, [*whole.t.values, np.nan])
    assert "reliable (partial)" in (study.path / "results/s/partial/summary.csv").read_text()
    assert "Partial results" in (study.path / "results/s/partial/report.html").read_text()
    assert mcpipe.load("results/s", "e").digest == whole.digest


def test_merging_seeds_pools_their_batches_and_refuses_repeats_and_mismatches(study):
    study.say("merge", "results/s", "other/s", "-o", "both")
    means = np.hstack(
        [mcpipe.load(folder, "e").t_batch_mean for folder in ("results/s", "other/s")]
    )
    both = mcpipe.load("both", "e")
    np.testing.assert_allclose(
        [both.t, both.t_std_error], [means.mean(1), scipy.stats.sem(means, 1)]
    )
    assert both.seed == "1, 2"
    shutil.copytree("results/s", "copy")
    assert "same seed" in study.say("merge", "results/s", "copy", status=1)
    assert "name a new folder" in study.say("merge", "results/s", "other/s", "-o", "copy", status=1)
    study.edit("other.yaml", "shift: 0", "shift: 0.02")
    mcpipe.run("other.yaml", quiet=True)
    assert "params.shift: 0 -> 0.02" in study.say("merge", "results/s", "other/s", status=1)
    shown = study.say("compare", "results/s", "other/s", status=1)
    assert all(word in shown for word in ("params.shift: 0 -> 0.02", "are different"))


def test_compare(study):
    assert "7 values compared are identical" in study.say("compare", "results/s", "results/s")
    assert "identical" in study.say("compare", "--identical", "results/s/summary.csv", "results/s")
    assert "seed: 1 -> 2" in (shown := study.say("compare", "results/s", "other/s"))
    assert "are compatible" in shown
    study.say("compare", "--identical", "results/s", "other/s", status=1)
    study.say("compare", "results/s", "absent", status=2)


def test_compare_allows_for_many_comparisons(tmp_path):
    experiment = {
        "model": lambda rng, n: {"t": rng.normal(size=(n, 300))},
        "histories_per_batch": 2,
    }
    for seed in range(120):
        save_merged(mcpipe.estimate(experiment, seed=seed), tmp_path / f"{seed}.nc")
    verdicts = [
        compare(tmp_path / f"{i}.nc", tmp_path / f"{i + 1}.nc", 0.2).verdict
        for i in range(0, 120, 2)
    ]
    assert 2 <= verdicts.count("different") <= scipy.stats.binom.isf(1e-3, 60, 0.2)


def test_compare_does_not_take_an_error_of_zero_as_exact(tmp_path):
    def verdict(chance):
        for name, p, size in (("short", 1e-4, 10), ("long", chance, 10**5)):
            experiment = {"model": lambda rng, n, p: {"t": rng.random(n) < p}, "params": {"p": p}}
            found = mcpipe.estimate(experiment | {"histories_per_batch": size}, seed=1)
            assert (found.t_std_error == 0) == (name == "short")
            save_merged(found, tmp_path / f"{name}.nc")
        return compare(tmp_path / "short.nc", tmp_path / "long.nc").verdict

    assert verdict(1e-4) == "compatible"
    assert verdict(0.2) == "different"


def test_compare_does_not_take_one_batch_as_exact(tmp_path):
    def compared(method, f):
        for seed, formula in enumerate(("exp(x)", f)):
            params = {"f": formula, "over": {"x": [0, 1]}, "method": method}
            study = {"model": "integral", "params": params, "batches": 1}
            save_merged(mcpipe.estimate(study, seed=seed), tmp_path / f"{seed}.nc")
        return compare(tmp_path / "0.nc", tmp_path / "1.nc")

    random = compared("sobol", "exp(x)")
    assert random.verdict != "different"
    assert "no error bar on either side" in random.unmatched[0]
    assert compared("simpson", "1.000001 * exp(x)").verdict == "different"


def test_replay(study):
    file = min(study.files("results/**/batches/**/*.nc"))
    (study.path / "config.yaml").unlink()
    assert "batch 7: identical" in study.say("replay", file, "--batch", 7)
    study.say("replay", file, "--batch", 20, status=2)
    study.edit("model.py", "+ shift", "+ shift + 1e-9")
    assert "the file model.py changed" in study.say("replay", file, status=1)


def test_prune_deletes_only_on_request_and_only_what_is_unused(study):
    assert "Every stored batch is in use" in study.say("prune")
    study.edit("config.yaml", "[2, 3]", "[2]")
    study.edit("config.yaml", "batches: 20", "batches: 5")
    before = study.files("results/**/batches/**/*.nc")
    assert "width=3" in study.say("prune")
    assert study.files("results/**/batches/**/*.nc") == before
    study.say("prune", "--delete")
    assert list(study.files("results/**/batches/**/*.nc")) == [
        name for name in before if "width=2" in name
    ]


def test_plot_needs_no_batches_and_no_model(study):
    shutil.copytree("results/s/merged", "sent/merged")
    (study.path / "model.py").unlink()
    study.say("plot", "sent")
    assert (
        (study.path / "sent/report.html").read_text().count("<img")
        == len(study.files("sent/figures/e/*"))
        > 5
    )
    shutil.rmtree("results/s/batches")
    study.edit("config.yaml", "formats: []", "formats: [pdf], dpi: 40")
    study.say("plot")
    assert (study.path / "results/s/figures/e/fom.pdf").exists()
    assert "<img" in (study.path / "results/s/report.html").read_text()


def test_an_archived_folder_keeps_the_batches_behind_its_own_results(study):
    study.edit("config.yaml", "seed: 1", "seed: 7")
    assert "Every stored batch is in use" in study.say("prune", "results/s")
    assert "unused" in study.say("prune")


def test_nothing_stale_stays_in_view(study):
    shutil.rmtree("results/s/.state")
    shutil.copy("results/s/merged/e.nc", "results/s/merged/gone.nc")
    study.edit("results/s/study.json", '"experiments": [', '"experiments": ["gone",')
    with netCDF4.Dataset("results/s/merged/e.nc", "a") as file:
        file["t"][0] = 9
    study.edit("config.yaml", "study: s", "study: s  # a remark")
    mcpipe.run(quiet=True)
    assert mcpipe.load("results/s", "e").t[0] < 1
    assert [path.name for path in study.path.glob("results/s/merged/*")] == ["e.nc"]
    assert "a remark" in (study.path / "results/s/report.html").read_text()

"""first_release/ was made by commit 25f93c5, and is never regenerated."""

import json
import math
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcpipe
from mcpipe.analysis.simulation import Simulation
from mcpipe.pipeline import history
from mcpipe.provenance import release
from mcpipe.statistics.batches import concatenate
from mcpipe.statistics.merge import merge_batches
from mcpipe.statistics.repeats import BY_POSITION
from mcpipe.storage import batch_file
from mcpipe.storage.folder import Folder
from mcpipe.storage.summary import read_csv
from mcpipe.study import corrections
from mcpipe.study.study import Study

OLD = Path(__file__).parent / "first_release"
FOLDER = "results/kept"


@pytest.fixture
def old(project):
    shutil.copytree(OLD, project.path, dirs_exist_ok=True)
    return project


def simulated():
    """By experiment, in the last run."""
    last = history.read(Folder(Path(FOLDER)))[-1]["experiments"]
    return {name: part["simulated"] for name, part in last.items() if part["simulated"]}


@pytest.mark.slow
def test_the_first_releases_folder_runs_with_nothing_simulated(old):
    before = old.files()
    assert "its batches stay valid" in old.say("status", "study.yaml")
    assert "Every stored batch is in use" in old.say("prune", "study.yaml")
    mcpipe.run("study.yaml", quiet=True)
    assert old.files() == before
    first, latest = (read_csv(Path(folder, "summary.csv")) for folder in (OLD / FOLDER, FOLDER))
    scalars = [row for row in latest if "[" not in row["tally"]]
    for then, now in zip(first, scalars, strict=True):
        assert (now["case"], now["tally"]) == (then["case"], then["tally"])
        assert float(now["mean"] or 0) == pytest.approx(float(then["mean"] or 0), rel=1e-9)
    assert json.loads(mcpipe.load(FOLDER, "wall").batch_releases) == ["0.1.0"]

    old.edit("study.yaml", "batches: 3", "batches: 4")
    mcpipe.run("study.yaml", quiet=True, only=["area", "importing"])
    assert simulated() == {"area": 2, "importing": 1}
    assert before.items() < old.files().items()
    assert json.loads(mcpipe.load(FOLDER, "area").batch_releases) == ["0.1.0", release()]
    assert f"0.1.0, {release()}" in Path(FOLDER, "report.html").read_text()


def test_an_edit_to_mcpipe_moves_no_fingerprint(old, tmp_path):
    edited = shutil.copytree(old.root / "mcpipe", tmp_path / "edited/mcpipe")
    for source in edited.rglob("*.py"):
        source.write_text(source.read_text() + "\n# a remark\n")
    code = (
        "from mcpipe.study.study import Study; from mcpipe.provenance import release;"
        "print(release(), *(Study('study.yaml').resolve(name).cases[0].fingerprint"
        " for name in ('area', 'own', 'importing')))"
    )
    environment = os.environ | {"PYTHONPATH": str(edited.parent), "NUMBA_DISABLE_JIT": "1"}
    words = [*old.command()[:2], "-c", code]
    theirs, *fingerprints = subprocess.check_output(words, env=environment, text=True).split()
    assert theirs != release()
    assert [len(list(old.path.glob(f"{FOLDER}/batches/*/*-{f}"))) for f in fingerprints] == [1] * 3


def test_a_correction_has_only_its_cases_simulated_again_and_says_why(old, monkeypatch):
    def touches(case):
        return case.model == "integral" and case.params["method"] == "antithetic"

    correction = corrections.Correction("pairs", "9.1", "pairs were miscounted", touches)
    monkeypatch.setattr(corrections, "CORRECTIONS", [correction])
    reason = "mcpipe 9.1 made a correction: pairs were miscounted"
    expected = f"area: case 'method=antithetic' must be simulated again, since {reason}"
    (file,) = old.files(f"{FOLDER}/batches/area/*antithetic*/*")
    assert reason in old.say("replay", file, status=None)
    assert old.say("status", "study.yaml").count(reason) == 1
    shutil.rmtree(f"{FOLDER}/merged")
    assert expected in old.say("status", "study.yaml")
    assert expected in old.say("run", "study.yaml", "--only", "area", "--only", "own")
    assert simulated() == {"area": 3}
    assert reason not in old.say("status", "study.yaml")
    assert "antithetic" in old.say("prune", "study.yaml")


def test_replay_says_when_a_difference_comes_from_another_release(old, monkeypatch):
    (file,) = old.files(f"{FOLDER}/batches/importing/*/*")
    assert "batch 0" in old.say("replay", file, status=None)  # its bits depend on the arithmetic
    file = min(old.files(f"{FOLDER}/batches/program/*/*"))
    assert "identical" in old.say("replay", file)
    run = Simulation.run

    def tuned(self, index, histories):
        batch = run(self, index, histories)
        return replace(batch, values={k: np.nextafter(x, 9) for k, x in batch.values.items()})

    monkeypatch.setattr(Simulation, "run", tuned)
    shown = old.say("replay", file, status=1)
    assert f"mcpipe went from release 0.1.0 to {release()}" in shown
    assert "from tuning in mcpipe" in shown


@pytest.mark.slow
def test_redo_simulates_afresh_and_loses_nothing(old):
    (file,) = old.files(f"{FOLDER}/batches/own/*/*")
    data, words = Path(file).read_bytes(), ("run", "study.yaml", "--only", "area", "--redo", "own")
    assert "simulate_batches" in old.call(*words, "--", "-n").stdout
    assert Path(file).read_bytes() == data
    assert "set aside" in old.say(*words)
    assert simulated() == {"own": 3}
    assert json.loads(mcpipe.load(FOLDER, "own").batch_releases) == [release()]
    (aside,) = old.files(f"{FOLDER}/superseded/batches/*/own/*/*")
    assert Path(aside).read_bytes() == data
    assert "did you mean 'own'" in old.say("run", "study.yaml", "--redo", "onw", status=2)


def test_statistics_that_old_batches_lack_are_not_judged(old, monkeypatch):
    old.edit("study.yaml", "batches: 3", "batches: 20")
    experiment = Study("study.yaml").resolve("own")
    (case,), (file,) = experiment.cases, old.files(f"{FOLDER}/batches/own/*/*")
    whole = concatenate([Simulation(case, old.path).run(i, 200) for i in range(3)])
    bare = replace(whole, values={k: x for k, x in whole.values.items() if k[1] == "mean"})
    with monkeypatch.context() as patch:
        patch.setattr(batch_file, "statistics_of", lambda tally: ("mean",))
        batch_file.write_batches(Path(file), bare, vars(case), "../..")
    old.edit("study.yaml", "formats: []", "dpi: 30")
    assert "Some checks were skipped for wait" in old.say("run", "study.yaml", "--only", "own")
    assert simulated() == {"own": 17}
    found = mcpipe.load(FOLDER, "own")
    fresh = mcpipe.estimate(experiment.given, seed=25, name="own")
    assert found.digest == fresh.digest
    assert np.isnan(found.wait_checks[2:]).all()
    assert np.isfinite(fresh.wait_checks[2:9]).all()
    assert found.wait_verdict == "trusted"


def test_a_tally_that_only_one_release_has_is_left_out_of_the_merge():
    def model(rng, n):
        return {"a": rng.random(n), "b": rng.random(n)}

    study = Study({"study": "s", "seed": 1, "experiments": {"e": {"model": model}}})
    simulation = Simulation(study.experiments[0].cases[0], Path.cwd())
    first, second = (simulation.run(i, 100) for i in range(2))
    older = first.with_only({"a": replace(first.tallies["a"], long_name="other words")})
    merged = merge_batches(lambda: [replace(older, releases=("0.1.0",)), second])
    assert (list(merged.estimates), merged.lacking) == (["a"], ["b", BY_POSITION])
    assert merged.estimates["a"].mean == merge_batches(lambda: [first, second]).estimates["a"].mean
    with pytest.raises(mcpipe.SimulationError, match="a case must always give the same tallies"):
        merge_batches(lambda: [older, second])


@pytest.mark.parametrize(("heading", "touched"), [("weight,energy", 1), ("energy,weight", 0)])
def test_only_a_table_that_was_read_out_of_order_is_corrected(
    project, monkeypatch, heading, touched
):
    project.write("t.csv", f"{heading}\n1,10\n3,20\n")
    experiment = "{model: sample, params: {distribution: {kind: discrete, file: t.csv}}}"
    project.write("s.yaml", f"{{seed: 1, experiments: {{e: {experiment}}}}}")
    now = Study("s.yaml").resolve("e").cases[0].fingerprint
    monkeypatch.setattr(corrections, "CORRECTIONS", [])
    assert (Study("s.yaml").resolve("e").cases[0].fingerprint != now) == touched


def test_formulas_that_skip_failures_are_a_corrected_case_of_those_that_stop(monkeypatch):
    def fingerprint(on_failure):
        params = {"inputs": {"x": "normal"}, "outputs": {"y": "x"}}
        experiment = {"model": "propagate", "params": params, "on_failure": on_failure}
        study = Study({"study": "s", "seed": 1, "experiments": {"e": experiment}})
        return study.resolve("e").cases[0].fingerprint

    assert fingerprint("skip") != fingerprint("stop")
    monkeypatch.setattr(corrections, "CORRECTIONS", [])
    assert fingerprint("skip") == fingerprint("stop")


def test_stored_sketches_intervals_rows_and_failures_open_and_are_reused(project):
    stored = OLD.with_name("with_summaries")
    shutil.copytree(stored, project.path, dirs_exist_ok=True)
    assert len(mcpipe.rows(FOLDER, "design")) == 80
    assert mcpipe.table(FOLDER).tally.isin(["change", "est_quantile[0.5]"]).sum() == 3
    shutil.rmtree(Path(FOLDER, "merged"))
    mcpipe.run("study.yaml", quiet=True)
    assert simulated() == {}
    assert "no fit" in mcpipe.load(FOLDER, "design").case_warnings.values[0]
    then, now = (read_csv(Path(folder, "summary.csv")) for folder in (stored / FOLDER, FOLDER))
    for column in ("mean", "std_error"):
        expected = [float(row[column]) for row in then]
        assert [float(row[column]) for row in now] == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_stored_training_serves_new_batches(project, agrees):
    shutil.copytree(OLD.with_name("with_training"), project.path, dirs_exist_ok=True)
    before = project.files("**/training.npz")
    project.edit("study.yaml", "batches: 3,", "batches: 20,")
    mcpipe.run("study.yaml", quiet=True)
    assert simulated() == {"peak": 17, "rare": 17, "indices": 17}
    assert project.files("**/training.npz") == before
    assert len(before) == 3
    agrees(mcpipe.load(FOLDER, "peak"), "integral", np.pi**0.5 * math.erf(3) / 3)
    agrees(mcpipe.load(FOLDER, "rare"), "probability", math.erfc(2.5) / 2)
    agrees(mcpipe.load(FOLDER, "indices"), "y_first_order", np.array([0.2, 0.6]))


@pytest.mark.slow
def test_stored_weight_windows_serve_new_batches(project, agrees):
    shutil.copytree(OLD.with_name("with_windows"), project.path, dirs_exist_ok=True)
    (before,) = project.files("**/training.npz").items()
    project.edit("study.yaml", "batches: 3\n", "batches: 20\n")
    mcpipe.run("study.yaml", quiet=True)
    assert simulated() == {"shield": 17}
    assert project.files("**/training.npz") == dict([before])
    agrees(mcpipe.load(FOLDER, "shield"), "out", (math.exp(-10) + 3 * math.exp(-20)) / 4)


@pytest.mark.slow
def test_warnings_that_were_stored_as_words_still_count(project):
    """with_warnings/ was made by release 0.7, which had no codes, traces or extreme scores."""
    shutil.copytree(OLD.with_name("with_warnings"), project.path, dirs_exist_ok=True)
    assert "gives a history another value" in project.say("table", FOLDER)
    codes = mcpipe.table(FOLDER).set_index("tally").verdict_code
    assert codes[["y", "x", "t"]].tolist() == ["unrecorded", "", ""]
    for batches, more in ((10, {}), (12, dict.fromkeys(("mixing", "stuck", "censored"), 2))):
        project.edit("study.yaml", "batches: 10", f"batches: {batches}")
        mcpipe.run("study.yaml", quiet=True)
        assert simulated() == more
        table = mcpipe.table(FOLDER).set_index("tally")
        assert "gives a history another value" in table.verdict["y"]
        assert table.verdict_code["y"] == ("rows_interact" if more else "stored_doubt")
        assert table.verdict_code[["x", "t"]].tolist() == ["chains_disagree", "failures_could_bias"]
        (failures,) = mcpipe.load(FOLDER, "censored").case_warnings.item().splitlines()
        assert "histories failed" in failures


@pytest.mark.slow
def test_batches_from_before_a_frames_index_was_kept_join_the_new_ones(project):
    """with_frames/ was made by release 0.8, which called the axis `position_bin`."""
    shutil.copytree(OLD.with_name("with_frames"), project.path, dirs_exist_ok=True)
    old = mcpipe.load(FOLDER, "walk")
    project.edit("study.yaml", "batches: 10", "batches: 12")
    mcpipe.run("study.yaml", quiet=True)
    new = mcpipe.load(FOLDER, "walk")
    assert simulated() == {"walk": 2} and list(new.day) == [1, 2, 4]
    assert (new.position_batch_mean.values[:10] == old.position_batch_mean.values).all()
    assert (abs(new.position_z) < 4).all() and not new.case_notes.item()


@pytest.mark.slow
def test_stored_chains_go_on_from_their_checkpoints(project, monkeypatch):
    """with_checkpoints/ was made by release 0.11. Its model fails if a chain begins again."""
    shutil.copytree(OLD.with_name("with_checkpoints"), project.path, dirs_exist_ok=True)
    project.edit("study.yaml", "histories_per_batch: 100", "histories_per_batch: 300")
    mcpipe.run("study.yaml", quiet=True)
    continued = mcpipe.load(FOLDER, "walk")
    monkeypatch.setenv("MAY_BEGIN", "1")
    mcpipe.run("study.yaml", quiet=True, redo="walk")
    fresh = mcpipe.load(FOLDER, "walk")
    assert mcpipe.table(continued)["mean"].values == pytest.approx(
        mcpipe.table(fresh)["mean"].values
    )
    assert mcpipe.rows(continued).equals(mcpipe.rows(fresh))

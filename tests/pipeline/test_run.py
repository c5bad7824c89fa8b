"""Whole runs, through the command line and Snakemake."""

import csv
import shutil

import numpy as np
import pytest
import xarray as xr

import mcpipe
from mcpipe.pipeline.session import Session
from mcpipe.study.document import Document
from mcpipe.study.study import Study

STUDY = """
    study: étude one
    seed: 340282366920938463463374607431768211455
    defaults: {batches: 6}
    experiments:
      côté $(x) [a]:
        model: integral
        params: {f: a * exp(x), over: {x: [0, 1]}, constants: {a: 1}}
        sweep: {method: [plain, antithetic], constants.a: [1, 2]}
        histories_per_batch: 3e4
        derived: {half: integral / 2}
        reference: {integral: a * (e - 1)}
      walk:
        model: models/walk.py:simulate
        sweep: {steps: [3, 5]}
        histories_per_batch: [100, 100, 2000, 50]
    figures: {formats: []}
"""
WALK = """
    import numpy as np
    from stride import STRIDE

    def simulate(rng, n, steps):
        path = STRIDE * np.cumsum(rng.choice([-1, 1], (n, steps)), axis=1)
        return {"end": path[:, -1] ** 2, "home": path == 0}
"""
FOLDER, NAMES = "results/étude one", ("côté $(x) [a]", "walk")


@pytest.fixture
def study(project):
    project.write("models/walk.py", WALK)
    project.write("stride.py", "STRIDE = 1")
    project.write("config.yaml", STUDY)
    return project


def assert_same_numbers(a, b):
    names = [name for name in a.data_vars if not name.endswith(("fom", "seconds", "label"))]
    a, b = (x[names].sortby([d for d in ("method", "a", "steps") if d in x.dims]) for x in (a, b))
    xr.testing.assert_equal(a, b.transpose(*a.dims))


@pytest.mark.slow
def test_numbers_are_bit_identical_however_the_study_is_run(study):
    study.call("run", "--cores", 1)
    first = {name: mcpipe.load(FOLDER, name) for name in NAMES}
    given = Document(study.path / "config.yaml").data
    for name in NAMES:
        experiment = given["experiments"][name]
        experiment = experiment if name == "walk" else experiment | given["defaults"]
        here = mcpipe.estimate(experiment, seed=given["seed"], name=name)
        assert here.digest == first[name].digest
        assert_same_numbers(here, first[name])

    study.edit("config.yaml", "{batches: 6}", "{batches: 6, batches_per_job: 5}\noutput: other")
    study.edit(
        "config.yaml",
        "{method: [plain, antithetic], constants.a: [1, 2]}",
        "{constants.a: [2, 1], method: [antithetic, plain]}",
    )
    shown = study.snakemake("--cores", 2, "--configfile", "config.yaml")
    assert "±" in shown.stdout
    assert sorted(p.stem for p in study.path.glob("other/*/merged/*")) == sorted(NAMES)
    assert len(study.files("other/**/batches/**/*.nc")) > len(
        study.files("results/*/batches/*/*/*")
    )
    for name in NAMES:
        assert_same_numbers(first[name], mcpipe.load("other/étude one", name))
    assert "Nothing to be done" in study.snakemake("-c", 2, "--configfile", "config.yaml").stderr


@pytest.mark.slow
def test_only_what_is_new_is_simulated(study):
    def run_after(*edit):
        """The batch files that a run adds. It must leave all the others as they were."""
        before = study.files()
        study.edit(*edit)
        assert mcpipe.run(quiet=True).as_posix() == FOLDER
        after = study.files()
        assert before.items() <= after.items()
        return sorted(name.split("/", 3)[3] for name in after.keys() - before.keys())

    mcpipe.run(quiet=True)
    outputs = study.files("results/*/[bms]*/**/*") | study.files("results/*/summary.csv")
    shutil.rmtree(".snakemake")
    (study.path / "models/walk.py").touch()
    assert "Nothing to be done" in study.call("run").stdout
    assert outputs.items() <= study.files("results/**/*").items()

    new = run_after("config.yaml", "batches: 6", "batches: 8")
    assert [name.split("/")[2] for name in new] == ["000006-000007-n30000.nc"] * 4
    assert run_after("config.yaml", "batches: 8", "batches: 7") == []
    assert mcpipe.load(FOLDER, NAMES[0]).sizes["batch"] == 7
    new = run_after("config.yaml", "[3, 5]", "[3, 4, 5]")
    assert {name.partition("-")[0] for name in new} == {"walk/steps=4"}

    study.edit("config.yaml", "integral / 2", "integral / 4")
    study.edit("config.yaml", "a * (e - 1)", "a * 1.7")
    assert run_after("config.yaml", "formats: []", "formats: [], dpi: 50") == []
    edited = mcpipe.load(FOLDER, NAMES[0])
    np.testing.assert_array_equal(edited.half, edited.integral / 4)
    assert edited.integral_reference.max() == 3.4

    before = mcpipe.load(FOLDER, "walk").end
    for edit in (("models/walk.py", "** 2", "** 2 * 1"), ("stride.py", "1", "2")):
        assert {name.partition("/")[0] for name in run_after(*edit)} == {"walk"}
    np.testing.assert_array_equal(mcpipe.load(FOLDER, "walk").end, 4 * before)
    assert run_after("stride.py", "2", "1") == []
    np.testing.assert_array_equal(mcpipe.load(FOLDER, "walk").end, before)


@pytest.mark.slow
def test_outputs_and_editing_figures(project):
    project.write(
        "config.yaml",
        """
        seed: 1
        experiments:
          =1+1: {model: integral, params: {f: x, over: {x: [0, 1]}}, reference: {integral: 0.5}}
        """,
    )
    shown = project.call("run")
    assert "rule simulate" not in shown.stdout + shown.stderr
    assert all(word in shown.stdout for word in ("±", "FOM", "reliable", "results/config"))
    with (project.path / "results/config/summary.csv").open() as file:
        (row,) = csv.DictReader(file)
    merged = mcpipe.load("results/config", "=1+1")
    assert ",".join(row) == (
        "experiment,case,tally,mean,std_error,rel_error,histories,batches,cpu_seconds,fom,"
        "quality,reference,z"
    )
    assert (row["experiment"], row["histories"], row["batches"]) == ("'=1+1", "2000000", "20")
    assert (float(row["mean"]), float(row["z"])) == (merged.integral, merged.integral_z)
    assert len(project.files("results/*/figures/*/[cf]o[nm]*.png")) == 2
    (batch_file,) = project.files()
    np.testing.assert_array_equal(
        xr.load_dataset(batch_file).integral_batch_mean, merged.integral_batch_mean
    )

    kept = project.files("results/*/[bm]*/**/*.nc")
    project.edit("config.yaml", "seed: 1", "seed: 1\nfigures: {formats: [svg]}")
    project.call("run")
    assert project.files("results/*/[bm]*/**/*.nc") == kept
    assert {path.suffix for path in project.path.glob("results/*/figures/*/*")} == {".svg"}


@pytest.mark.slow
def test_a_mistake_exits_with_2_before_any_job(study):
    study.edit("config.yaml", "steps: [3, 5]}", "steps: [3, 5]}\n    reference: {ends: steps}")
    for shown in (
        study.call("run", status=2),
        study.call("check", status=2),
        study.snakemake("-c", 1, "--configfile", "config.yaml", status=2),
    ):
        assert "config.yaml:16: experiments.walk.reference.ends" in shown.stderr
        assert "did you mean 'end'" in shown.stderr
    assert not (study.path / "results").exists()


@pytest.mark.slow
def test_a_failed_job_exits_with_1_and_leaves_nothing_stale(study):
    study.call("run")
    study.edit("models/walk.py", "** 2,", "** 2 / (n < 1000),")
    shown = study.call("run", status=1)
    assert "'walk', case 'steps=3', batch 2: tally 'end' got a score that is" in shown.stderr
    with pytest.raises(mcpipe.StorageError, match="no results for 'walk'"):
        mcpipe.load(FOLDER, "walk")
    summary = (study.path / FOLDER / "summary.csv").read_text()
    assert NAMES[0] in summary
    assert "walk" not in summary


@pytest.mark.slow
def test_check_and_a_dry_run_simulate_nothing(study):
    assert "720,000" in study.call("check").stdout
    assert not (study.path / "results").exists()
    shown = study.call("run", "--", "--dry-run")
    assert "simulate_batches" in shown.stdout + shown.stderr
    assert not study.files()


def test_a_name_that_the_merged_file_needs_is_refused_before_any_job(study):
    study.edit("models/walk.py", '"home"', '"end_fom"')
    with pytest.raises(mcpipe.StudyError, match="another use for the name 'end_fom'"):
        mcpipe.run(quiet=True)


def test_a_refused_run_leaves_the_live_one_alone(study):
    live, late = (Session(Study("config.yaml")) for _ in range(2))
    live.begin()
    with pytest.raises(mcpipe.StorageError, match="another run"):
        late.begin()
    late.end("failed")
    assert not live.run.superseded
    live.end("finished")

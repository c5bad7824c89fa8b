"""Writing an archive of a study that has run, and checking it."""

import hashlib
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import mcpipe

pytestmark = pytest.mark.slow

MODEL = """
    import os
    from pathlib import Path

    from helper import SCALE

    def model(rng, n, table, a=1.0):
        rng.random(int(os.environ.get("SKIPPED_DRAWS", 0)))
        offset = float(Path(table).read_text()) + float(os.environ.get("BIAS", 0))
        return {"dose": SCALE * a * rng.random(n) + offset}
"""
PROGRAM = """
    import random, sys

    random.seed(int(sys.argv[1]))
    print("x")
    for _ in range(int(sys.argv[2])):
        print(random.random())
"""
STUDY = """
    study: s
    seed: 7
    experiments:
      own:
        model: model.py:model
        params: {{table: "{table}"}}
        histories_per_batch: 200
        sweep: {{a: [1, 2]}}
        solve: {{needed: {{vary: a, tally: dose, equals: 1.8}}}}
      program:
        model: command
        params: {{run: [python3, ../tools/draw.py, "{{seed}}", "{{histories}}"]}}
        histories_per_batch: 50
        batches: 10
    figures: {{formats: [png], dpi: 30}}
    plots:
      doses: {{experiment: own, y: dose, data: lab.csv}}
    numbers:
      needed: {{experiment: own, tally: needed}}
"""


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    """An archive whose study is gone. It had files beside it, above it and far from it."""
    from tests.conftest import Project

    home = tmp_path_factory.mktemp("private_name")
    author = Project(home / "work" / "study")
    author.write("model.py", MODEL)
    author.write("helper.py", "SCALE = 1")
    author.write("lab.csv", "a,dose\n1,1.5\n2,2.1\n")
    author.write("../tools/draw.py", PROGRAM)
    table = author.write(home / "data" / "offset.txt", "1")
    author.write("config.yaml", STUDY.format(table=table))
    author.call("run", "-c", 2)
    path = tmp_path_factory.mktemp("deposit") / "s.zip"
    author.call("archive", "-o", path, "--batches", "--license", "CC-BY-4.0")
    shutil.rmtree(home)
    return path


def members_of(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def forged(path, ending, change):
    """A copy with one member changed, and its checksum too."""
    members = members_of(path)
    (name,) = [name for name in members if name.endswith(ending)]
    old, new = members[name], change(members[name])
    assert new != old
    sums = (hashlib.sha256(each).hexdigest().encode() for each in (old, new))
    members |= {name: new, "SHA256SUMS": members["SHA256SUMS"].replace(*sums)}
    with zipfile.ZipFile("forged.zip", "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return "forged.zip"


def test_it_holds_the_study_and_its_results_and_no_private_path(archived):
    members = members_of(archived)
    names = {Path(name).name for name in members}
    assert {"config.yaml", "model.py", "helper.py", "draw.py", "offset.txt", "lab.csv"} <= names
    assert {"own.nc", "doses.png", "numbers.tex", "methods.md", "summary.csv"} <= names
    assert f"numpy=={np.__version__}" in members["requirements.txt"].decode().split()
    for name, content in members.items():
        assert b"private_name" not in content + name.encode(), name
        assert sys.prefix.encode() not in content or sys.prefix == "/usr", name

    graph = {each["@id"]: each for each in json.loads(members["ro-crate-metadata.json"])["@graph"]}
    assert graph["ro-crate-metadata.json"]["about"] == {"@id": "./"}
    assert {"name", "description", "datePublished", "license"} <= graph["./"].keys()
    parts = [graph[part["@id"]] for part in graph["./"]["hasPart"]]
    assert len(parts) == len(members) - 2  # all but the metadata and the checksums


def test_a_sample_is_identical_and_nothing_is_written_outside(project, archived, monkeypatch):
    for variable in ("HOME", "TMPDIR", "XDG_CACHE_HOME", "MCPIPE_CACHE"):
        monkeypatch.setenv(variable, str(project.path))
    said = project.call("verify", archived, "--identical").stdout
    assert said.index("about to run the archive's code") < said.index("Sample: 6 batches")
    assert said.endswith("The results are identical.\n")
    assert not list(project.path.iterdir())


def test_the_whole_study_runs_again(project, archived):
    said = project.call("verify", archived, "--all", "--folder", "check").stdout
    assert said.endswith("statistically compatible.\n") and "changed paths in the study" in said
    folders = "check/archive/results", "check/rerun"
    for experiment, tally, has_relative_paths in (("program", "x", True), ("own", "dose", False)):
        stored, again = (mcpipe.load(folder, experiment)[tally] for folder in folders)
        assert again.equals(stored) == has_relative_paths


def test_other_draws_are_compatible_and_a_bias_is_different(project, archived, monkeypatch):
    monkeypatch.setenv("SKIPPED_DRAWS", "1000")
    assert project.call("verify", archived).stdout.endswith("statistically compatible.\n")
    project.call("verify", archived, "--identical", status=1)
    monkeypatch.setenv("BIAS", "0.1")
    assert project.call("verify", archived, status=1).stdout.endswith("are different.\n")


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("doses.csv", b",1.", b",3.", "doses.csv does not follow"),
        ("helper.py", b"1", b"2", "they differ"),
    ],
)
def test_a_forgery_with_right_checksums_is_different(project, archived, ending, old, new, message):
    path = forged(archived, ending, lambda content: content.replace(old, new))
    assert message in project.call("verify", path, status=1).stdout


def test_finished_runs_go_into_the_archive(project, tmp_path):
    far = tmp_path / "private_name" / "runs"
    for seed, folder in enumerate([far / "1", far / "2", "near"]):
        for i, value in enumerate(np.random.default_rng(seed).random(4)):
            project.write(Path(folder, f"{i}.json"), json.dumps({"x": value, "histories": 10}))
    project.write(
        "config.yaml",
        f"""
        study: s
        seed: 1
        figures: {{formats: []}}
        experiments:
          near: {{model: files, params: {{pattern: "near/*.json"}}}}
          far: {{model: files, params: {{pattern: "{far}/{{e}}/*.json"}}, sweep: {{e: [1, 2]}}}}
        """,
    )
    project.call("run", "-c", 1)
    project.call("archive", "-o", "s.zip")
    shutil.rmtree(far.parent)
    for name, content in members_of("s.zip").items():
        assert b"private_name" not in content + name.encode(), name
    assert "Sample: 6 batches" in project.call("verify", "s.zip", "--identical").stdout


def test_only_current_results_are_archived(project):
    project.write("model.py", "def model(rng, n): return {'x': rng.random(n)}")
    experiment = "{model: 'model.py:model', histories_per_batch: 10}"
    project.write(
        "config.yaml",
        f"study: s\nseed: 1\nfigures: {{formats: []}}\nexperiments: {{e: {experiment}}}",
    )
    assert "run" in project.say("archive", status=1)
    project.call("run", "-c", 1)
    project.call("archive")
    project.call("verify", "s.zip", "--all", "--identical")
    (project.path / "s.zip").unlink()
    project.edit("model.py", "rng.random(n)", "2 * rng.random(n)")
    assert "changed after it ran" in project.call("archive", status=1).stderr
    assert not list(project.path.glob("*.zip"))

"""The `files` model, which reads runs that have already finished."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mcpipe
from mcpipe import SimulationError, StudyError
from tests.helpers import simulate

SIZES = [100, 2000, 50, 700, 300, 1200, 90, 400, 800, 150, 600, 1000]


@pytest.fixture
def means(project):
    rng = np.random.default_rng(1)
    values = 5 + rng.normal(size=len(SIZES)) / np.sqrt(SIZES)
    for i, (n, dose) in enumerate(zip(SIZES, values, strict=True)):
        record = {"code": "ours 1.2", "n": n, "dose": dose, "depth": list(dose * rng.random(20))}
        project.write(f"runs/run{i}.json", json.dumps(record))
    return values


def merged(pattern="runs/*.json", more=None, **params):
    params = {"pattern": pattern, "histories": "n"} | params
    return simulate("files", params, **(more or {}))


def test_each_file_is_a_batch_of_its_own_size(means):
    found = merged(more={"derived": {"twice": "2 * dose"}, "reference": {"dose": 5}})
    mean = np.average(means, weights=SIZES)
    variance = np.average((means - mean) ** 2, weights=SIZES) / (len(SIZES) - 1)
    assert [found.dose, found.dose_std_error] == pytest.approx([mean, variance**0.5])
    assert found.twice_std_error == pytest.approx(2 * variance**0.5)
    assert found.batch_histories.values.tolist() == SIZES
    assert found.file.values.tolist() == [f"runs/run{i}.json" for i in range(len(SIZES))]
    assert (found.dose_quality, found.depth.size) == ("reliable", 20)
    assert "n" not in found
    assert found.case_notes == "'code' is text, and is ignored."


def test_parameters_fill_the_pattern_as_text(project):
    for folder, level in (("e[1]-007", 1), ("e[1]-010", 2), ("e1-007", 9)):
        for i in range(3):
            project.write(f"{folder}/{i}.txt", f"t {level + i / 7}\n")
    sweep = {"sweep": {"energy": [7, 10]}}
    found = merged("{kind}-{energy:03d}/*", sweep, kind="e[1]", histories=1e3)
    assert found.t.values == pytest.approx([1 + 1 / 7, 2 + 1 / 7])


@pytest.mark.slow
def test_only_new_and_edited_files_are_read_again_and_none_is_written(project, means):
    project.write(
        "parse.py",
        """
        import json
        def read(path):
            with open("../reads", "a") as log:
                print(path.name, file=log)
            return json.loads(path.read_text())
        """,
    )
    params = {"pattern": "runs/*.json", "format": "parse.py:read", "histories": "n"}
    project.write("config.yaml", f"seed: 1\nexperiments: {{e: {{model: files, params: {params}}}}}")
    log = project.write("../reads", "")

    def reads_and_results(*flags):
        log.write_text("")
        project.say("run", *flags)
        return log.read_text().split(), mcpipe.load("results/config", "e")

    before = project.files("runs/*")
    reads, first = reads_and_results()
    assert (len(reads), project.files("runs/*")) == (12, before)
    assert {"convergence.png", "tally_depth.png"} <= {
        p.name for p in Path("results").rglob("*.png")
    }
    Path("runs/run3.json").touch()
    assert "up to date" in project.say("status")
    project.write("runs/run12.json", json.dumps({"n": 10, "dose": 4.9, "depth": [1] * 20}))
    project.edit("runs/run0.json", '"n": 100,', '"n": 200,')
    assert "files were added, edited or removed" in project.say("status")
    project.edit("config.yaml", "seed: 1", "seed: 1\nfigures: {formats: []}")
    reads, second = reads_and_results()
    assert reads == ["run0.json", "run12.json"]
    assert second.batch_histories.values.tolist() == [200, *SIZES[1:], 10]
    assert (second.depth_batch_mean[:12] == first.depth_batch_mean).all()
    assert len(reads_and_results("--redo", "e")[0]) == 13
    project.edit("parse.py", "import json", "import json, os")
    assert len(reads_and_results()[0]) == 13


def test_copies_are_refused_by_name(project, means):
    record = json.loads(Path("runs/run4.json").read_text())
    project.write("runs/again.json", json.dumps(record | {"code": "later"}, indent=1))
    with pytest.raises(SimulationError, match="runs/again.json and runs/run4.json hold identical"):
        merged()
    assert merged(allow_identical=True).sizes["batch"] == 13
    Path("runs/again.json").unlink()
    Path("runs/link.json").symlink_to("run2.json")
    with pytest.raises(SimulationError, match="link.json and runs/run2.json are the same file"):
        merged(allow_identical=True)


def test_copies_that_differ_in_a_timing_are_doubted(project):
    rng = np.random.default_rng(3)
    for i, dose in enumerate(np.resize(5 + rng.random(11), 12)):
        project.write(f"runs/{i}.json", json.dumps({"n": 9, "dose": dose, "took": rng.random()}))
    assert (
        "1 of 12 batches have exactly the same value as another batch"
        in merged().dose_verdict.item()
    )


def test_a_stated_size_must_not_contradict_the_files_own(project):
    project.write("runs/1.json", '{"histories": 500, "dose": 1.5}')
    with pytest.raises(SimulationError, match="records 500 histories, not 1,000"):
        merged(histories=1000)


@pytest.mark.slow
def test_a_file_that_a_reader_opens_is_watched_or_warned_of(project, means):
    project.write("norm.txt", "1")
    project.write("parse.py", "def read(path): return {'t': float(open('norm.txt').read())}")
    assert (
        "also opens a file norm.txt"
        in merged(format="parse.py:read", histories=1).case_warnings.item()
    )
    params = {
        "pattern": "runs/*",
        "format": "parse.py:read",
        "histories": 1,
        "allow_identical": True,
    }
    study = {"study": "s", "seed": 1, "figures": {"formats": []}}
    study["experiments"] = {"e": {"model": "files", "params": params, "files": "norm.txt"}}
    for norm in (1, 100):
        project.write("norm.txt", str(norm))
        found = mcpipe.load(mcpipe.run(study, quiet=True), "e")
        assert (found.t, found.case_warnings) == (norm, "")


def test_counts_may_tie_by_chance_but_not_a_whole_folder(project):
    rng = np.random.default_rng(2)
    for i in range(60):
        project.write(f"a/{i}.txt", f"n 1000\nhit {rng.binomial(1000, 0.3) / 1000}\n")
    assert "equal by chance" in merged("a/*").case_notes.item()
    shutil.copytree("a", "b")
    with pytest.raises(SimulationError, match="identical"):
        merged("[ab]/*")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"n": 10, "dose": 5.1, "dep', "Unterminated"),
        ("", "it is empty"),
        ('{"n": 10, "dose": 5.1}', "it lacks 'depth', which runs/run0.json has"),
        ('{"n": 10, "dose": 5.1, "depth": [1, 2]}', r"'depth' has the shape \(2,\), but \(20,\)"),
        ('{"dose": 5.1}', "it has no 'n'"),
        ('{"n": 0, "dose": 5.1}', "'n' must be one number above 0"),
        ('{"n": 10, "dose": NaN}', "'dose' is NaN"),
    ],
)
def test_every_bad_file_is_named(project, means, text, message):
    project.write("runs/run3.json", text)
    project.write("runs/run9.json", text)
    with pytest.raises(SimulationError, match=f"run3.json cannot be used: {message}.*\n.*run9"):
        merged()


def test_text_that_was_cut_within_a_number_is_named(project):
    for i in range(4):
        project.write(f"runs/{i}.txt", f"dose 1.5{i}3e-7\n"[: 10 if i == 2 else None])
    with pytest.raises(SimulationError, match="2.txt ends within a line"):
        merged("runs/*", histories=10)


def test_totals_in_place_of_means_are_doubted(project, means):
    for i, (n, dose) in enumerate(zip(SIZES, means, strict=True)):
        project.write(f"totals/{i}.json", json.dumps({"n": n, "dose": n * dose}))
    assert "look like totals" in merged("totals/*").dose_verdict.item()


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"pattern": "run/*.json"}, StudyError, "no file matches"),
        ({"pattern": "runs"}, StudyError, r"did you mean 'runs/\*'"),
        ({"pattern": "runs/{i}.json"}, StudyError, "unknown placeholder"),
        ({"histories": 1e30}, StudyError, "must be at most"),
        ({"histries": 5}, StudyError, "did you mean 'histories'"),
        ({"format": "flukka"}, StudyError, "did you mean 'fluka'"),
        ({"more": {"target": {"tally": "dose", "relative_error": 0.1}}}, StudyError, "finished"),
        ({"histories": None}, SimulationError, "set `histories`"),
    ],
)
def test_mistakes(means, params, error, message):
    with pytest.raises(error, match=message):
        merged(**params)


@pytest.mark.parametrize("words", [["runs"], ["runs/run1.json", "runs/run2.json"]])
def test_merge_on_files_that_are_not_ours_points_here(project, means, words):
    said = project.say("merge", *words, status=1)
    assert "model: files" in said
    assert 'pattern: "runs/*.json"' in said

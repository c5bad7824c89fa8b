"""Searches, fits and budgets through the workflow: what is stored, reused and repeated."""

import json
import shutil
import sys

import pytest

import mcpipe
from mcpipe.study.document import Document

FOLDER = "results/config"
MODEL = """
    import numpy as np

    def curve(rng, n, x: float, k: float = 1):
        if k == 13:
            raise ValueError("unlucky")
        return {"y": np.log(k * x) + rng.normal(size=n)}
"""
SEARCH = """
    seed: 1
    figures: {formats: []}
    experiments:
      experiment:
        model: m.py:curve
        sweep: {k: [1, 2]}
        histories_per_batch: 1000
        solve:
          root: {vary: x, between: [0.1, 9], tally: y, equals: 0, relative_error: 0.01}
"""


def simulated(project):
    last = (project.path / FOLDER / "history.jsonl").read_text().splitlines()[-1]
    return json.loads(last)["experiments"]["experiment"]["simulated"]


def stored(project):
    ranges = [name.rpartition("/")[2].split("-")[:2] for name in project.files()]
    return sum(int(last) - int(first) + 1 for first, last in ranges)


def in_one_process(project):
    return mcpipe.estimate(
        Document(project.path / "config.yaml").data["experiments"]["experiment"], seed=1
    )


@pytest.mark.slow
def test_a_search_stores_its_cases_and_an_edit_costs_only_what_is_new(project):
    project.write("m.py", MODEL)
    project.write("config.yaml", SEARCH)
    assert "then the rounds" in project.say("check")
    project.snakemake("-c", 2, "--configfile", "config.yaml")
    assert mcpipe.load(FOLDER, "experiment").digest == in_one_process(project).digest
    assert "Nothing to be done" in project.call("run").stdout
    assert "up to date" in project.say("status")
    project.say("prune", "--delete")
    first = stored(project)
    assert first == mcpipe.load(FOLDER, "experiment").root_batch_histories.sum() / 1000

    project.edit("config.yaml", "0.01}", "0.004}")
    project.call("run")
    tight = mcpipe.load(FOLDER, "experiment")
    assert tight.digest == in_one_process(project).digest
    assert simulated(project) == stored(project) - first
    assert simulated(project) < tight.root_batch_histories.sum() / 1000 - 0.8 * first

    project.edit("config.yaml", "0.004}", "0.01}")
    project.edit("config.yaml", "{formats: []}", "{formats: [png]}")
    project.call("run")
    assert simulated(project) == 0
    drawn = {name.rpartition("/")[2] for name in project.files(f"{FOLDER}/figures/*/*")}
    assert drawn == {"solve_root.png", "sweep_root.png"}
    assert f"{first} batches" in (project.path / FOLDER / "report.html").read_text()
    project.say("merge")
    assert "chose its own cases" in project.say("merge", FOLDER, FOLDER, "-o", "both", status=1)
    project.call("run", "--redo", "experiment")
    assert simulated(project) == first


@pytest.mark.slow
def test_a_search_that_fails_stops_no_other(project):
    project.write("m.py", MODEL)
    project.write("config.yaml", SEARCH.replace("[1, 2]", "[1, 13]"))
    done = project.call("run", status=1)
    assert "case 'k=13, x=" in done.stderr
    assert "unlucky" in done.stderr
    found = mcpipe.load(FOLDER, "experiment")
    assert found.root_quality.sel(k=1) == "reliable"
    assert found.root.sel(k=13).isnull()


@pytest.mark.slow
def test_a_program_can_be_solved(project, agrees):
    script = """
        import random, sys
        random.seed(sys.argv[1])
        print("y", float(sys.argv[2]) ** 2 + random.gauss(0, 0.1))
    """
    project.write("p.py", script)
    experiment = {
        "model": "command",
        "variables": {"half": 1},
        "params": {"run": [sys.executable, "-S", "p.py", "{seed}", "{width}"], "width": "2 * half"},
        "histories_per_batch": 1,
        "solve": {
            "root": {
                "vary": "half",
                "between": [0, 3],
                "tally": "y",
                "equals": 2,
                "absolute_error": 0.005,
            }
        },
    }
    folder = mcpipe.run(
        {"study": "p", "seed": 1, "figures": {"formats": []}, "experiments": {"e": experiment}},
        quiet=True,
    )
    agrees(mcpipe.load(folder, "e"), "root", 0.5**0.5, ceiling=0.005)


@pytest.mark.slow
def test_measured_times_are_recorded_so_that_a_rerun_decides_alike(project):
    project.write("m.py", MODEL)
    study = SEARCH.partition("        solve:")[0].replace("{k: [1, 2]}", "{x: [2, 3, 9]}")
    project.write("config.yaml", study + "        target: {tally: y}\n        budget: 0.7s\n")
    assert "twice the budget" in project.call("run").stdout
    first = mcpipe.load(FOLDER, "experiment")
    assert first.batch_histories[0].sum() > 3 * first.batch_histories[2].sum()
    for lost in ("batches", "merged"):
        shutil.rmtree(project.path / FOLDER / lost)
    project.call("run", "-c", 1)
    assert mcpipe.load(FOLDER, "experiment").digest == first.digest

    fit = "        fits: {law: {tally: y, curve: a * log(x), start: {a: 2}}}\n"
    project.edit("config.yaml", "    budget", fit[4:] + "    budget")
    project.call("run")
    assert simulated(project) == 0
    assert mcpipe.load(FOLDER, "experiment").law_a == pytest.approx(1, abs=0.05)


def test_check_finds_a_wrong_name_before_any_run(project):
    project.write("m.py", MODEL)
    project.write("config.yaml", SEARCH.replace("tally: y", "tally: yy"))
    shown = project.say("check", status=2)
    assert (
        "config.yaml:10: experiments.experiment.solve.root.tally: no tally is named 'yy'" in shown
    )
    assert not project.files("results/**/*")
